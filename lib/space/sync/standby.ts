// A device that is out of a space can read nothing new, so it fetches nothing. It stays in touch,
// and the peers that it meets recall it when there is something for it to learn.
import { equals, fromId, toId } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import type { Owner } from '../../membership/entry.js'
import type { Roster } from '../../membership/roster.js'
import { NO_DIGEST } from '../log/blocks.js'
import type { History } from '../log/history.js'

/**
 * What a device that is out tells its peers: who it is, and the log up to its last write that a
 * reorder could still undo. `length` is 0 if there is none.
 */
export const standby = e.struct({ member: e.key, device: e.key, length: e.uint, digest: e.short })

/** A peer's answer: nothing is new, the device is in again, or the order of its writes has changed. */
export const recall = e.oneOf(['none', 'member', 'reordered'])

export type Standby = e.Of<typeof standby>
export type Recall = e.Of<typeof recall>

const PAGE = 64
/** After a takeover nothing may become final for years, so the search for the last write has an end. */
const DEEPEST = 4096

export const isIn = (roster: Roster, owner: Owner): boolean =>
  roster.members.has(owner.member) && !roster.isBanned(owner)

export async function standbyOf(log: History, me: Owner): Promise<Standby> {
  const ids = { member: fromId(me.member), device: fromId(me.device) }
  const first = Math.max(log.final, log.length - DEEPEST)
  for (let end = log.length; end > first; end -= PAGE) {
    const start = Math.max(first, end - PAGE)
    const blocks = await log.batches(start, end - start)
    const last = blocks.findLastIndex(({ device, role }) => role && equals(device, ids.device))
    if (last !== -1) return { ...ids, length: start + last + 1, digest: blocks[last].digest }
  }
  return { ...ids, length: 0, digest: NO_DIGEST }
}

/** What a device with this history answers. One that is out itself is heeded only on who is in. */
export async function recallOf(log: History, asker: Standby, isOut: boolean): Promise<Recall> {
  if (!isOut && (await isReordered(log, asker))) return 'reordered'
  const owner = { member: toId(asker.member), device: toId(asker.device) }
  return isIn(log.ledger.roster, owner) ? 'member' : 'none'
}

async function isReordered(log: History, { length, digest }: Standby): Promise<boolean> {
  if (length === 0) return false
  // Only the snapshot can tell it what became of its writes.
  if (length <= (log.snapshot?.batches ?? 0)) return true
  const [block] = length <= log.length ? await log.batches(length - 1, 1) : []
  return !!block && !equals(block.digest, digest)
}

interface Asked {
  /** Null if the peer's release cannot answer, and undefined until it has. */
  recall: Recall | null | undefined
  /** Whether the peer's ledger holds something that this device's does not. */
  hasNews: boolean
}

/**
 * Whether to heed a peer that is on standby too. One that is behind stays so, and would recall this
 * device for ever. But with everyone else gone, only such a peer can tell it that it is in again.
 */
export const heedsStandby = (answer: Asked['recall'], isBehind: boolean): boolean =>
  !isBehind && answer === 'member'

/** Whether a device on standby should catch up with this peer. A retired one is out for its own reason. */
export function isRecalled(own: Standby, peer: Asked, retired: boolean): boolean {
  if (peer.recall === null) return peer.hasNews || own.length > 0
  return peer.recall === 'reordered' || (peer.recall === 'member' && peer.hasNews && !retired)
}
