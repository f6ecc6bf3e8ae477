import type { Write, WriteRef } from '../../volumes/rules/write.js'
import type { VolumeLog } from '../../volumes/volume-log.js'
import type { Carrier } from './carrier.js'

/** One block of a carrier. */
interface Source {
  carrier: Carrier
  index: number
}

type Need = Pick<WriteRef, 'id' | 'length'>

/** Remembers the blocks with writes that the history had no room for, so that they can be read again. */
export class DroppedWrites {
  readonly #log: VolumeLog
  readonly #sources = new WeakMap<Write, Source>()
  /** By carrier and block: what each dropped write needs before it. */
  readonly #needs = new Map<Carrier, Map<number, Need[][]>>()
  /** The frontier at which they were last looked at. */
  #lookedAt: object | null = null

  constructor(log: VolumeLog) {
    this.#log = log
  }

  /** Whether the turn of one may have come. */
  get mayBeDue(): boolean {
    return this.#needs.size > 0 && this.#lookedAt !== this.#log.live.frontier
  }

  readFrom(source: Source, writes: readonly Write[]): void {
    for (const write of writes) this.#sources.set(write, source)
  }

  /** Keeps no bytes of the write, since those would keep its whole page in memory. */
  readonly note = (write: Write): void => {
    const source = this.#sources.get(write)
    if (!source) return
    const blocks = this.#needs.get(source.carrier) ?? new Map<number, Need[][]>()
    const needs = blocks.get(source.index) ?? []
    const heads = write.heads.map(({ id, length }) => ({ id, length }))
    needs.push([{ id: write.id, length: write.length - 1 }, ...heads])
    this.#needs.set(source.carrier, blocks.set(source.index, needs))
  }

  forget(carrier: Carrier): void {
    this.#needs.delete(carrier)
  }

  /** Once one can be accepted, all are read again with `read`, since the rest may follow from it. */
  async due(read: (source: Source) => Promise<Write[]>): Promise<Write[]> {
    const { frontier } = this.#log.live
    const blocks = [...this.#needs].flatMap(([carrier, own]) =>
      Array.from(own, ([index, needs]) => ({ carrier, index, needs }))
    )
    const isMet = (needs: Need[]): boolean => needs.every((need) => frontier.holds(need))
    const due = blocks.some(({ needs }) => needs.some(isMet)) ? blocks : []
    const pages = await Promise.all(due.map(read))
    for (const { carrier, index } of due) {
      const own = this.#needs.get(carrier)
      if (own?.delete(index) && own.size === 0) this.forget(carrier)
    }
    this.#lookedAt = frontier
    return pages.flat()
  }
}
