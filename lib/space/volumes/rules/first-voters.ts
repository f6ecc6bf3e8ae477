import type { Write } from './write.js'
import { isMajority } from './majority.js'

interface Change {
  voters: string[]
  /** By writer: the length from which its nodes follow the change. */
  knowing: Map<string, number>
}

/**
 * The voters of volume 0: the indexers at its end, as far as a majority of those before has written
 * after each change. Else a device could make itself the voter in an archive of its own.
 */
export class FirstVoters {
  voters: string[]
  /** The changes that have no majority yet, or follow one that has none. */
  readonly #changes: Change[] = []

  /** `first` is the space's first writer. */
  constructor(first: string) {
    this.voters = [first]
  }

  /** The writers that have backed a change which does not hold here. It may in another archive. */
  get backers(): Set<string> {
    return new Set(this.#changes.flatMap(({ knowing }) => [...knowing.keys()]))
  }

  /** To be called for each write in order, with the indexers after it if it is a control write. */
  add(write: Write, indexers: string[] | null): void {
    const last = this.#changes.at(-1)?.voters ?? this.voters
    for (const { knowing } of this.#changes) {
      const follows = write.heads.some(({ id, length }) => length >= (knowing.get(id) ?? Infinity))
      if (follows && !knowing.has(write.id)) knowing.set(write.id, write.length)
    }
    if (indexers && indexers.join() !== last.join())
      this.#changes.push({ voters: indexers, knowing: new Map([[write.id, write.length]]) })
    for (let change; (change = this.#changes[0]); this.#changes.shift()) {
      const { knowing, voters } = change
      const informed = this.voters.filter((id) => knowing.has(id))
      if (!isMajority(informed, this.voters)) return
      this.voters = voters
    }
  }
}
