// Which of several closings of one volume holds. Each is judged alone, and they are then put in a
// total order, so that equal sets of closings give one chain.
import type { Constants } from '../../../membership/entry.js'
import type { Ledger } from '../../../membership/ledger.js'
import { RANK } from '../../../membership/roles.js'
import type { Roster } from '../../../membership/roster.js'
import { NO_DIGEST } from '../../log/blocks.js'
import { LiveOrder } from './live-order.js'
import { Stamper, type Control } from './stamper.js'
import type { Write } from './write.js'

/** A closing whose archive has been checked. */
export interface Contender {
  id: string
  /** The writer that made it. */
  author: string
  hasMajority: boolean
  /** Set by `isStruck`. */
  struck: boolean
}

function rankOf(roster: Roster, writer: string): number {
  const member = roster.members.get(roster.seats.get(writer)?.member ?? '')
  return member ? RANK[roster.powerOf(member)] : -1
}

/** Whether a writer may close a volume that it is no voter of. */
export const mayTakeOver = (roster: Roster, writer: string): boolean =>
  rankOf(roster, writer) >= RANK.admin

/** The voters who have lost their seats, if the others are a majority and can do without. */
export function oustedOf(voters: readonly string[], { facts, roster }: Ledger): string[] {
  const ousted = voters.filter((id) => facts.writers.has(id) && !roster.seats.has(id))
  return 2 * ousted.length < voters.length ? ousted : []
}

/**
 * Whether the author of a closing has lost that right. `history` is the control writes up to its
 * end. `outside` is the held writes that are neither there nor made after it, in a causal order.
 */
export function isStruck(
  space: Constants,
  author: string,
  history: readonly Control[],
  outside: readonly Write[]
): boolean {
  const stamper = new Stamper(space)
  const order = new LiveOrder('')
  stamper.resume(history, NO_DIGEST)
  order.add(outside)
  for (const write of order.slice()) stamper.stamp(write)
  return !mayTakeOver(stamper.ledger.roster, author)
}

/**
 * Null leaves the volume live. `start` is the roster at the volume's start. With a final parent a
 * majority is final, and nothing strikes it.
 */
export function choose<T extends Contender>(
  contenders: readonly T[],
  start: Roster,
  isParentFinal: boolean
): T | null {
  const seats = [...start.seats.keys()]
  const seatOf = ({ author }: T): number =>
    seats.includes(author) ? seats.indexOf(author) : seats.length
  const ranked = contenders
    .filter((one) => !one.struck || (isParentFinal && one.hasMajority))
    .toSorted(
      (a, b) =>
        Number(b.hasMajority) - Number(a.hasMajority) ||
        rankOf(start, b.author) - rankOf(start, a.author) ||
        seatOf(a) - seatOf(b) ||
        (a.id < b.id ? -1 : 1)
    )
  return ranked[0] ?? null
}
