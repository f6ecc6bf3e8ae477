import { equals } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { commonLength } from '../space/index.js'
import type { Tables } from '../store/tables.js'
import { NO_UPDATES, readUpdate, type DocHead } from './doc-rules.js'

/** `clean` says that the update's effect did not hang on its place in the order. */
const step = e.struct({ hash: e.short, digest: e.short, clean: e.bool })
const trail = e.struct({ start: e.uint, digest: e.short, steps: e.list(step) })

export type TrailStep = e.Of<typeof step>

/** The last updates that a Y.Doc holds. `start` of them came before, and `digest` is of those. */
export type Trail = e.Of<typeof trail>

export const snapshot = e.struct({ trail, state: e.bytes })

export const NO_TRAIL: Trail = { start: 0, digest: NO_UPDATES.digest, steps: [] }

/** A reorder that reaches further back has the document replayed, and compared with that. */
const KEPT = 1024

export const lengthOf = ({ start, steps }: Trail): number => start + steps.length

function digestAt({ start, digest, steps }: Trail, length: number): Uint8Array {
  return length === start ? digest : steps[length - start - 1].digest
}

/** The first `length` updates of a trail, and then `more`. */
export function extend(old: Trail, length: number, more: TrailStep[]): Trail {
  const whole = { ...old, steps: old.steps.slice(0, length - old.start).concat(more) }
  const start = Math.max(old.start, lengthOf(whole) - KEPT)
  return { start, digest: digestAt(whole, start), steps: whole.steps.slice(start - old.start) }
}

/** How many updates the rows still have in the same order. Null if they part before the trail. */
export async function commonStart(
  own: Trail,
  tables: Tables,
  doc: string,
  head: DocHead
): Promise<number | null> {
  const agree = async (length: number): Promise<boolean> => {
    const { digest } = length === head.length ? head : await readUpdate(tables, doc, length - 1)
    return equals(digest, digestAt(own, length))
  }
  const most = Math.min(head.length, lengthOf(own)) - own.start
  if (most < 0) return null
  const kept = await commonLength(most, (steps) => agree(own.start + steps))
  return kept > 0 || own.start === 0 || (await agree(own.start)) ? own.start + kept : null
}
