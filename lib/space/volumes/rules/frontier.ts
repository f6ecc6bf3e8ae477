import { toId } from '../../../base/bytes.js'
import type { Head } from '../../log/history.js'
import { NO_LINKS, type Links, type Write, type WriteRef } from './write.js'

/** A writer's last write. */
export interface WriterEnd extends WriteRef, Links {}

/** How far each writer has been accepted. It holds every write up to those, with all that they depend on. */
export class Frontier {
  #ends: Map<string, WriterEnd>
  #heads: Set<string>

  /** `heads` are the writers on whose last write no other depends. A later end replaces an earlier. */
  constructor(ends: Iterable<WriterEnd> = [], heads: Iterable<string> = []) {
    this.#ends = new Map(Array.from(ends, (end) => [end.id, end]))
    this.#heads = new Set(heads)
  }

  get ends(): WriterEnd[] {
    return [...this.#ends.values()]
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

  holds({ id, length }: Pick<WriteRef, 'id' | 'length'>): boolean {
    return length <= this.lengthOf(id)
  }

  holdsAll(heads: readonly Head[]): boolean {
    return heads.every(({ key, length }) => length <= this.lengthOf(toId(key)))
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
    this.#ends.set(id, { key, id, length, prev, prevControl })
    this.#heads.add(id)
  }

  copy(): Frontier {
    const copy = new Frontier()
    copy.#ends = new Map(this.#ends)
    copy.#heads = new Set(this.#heads)
    return copy
  }
}

/** The heads once `writes`, which have been accepted before, follow `start`. */
export function headsOf(start: Frontier, writes: readonly Write[]): Head[] {
  const frontier = start.copy()
  for (const write of writes) frontier.add(write, NO_LINKS)
  return frontier.heads
}
