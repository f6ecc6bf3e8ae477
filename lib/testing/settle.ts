import { equals, toHex, toId } from '../base/bytes.js'
import type { Cero } from '../cero/cero.js'
import type { Mirror } from '../mirror/start-mirror.js'
import type { Space } from '../space/space.js'
import { isRecalled, recallOf, type Standby } from '../space/sync/standby.js'

export type Peer = Pick<Cero, 'spaces' | 'network' | 'life' | 'opened' | 'close' | 'dir'>

/** The first thing that keeps these peers from being settled, or null. */
export async function unsettled(peers: Peer[], mirrors: Mirror[]): Promise<string | null> {
  const live = peers.filter((peer) => peer.opened && !peer.life.aborted)
  const spaces = await Promise.all(live.map((peer) => peer.spaces()))
  const connected = spaces
    .flat()
    .filter(({ network, life }) => network?.paused === false && !life.aborted)
  const states = new Map<string, string>()
  for (const [i, peer] of live.entries()) {
    for (const space of spaces[i].filter(({ life }) => !life.aborted)) {
      const id = `${space.constants.kind} ${toId(space.constants.key)}`
      if (!space.isIdle) return `${peer.dir} has work left in ${id}`
      if (!peer.network || peer.network.paused) continue
      const { standby, isFetching } = space.replication
      if (standby && !isFetching) {
        if (await isCalledBack(space, standby, connected))
          return `${peer.dir} is to catch up in ${id}`
        if (space.status().state === 'sending') return `${peer.dir} has last writes in ${id}`
        continue
      }
      for (const [part, state] of Object.entries(stateOf(space))) {
        const key = `the ${part} of ${id}`
        if ((states.get(key) ?? state) !== state) return `${peer.dir} differs from a peer in ${key}`
        states.set(key, state)
      }
      if (/^(sending|receiving)$/.test(space.status().state)) {
        return `${peer.dir} is still syncing ${id}`
      }
      const { mirroring } = space.replication
      if (!mirrors.some(({ key }) => mirroring?.isBehind(key))) continue
      peer.network.mirrors.hurry()
      return `${peer.dir} differs from a mirror in ${id}`
    }
  }
  return null
}

function stateOf({ log, projection, access }: Space): Record<string, string> {
  const ledger = `${toHex(log.controlDigest)} ${log.length} ${toHex(log.volumes.lastId)}`
  if (access.keyring.keys.size === 0) return { ledger }
  return { ledger, rows: toHex(projection.position.digest) }
}

/** A device that is out need not agree with the others, unless one of them is about to recall it. */
async function isCalledBack(out: Space, standby: Standby, spaces: Space[]): Promise<boolean> {
  for (const { log, constants, replication } of spaces) {
    if (replication.standby || !equals(constants.key, out.constants.key)) continue
    const recall = await recallOf(log, standby)
    const hasNews = !out.log.hasControlDigest(log.controlDigest)
    if (isRecalled(standby, { recall, hasNews }, out.access.participant.retired())) return true
  }
  return false
}
