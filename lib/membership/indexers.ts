import { toId } from '../base/bytes.js'
import type { Ledger } from './ledger.js'
import { RANK } from './roles.js'

/**
 * The writers that confirm history: one device, or three when owners and admins have that many.
 * Never two or more than three, since a majority must answer and devices are mostly offline.
 * Writers that are `idle` are passed over, unless all are.
 */
export function indexersOf(ledger: Ledger, idle?: ReadonlySet<string>): string[] {
  const { space, facts, roster } = ledger
  const first = toId(space.key)
  // Autobase's first writer has to confirm any change, so there is no use in one before it shows.
  if (!facts.writers.has(first)) return [first]
  const devices = new Map<string, { writer: string; rank: number }>()
  for (const [writer, seat] of roster.seats) {
    const member = roster.members.get(seat.member)
    const rank = member ? RANK[roster.powerOf(member)] : 0
    if (rank >= RANK.admin && !idle?.has(writer)) devices.set(seat.device, { writer, rank })
  }
  const ranked = [...devices.values()].toSorted((a, b) => b.rank - a.rank)
  if (ranked.length === 0 && idle?.size) return indexersOf(ledger)
  if (ranked.length === 0) return [roster.seats.keys().next().value ?? first]
  return ranked.slice(0, ranked.length >= 3 ? 3 : 1).map(({ writer }) => writer)
}
