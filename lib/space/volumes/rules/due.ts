// When a device should close the live volume. Timing never decides whether a closing is valid.
import { hasEmbargo } from '../../../membership/epochs/exits.js'
import { indexersOf } from '../../../membership/indexers.js'
import type { Ledger } from '../../../membership/ledger.js'
import { isMajority } from './majority.js'
import { goneOf, mayTakeOver, oustedOf, rankOf } from './choice.js'

/**
 * A volume closes at this many writes or bytes. Volume 0 closes sooner, since each of its nodes
 * costs a newcomer over a millisecond. Tests may change these.
 */
export const CLOSE_AT = { first: 256, writes: 768, bytes: 8 * 1024 * 1024 }

/**
 * At how many times that size an owner or admin stops waiting for the voters. Autobase goes through
 * its unconfirmed nodes again at each start, so in volume 0 a smaller number of those is enough.
 */
export const TAKE_OVER_AT = { size: 3, unconfirmed: 0.5 }

/** What the ledger says of a volume's voters. It changes seldom, and costs a walk over all seats. */
export interface VoterNews {
  gone: string[]
  /** Whether the voters should change, or an embargo waits for a closing that can be final. */
  isUrgent: boolean
}

/** The live volume, as one device sees it. */
export interface LiveState extends VoterNews {
  me: string
  ledger: Ledger
  voters: readonly string[]
  /** `reopened` is volume 0 after its closing was given up, when no Autobase holds it any more. */
  volume: 'first' | 'reopened' | 'later'
  writes: number
  bytes: number
  /** How many of its writes Autobase has not confirmed. */
  unconfirmed: number
  /** Whether all closings before it are final. */
  isFinal: boolean
  /** Whether peers have left Autobase, so that their writes wait for a closing of volume 0. */
  isLeftBehind: boolean
  /** Whether this device has proposed or signed a closing of it. */
  hasBallot: boolean
  isConnected(writer: string): boolean
}

/** `defers` leaves it to another device that is connected, until that is overdue. */
export interface Due {
  takeover: boolean
  defers: boolean
}

/** Whether too few of them are left for a majority. */
export const areGone = (voters: readonly string[], ledger: Ledger): boolean =>
  isMajority(goneOf(voters, ledger), voters)

/** `idle` are the writers that the next voters are not chosen from. */
export function voterNewsOf(
  ledger: Ledger,
  voters: readonly string[],
  idle: ReadonlySet<string>,
  isFinal: boolean
): VoterNews {
  const shouldChange = indexersOf(ledger, idle).join() !== voters.join()
  return { gone: goneOf(voters, ledger), isUrgent: shouldChange || (isFinal && hasEmbargo(ledger)) }
}

export const isUnconfirmed = (nodes: number): boolean =>
  nodes >= TAKE_OVER_AT.unconfirmed * CLOSE_AT.first

export function dueOf(state: LiveState, canPropose = true): Due | null {
  if (state.writes === 0) return null
  return (canPropose ? proposalOf(state) : null) ?? takeoverOf(state)
}

/** How many times the size at which it closes a volume has. */
function fullness({ volume, writes, bytes }: LiveState): number {
  if (volume === 'first') return writes / CLOSE_AT.first
  return Math.max(writes / CLOSE_AT.writes, bytes / CLOSE_AT.bytes)
}

/** Of three voters, the earliest that is online proposes, once a later one is there to sign. */
function proposalOf(state: LiveState): Due | null {
  const { me, ledger, voters, volume, isFinal, isConnected } = state
  const own = voters.indexOf(me)
  if (own === -1 || state.hasBallot || volume === 'reopened') return null
  // Such a closing would be struck.
  if (!isFinal && !mayTakeOver(ledger.roster, me)) return null
  const ousted = oustedOf(voters, ledger)
  const isThere = (id: string): boolean => !ousted.includes(id) && isConnected(id)
  if (ousted.includes(me) || (voters.length > 1 && !voters.slice(own + 1).some(isThere)))
    return null
  // Each of a crowd would cost every later one more in Autobase, and the voters may be away by then.
  const isUrgent =
    state.isUrgent || (volume === 'first' && (state.isLeftBehind || ledger.roster.expectsCrowd))
  const isDue = fullness(state) >= 1 || isUrgent
  return isDue ? { takeover: false, defers: voters.slice(0, own).some(isThere) } : null
}

function takeoverOf(state: LiveState): Due | null {
  const { me, ledger, voters, gone, volume, isConnected } = state
  const { roster } = ledger
  if (!mayTakeOver(roster, me)) return null
  const isOverfull = fullness(state) >= TAKE_OVER_AT.size || isUnconfirmed(state.unconfirmed)
  const isStranded = volume === 'first' ? state.isLeftBehind : isMajority(gone, voters)
  if (!isOverfull && !isStranded && volume !== 'reopened') return null

  const present = voters.filter((id) => !gone.includes(id) && (id === me || isConnected(id)))
  const seats = [...roster.seats.keys()]
  const [rank, seat] = [rankOf(roster, me), seats.indexOf(me)]
  const comesFirst = (id: string, i: number): boolean =>
    rankOf(roster, id) > rank || (rankOf(roster, id) === rank && i < seat)
  const hasBetter = seats.some((id, i) => comesFirst(id, i) && isConnected(id))
  // Its ballot is from when the voters were others, and it would wait for itself.
  const isSpent = state.hasBallot && voters.length === 1 && voters[0] === me
  return { takeover: true, defers: hasBetter || (isMajority(present, voters) && !isSpent) }
}
