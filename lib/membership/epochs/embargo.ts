// A merge can bring back whom a removal put out, and the next merge can put them out again. Keys
// cannot be taken back, so those made behind the removal are held back meanwhile.
// This decides only what a device hands out: no rule of membership reads it.
import type { Ledger } from '../ledger.js'
import type { Cut } from '../steps.js'
import { barredBy, displacedRekeys, hasEmbargo, standingExits, voidExits } from './exits.js'

export type ExitNames = Pick<ReadonlySet<string>, 'has'>

/** Who may not be given which epoch, for one state of a ledger. */
export class Embargo {
  /** The exits that hold, and that a new epoch is behind. */
  readonly standing: Cut[]
  readonly #ledger: Ledger
  readonly #state: unknown[]
  readonly #exits: Map<string, number>
  readonly #byExit = new Map<number, Set<string>>()
  readonly #rekeys: Map<string, string>

  constructor(ledger: Ledger) {
    this.#ledger = ledger
    this.#state = stateOf(ledger)
    this.standing = standingExits(ledger)
    this.#exits = voidExits(ledger)
    this.#rekeys = displacedRekeys(ledger)
  }

  get isCurrent(): boolean {
    return stateOf(this.#ledger).every((part, i) => part === this.#state[i])
  }

  barred(id: string): Set<string> {
    return this.barredBehind(this.#ledger.facts.epochs.get(id)?.behind ?? new Set())
  }

  /** Who may not have an epoch that is behind the exits with these names. */
  barredBehind(exits: ExitNames): Set<string> {
    const barred = new Set<string>()
    for (const [name, index] of this.#exits) {
      if (!exits.has(name)) continue
      const members = this.#byExit.get(index) ?? barredBy(this.#ledger, index)
      this.#byExit.set(index, members)
      for (const member of members) barred.add(member)
    }
    for (const [name, member] of this.#rekeys) if (exits.has(name)) barred.add(member)
    return barred
  }
}

/** The members who are denied an epoch until the order is final. */
export function barredMembers(ledger: Ledger): string[] {
  if (!hasEmbargo(ledger)) return []
  const embargo = new Embargo(ledger)
  const barred = [...ledger.facts.epochs.keys()].flatMap((id) => [...embargo.barred(id)])
  return [...new Set(barred)].filter((id) => ledger.roster.members.has(id))
}

function stateOf({ roster, entries, confirmed, final, staysOpen }: Ledger): unknown[] {
  return [roster, entries.length, confirmed, final, staysOpen]
}
