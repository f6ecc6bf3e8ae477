// For tests: whether the copies of spaces in one process have come to rest.
import { equals, toHex, toId } from '../base/bytes.js'
import { SpaceEngine } from './space-engine.js'
import type { Space } from './space.js'
import { heedsStandby, isRecalled, recallOf, type Standby } from './sync/standby.js'

/** The first thing that keeps these devices from agreeing with each other and these mirrors, or null. */
export async function disagreement(
  devices: { name: string; spaces: Space[] }[],
  mirrors: Uint8Array[]
): Promise<string | null> {
  const open = (spaces: Space[]): SpaceEngine[] =>
    spaces.filter((space) => space instanceof SpaceEngine).filter(({ life }) => !life.aborted)
  const connected = open(devices.flatMap(({ spaces }) => spaces)).filter(
    ({ networking }) => networking === 'on'
  )
  const states = new Map<string, string>()
  for (const { name, spaces } of devices) {
    for (const space of open(spaces)) {
      const id = `${space.constants.kind} ${toId(space.constants.key)}`
      if (!space.isIdle) return `${name} has work left in ${id}`
      if (space.networking !== 'on') continue
      const { standby, isFetching } = space.replication
      if (standby && !isFetching) {
        if (await isCalledBack(space, standby, connected)) return `${name} is to catch up in ${id}`
        if (space.status().state === 'sending') return `${name} has last writes in ${id}`
        continue
      }
      for (const [part, state] of Object.entries(stateOf(space))) {
        const key = `the ${part} of ${id}`
        if ((states.get(key) ?? state) !== state) return `${name} differs from a peer in ${key}`
        states.set(key, state)
      }
      if (isSyncing(space)) return `${name} is still syncing ${id}`
      const { mirroring } = space.replication
      if (!mirrors.some((key) => mirroring?.isBehind(key))) continue
      space.network?.mirrors.hurry()
      return `${name} differs from a mirror in ${id}`
    }
  }
  return null
}

/** Writes may wait for keys that only a device which is not here can bring. */
function isSyncing(space: SpaceEngine): boolean {
  const { state, pending } = space.status()
  return state === 'receiving' || (state === 'sending' && (pending === 0 || space.access.able))
}

function stateOf({ log, projection, access }: SpaceEngine): Record<string, string> {
  const ledger = `${toHex(log.controlDigest)} ${log.length} ${toHex(log.volumes.closed.digest)}`
  if (access.keyring.keys.size === 0) return { ledger }
  return { ledger, rows: toHex(projection.position.digest) }
}

/** A device that is out need not agree with the others, unless one of them is about to recall it. */
async function isCalledBack(
  out: SpaceEngine,
  standby: Standby,
  spaces: SpaceEngine[]
): Promise<boolean> {
  for (const { log, constants, replication } of spaces) {
    if (!equals(constants.key, out.constants.key)) continue
    const recall = await recallOf(log, standby, replication.standby !== null)
    const isBehind = log.ledger.entries.length < out.log.ledger.entries.length
    if (replication.standby && !heedsStandby(recall, isBehind)) continue
    const hasNews = !out.log.hasControlDigest(log.controlDigest)
    if (hasNews && !replication.standby && out.replication.mayOweEpoch) return true
    if (isRecalled(standby, { recall, hasNews }, out.access.participant.retired())) return true
  }
  return false
}
