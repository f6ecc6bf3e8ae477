import { toHex, toId } from '../base/bytes.js'
import type { Cero } from '../cero/cero.js'
import type { Space } from '../space/space.js'

export type Peer = Pick<Cero, 'spaces' | 'network' | 'life' | 'opened' | 'close' | 'dir'>

/** The first thing that keeps these peers from being settled, or null. */
export async function unsettled(peers: Peer[]): Promise<string | null> {
  const live = peers.filter((peer) => peer.opened && !peer.life.aborted)
  const spaces = await Promise.all(live.map((peer) => peer.spaces()))
  const states = new Map<string, string>()
  for (const [i, peer] of live.entries()) {
    for (const space of spaces[i].filter(({ life }) => !life.aborted)) {
      const id = `${space.constants.kind} ${toId(space.constants.key)}`
      if (!space.isIdle) return `${peer.dir} has work left in ${id}`
      if (!peer.network || peer.network.paused) continue
      const state = stateOf(space)
      if ((states.get(id) ?? state) !== state)
        return `${peer.dir} differs from another peer in ${id}`
      states.set(id, state)
      if (
        /^(sending|receiving)$/.test(space.status().state) &&
        space.standing.keyring.keys.size > 0 &&
        !hasStranger(space)
      ) {
        return `${peer.dir} is still syncing ${id}`
      }
    }
  }
  return null
}

function stateOf({ log }: Space): string {
  return `${toHex(log.controlDigest)} ${log.length}`
}

/** A peer with no key applies nothing, so the others never count it as synchronized. */
function hasStranger({ replication }: Space): boolean {
  return replication.reports.some((report) => report.applied === 0 && report.logLength > 0)
}
