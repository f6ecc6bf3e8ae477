import type { Write, WriteRef } from './write.js'

interface Placed {
  write: Write
  /** One more than the deepest write of this volume that it depends on. */
  depth: number
  /** Its position in the order of arrival, which is causal too. */
  arrival: number
  confirmed: boolean
}

const byDepth = (a: Placed, b: Placed): number =>
  a.depth - b.depth || (a.write.id < b.write.id ? -1 : 1)

/**
 * The order of the live volume, which follows from its writes and not from how they arrived. What
 * the lead voter had seen goes first, one of its writes after another, and stays. Within that, and
 * for the rest, shallow writes go before deep ones, and then the lesser writer.
 */
export class LiveOrder {
  /** How many writes the lead has confirmed. */
  confirmed = 0
  readonly #lead: string
  readonly #placed: Placed[] = []
  /** By writer, in order. */
  readonly #writers = new Map<string, Placed[]>()

  constructor(lead: string) {
    this.#lead = lead
  }

  get length(): number {
    return this.#placed.length
  }

  slice(start = 0, end = this.length): Write[] {
    return this.#placed.slice(start, end).map(({ write }) => write)
  }

  get(ref: Pick<WriteRef, 'id' | 'length'>): Write | undefined {
    return this.#find(ref)?.write
  }

  /** The writes past `lengthOf` each writer, in a causal order. */
  after(lengthOf: (id: string) => number): Write[] {
    const found: Placed[][] = []
    for (const [id, own] of this.#writers) {
      const skip = Math.max(0, lengthOf(id) + 1 - own[0].write.length)
      if (skip < own.length) found.push(own.slice(skip))
    }
    return found
      .flat()
      .toSorted((a, b) => a.arrival - b.arrival)
      .map(({ write }) => write)
  }

  /** Takes accepted writes, in a causal order. Gives how many of the earlier ones keep their place. */
  add(writes: readonly Write[]): number {
    const added = writes.map((write, i) => this.#place(write, this.length + i))
    const start = this.#firstAffected(added)
    const before = this.#placed.splice(start)
    for (const placed of added) {
      if (placed.write.id !== this.#lead) continue
      for (const seen of this.#confirm(placed).toSorted(byDepth)) this.#placed.push(seen)
      this.confirmed = this.#placed.length
    }
    const rest = before.concat(added).filter(({ confirmed }) => !confirmed)
    for (const placed of rest.toSorted(byDepth)) this.#placed.push(placed)
    const moved = before.findIndex((placed, i) => placed !== this.#placed[start + i])
    return start + (moved === -1 ? before.length : moved)
  }

  /** While the lead is away the unconfirmed part grows, and a new write must not sort all of it. */
  #firstAffected(added: readonly Placed[]): number {
    let start = this.length
    for (const placed of added) {
      if (placed.write.id === this.#lead) return this.confirmed
      while (start > this.confirmed && byDepth(placed, this.#placed[start - 1]) < 0) start--
    }
    return start
  }

  #find({ id, length }: Pick<WriteRef, 'id' | 'length'>): Placed | undefined {
    const own = this.#writers.get(id)
    return own?.[length - own[0].write.length]
  }

  #parents({ id, length, heads }: Write): Placed[] {
    return [{ id, length: length - 1 }, ...heads].flatMap((ref) => this.#find(ref) ?? [])
  }

  #place(write: Write, arrival: number): Placed {
    const depth = this.#parents(write).reduce((most, parent) => Math.max(most, parent.depth), 0) + 1
    const placed = { write, depth, arrival, confirmed: false }
    const own = this.#writers.get(write.id)
    if (own) own.push(placed)
    else this.#writers.set(write.id, [placed])
    return placed
  }

  /** Marks a write of the lead and its past. Gives those that were not marked before. */
  #confirm(last: Placed): Placed[] {
    const found = [last]
    last.confirmed = true
    for (const { write } of found) {
      for (const parent of this.#parents(write)) {
        if (!parent.confirmed) found.push(parent)
        parent.confirmed = true
      }
    }
    return found
  }
}
