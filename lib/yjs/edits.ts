import * as Y from '#yjs'
import { encodeUpdate, runFrom, type Deletions, type Run } from './updates.js'

/** Characters and entries after which a group is closed, so that no struct grows without end. */
const GROUP = 64 * 1024
/** A larger update is split between its structs. */
export const LARGE = 1024 * 1024

/**
 * Gathers the edits made to a Y.Doc here. It notes only where they start, and encodes them when
 * asked: a typed word is then one struct, and a keystroke costs next to nothing.
 */
export class Edits {
  readonly #ydoc: Y.Doc
  #from = new Map<number, number>()
  #deletions: Deletions[] = []
  #size = 0

  constructor(ydoc: Y.Doc) {
    this.#ydoc = ydoc
  }

  get isEmpty(): boolean {
    return this.#from.size === 0 && this.#deletions.length === 0
  }

  get isFull(): boolean {
    return this.#size >= GROUP
  }

  note({ beforeState, afterState, deleteSet }: Y.Transaction): void {
    for (const [client, clock] of afterState) {
      const before = beforeState.get(client) ?? 0
      if (clock === before) continue
      this.#size += clock - before
      if (!this.#from.has(client)) this.#from.set(client, before)
    }
    if (deleteSet.clients.size > 0) this.#deletions.push(deleteSet)
  }

  /** The edits so far, as updates. Call it before anything remote is applied. */
  take(): Uint8Array[] {
    if (this.isEmpty) return []
    const runs = Array.from(this.#from, ([client, clock]) => runFrom(this.#ydoc, client, clock))
    const deletions = Y.mergeDeleteSets([flatten(this.#deletions)])
    this.drop()
    const whole = encodeUpdate(runs, deletions)
    return whole.length <= LARGE
      ? [whole]
      : [...runs.flatMap(splitRun), encodeUpdate([], deletions)]
  }

  drop(): void {
    this.#from = new Map()
    this.#deletions = []
    this.#size = 0
  }
}

/** Yjs merges many sets in quadratic time. */
function flatten(sets: Deletions[]): Deletions {
  const all = Y.createDeleteSet()
  for (const { clients } of sets) {
    for (const [client, ranges] of clients) {
      const list = all.clients.get(client) ?? []
      for (const range of ranges) list.push(range)
      all.clients.set(client, list)
    }
  }
  return all
}

export function splitRun({ structs, offset }: Run): Uint8Array[] {
  const whole = encodeUpdate([{ structs, offset }])
  if (whole.length <= LARGE || structs.length === 1) return [whole]
  const half = structs.length >> 1
  return [
    ...splitRun({ structs: structs.slice(0, half), offset }),
    ...splitRun({ structs: structs.slice(half), offset: 0 })
  ]
}
