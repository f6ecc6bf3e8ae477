// A merge can bring back whom a removal put out, and the next merge can put them out again. Keys
// cannot be taken back, so those made behind the removal are held back meanwhile.
// This decides only what a device hands out: no rule of membership reads it.
import { toId } from '../base/bytes.js'
import { ownerOf } from './entry.js'
import { barredBy, voidExits } from './exits.js'
import type { Ledger } from './ledger.js'
import type { Roster } from './roster.js'

/** Who may not be given which epoch, for one state of a ledger. */
export class Embargo {
  readonly #ledger: Ledger
  readonly #state: [Roster, number, number]
  readonly #exits: Map<string, number>
  readonly #byExit = new Map<number, Set<string>>()
  readonly #byHolder: Map<string, Set<string>>

  constructor(ledger: Ledger) {
    this.#ledger = ledger
    this.#state = stateOf(ledger)
    this.#exits = voidExits(ledger)
    this.#byHolder = displacedKeys(ledger)
  }

  get isCurrent(): boolean {
    return stateOf(this.#ledger).every((part, i) => part === this.#state[i])
  }

  barred(id: string): Set<string> {
    const barred = new Set<string>()
    const epoch = this.#ledger.facts.epochs.get(id)
    for (const [name, index] of this.#exits) {
      if (!epoch?.behind.has(name)) continue
      const members = this.#byExit.get(index) ?? barredBy(this.#ledger, index)
      this.#byExit.set(index, members)
      for (const member of members) barred.add(member)
    }
    for (const [holder, members] of this.#byHolder) {
      if (epoch?.boxes.has(holder)) for (const member of members) barred.add(member)
    }
    return barred
  }
}

function stateOf({ roster, entries, confirmed }: Ledger): [Roster, number, number] {
  return [roster, entries.length, confirmed]
}

/**
 * Two devices of a member can each remove a different third, and only one's keys stand. What was
 * sealed to the other's must not reach those, since the device that it removed has them. The
 * member loses nothing: their devices derive both once they have met. Gives the members by key.
 */
function displacedKeys({ entries, roster }: Ledger): Map<string, Set<string>> {
  const displaced = new Map<string, Set<string>>()
  const cameBack = new Set<string>()
  for (const { steps } of entries.toReversed()) {
    const [step] = steps
    if (step.type !== 'rekey') continue
    const author = ownerOf(step.claim)
    const member = roster.members.get(author.member)
    const out = step.banned.map((id) => toId(id)).filter((id) => !cameBack.has(id))
    if (step.recovered) cameBack.add(author.device)
    if (!member || !out.some((device) => member.keep.has(device))) continue
    // A thief's keys are displaced too, and the member's devices may never learn those.
    if (roster.isBanned(author) || (member.byPhrase && !member.keep.has(author.device))) continue
    const holder = toId(step.keys.boxKey)
    displaced.set(holder, (displaced.get(holder) ?? new Set<string>()).add(member.id))
  }
  return displaced
}
