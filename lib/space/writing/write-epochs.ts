import { toId } from '../../base/bytes.js'
import { nameOf } from '../../membership/entry.js'
import type { Draft } from '../../membership/signatures.js'
import type { Cut } from '../../membership/steps.js'
import type { Access, EpochKey } from '../access.js'

const nameOfCut = ({ writer, length }: Cut): string => nameOf({ writer: toId(writer), length })

/**
 * A write is sealed some time after it was made, and a merge in between may bring back someone whom
 * its author had out. It then gets an epoch that is behind their removal, and so under its embargo.
 */
export class WriteEpochs {
  readonly #access: Access
  /** By name: the exits that stood when a write was made that may not be sealed yet. */
  readonly #exits = new Map<string, Cut>()
  #noted: Cut[] | null = null
  /** The last such epoch, and what it was made for. */
  #apart: { id: string; purpose: string } | null = null

  constructor(access: Access) {
    this.#access = access
  }

  /** To be called as a write is made. */
  note(): void {
    const { exits } = this.#access.keyring
    if (exits === this.#noted) return
    this.#noted = exits
    for (const exit of exits) this.#exits.set(nameOfCut(exit), exit)
  }

  /** To be called when all writes are sealed. */
  clear(): void {
    this.#apart = null
    // The next write would note the same ones again.
    const { exits } = this.#access.keyring
    if (exits === this.#noted && exits.length === this.#exits.size) return
    this.#exits.clear()
    this.#noted = null
  }

  /** The epoch to seal under. `append` adds a step to the history. Null while there is none. */
  async next(append: (draft: Draft) => Promise<void>): Promise<EpochKey | null> {
    const { keyring, roster, epoch, me } = this.#access
    if (!epoch || this.#exits.size === 0) return epoch
    const barred = [...keyring.barredBehind(this.#exits)].flatMap((id) =>
      id === me.member ? [] : (roster.members.get(id)?.holder ?? [])
    )
    if (barred.length === 0) {
      this.#apart = null
      return epoch
    }

    const purpose = `${roster.basis} ${barred} ${[...this.#exits.keys()]}`
    if (this.#apart?.purpose !== purpose) {
      const recipients = [...roster.recipients()].filter((holder) => !barred.includes(holder))
      const draft = keyring.create(recipients, roster.basis, [...this.#exits.values()])
      await append(draft)
      this.#apart = { id: toId(draft.id), purpose }
    }
    const { id } = this.#apart
    const key = keyring.keys.get(id)
    return key ? { id, key } : null
  }
}
