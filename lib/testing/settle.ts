import type { Cero } from '../cero/cero.js'
import type { Mirror } from '../servers/start-mirror.js'
import { disagreement } from '../space/index.js'

export type TestPeer = Pick<Cero, 'spaces' | 'hasTeamWork' | 'life' | 'opened' | 'close' | 'dir'>

/** The first thing that keeps these peers from being settled, or null. */
export async function unsettled(peers: TestPeer[], mirrors: Mirror[]): Promise<string | null> {
  const live = peers.filter((peer) => peer.opened && !peer.life.aborted)
  const devices = await Promise.all(
    live.map(async (peer) => ({ name: peer.dir, spaces: await peer.spaces() }))
  )
  const busy = live.find((peer) => peer.hasTeamWork)
  if (busy) return `${busy.dir} has work left for a parent or a child`
  return disagreement(
    devices,
    mirrors.map(({ key }) => key)
  )
}
