import type { Links, Write, WriteRef } from './write.js'

/** A writer's last write. */
export interface WriterEnd extends WriteRef, Links {
  /** No other write depends on it. */
  isHead: boolean
}

/** How far each writer has been accepted. It holds every write up to those, with all that they depend on. */
export class Frontier {
  readonly #ends: Map<string, WriterEnd>
  readonly #heads: Set<string>

  constructor(ends: Iterable<WriterEnd> = []) {
    this.#ends = new Map(Array.from(ends, (end) => [end.id, end]))
    this.#heads = new Set([...this.#ends.values()].flatMap((end) => (end.isHead ? end.id : [])))
  }

  get ends(): WriterEnd[] {
    return Array.from(this.#ends.values(), (end) => ({ ...end, isHead: this.#heads.has(end.id) }))
  }

  get heads(): WriteRef[] {
    return Array.from(this.#heads, (id) => this.#ends.get(id) as WriterEnd)
  }

  endOf(id: string): WriterEnd | undefined {
    return this.#ends.get(id)
  }

  lengthOf(id: string): number {
    return this.#ends.get(id)?.length ?? 0
  }

  holds({ id, length }: WriteRef): boolean {
    return length <= this.lengthOf(id)
  }

  /** Whether `write` is its writer's next, and its heads are here. */
  isReadyFor(write: Write): boolean {
    return (
      write.length === this.lengthOf(write.id) + 1 && write.heads.every((head) => this.holds(head))
    )
  }

  add({ key, id, length, heads }: Write, { prev, prevControl }: Links): void {
    for (const head of heads)
      if (head.length === this.lengthOf(head.id)) this.#heads.delete(head.id)
    this.#ends.set(id, { key, id, length, prev, prevControl, isHead: true })
    this.#heads.add(id)
  }

  copy(): Frontier {
    return new Frontier(this.ends)
  }
}
