// The reader's side of a live query. A UI has one too, so this imports nothing of the storage.
import { Subscription, UNCHANGED, type Watch } from '../../async/subscription.js'
import { copyOf, same } from '../../base/equal.js'
import { isPlainObject } from '../../base/json.js'
import type { Row } from '../../schema/model-types.js'

/** What turns one result into the next. */
export interface RowPatch {
  /** The places in the old result whose rows are gone, have changed or have moved, in order. */
  taken: number[]
  /** In the order of the new result. `from` is the row's old place, and `row` is left out if it has only moved. */
  put: { to: number; from?: number; row?: Row }[]
}

/** A result, and how it differs from the one before. A row that has only moved is in none of the three. */
export interface RowChanges<T = Row> {
  /** The whole result. */
  rows: T[]
  /** The rows that the result before lacked. */
  added: T[]
  /** As they are now. */
  changed: T[]
  /** As they were. */
  removed: T[]
}

/** Where patches come from. `read` gives null if nothing has changed. */
export interface PatchSource {
  read(): Promise<RowPatch | null>
  watch: Watch
}

/** A row as the query gave it, and the copy that the app was given. */
interface Pair {
  own: Row
  /** The names and values of `own` by turns, which are much faster to go through. */
  flat: unknown[]
  given: Row
}

/** Between two results, writers are left this many times as long as it took to hand out the last. */
const REST = 4
/** From this many rows on, handing them out could be felt. */
const LONG = 1000

/** Gives out copies, and each again for as long as neither the row nor the app has changed it. */
class RowView {
  #pairs: Pair[] = []
  #rest = { from: 0, ms: 0 }

  /** Lets the write that caused a long result resolve first, and a run of writes share one. */
  pause(): Promise<void> | undefined {
    if (this.#pairs.length < LONG) return undefined
    const { from, ms } = this.#rest
    const left = Math.min(ms, from + ms - Date.now())
    return new Promise((resolve) => setTimeout(resolve, Math.max(0, left)))
  }

  apply({ taken, put }: RowPatch): RowChanges {
    const [old, started] = [this.#pairs, Date.now()]
    const pairs: Pair[] = []
    const changes: RowChanges = { rows: [], added: [], changed: [], removed: [] }
    let [next, skipped] = [0, 0]
    const keepUntil = (length: number): void => {
      for (; next < old.length && pairs.length < length; next++) {
        if (next === taken[skipped]) skipped++
        else pairs.push(old[next])
      }
    }
    for (const { to, from, row } of put) {
      keepUntil(to)
      const before = from === undefined ? null : old[from]
      const pair = row
        ? { own: row, flat: flatOf(row), given: copySharing(row, before?.given) as Row }
        : (before as Pair)
      if (row) changes[before ? 'changed' : 'added'].push(pair.given)
      pairs.push(pair)
    }
    keepUntil(Infinity)
    const stayed = new Set(put.map(({ from }) => from))
    changes.removed = taken.filter((from) => !stayed.has(from)).map((from) => intact(old[from]))
    changes.rows = pairs.map(intact)
    this.#pairs = pairs
    const now = Date.now()
    this.#rest = { from: now, ms: old.length > 0 ? REST * Math.max(1, now - started) : 0 }
    return changes
  }
}

function flatOf(row: Row): unknown[] {
  const flat: unknown[] = []
  for (const field in row) flat.push(field, row[field])
  return flat
}

function intact(pair: Pair): Row {
  const { flat, given } = pair
  let at = 0
  for (const field in given) {
    const value = given[field]
    if (field !== flat[at] || (value !== flat[at + 1] && !same(value, flat[at + 1])))
      return renew(pair)
    at += 2
  }
  return at === flat.length ? given : renew(pair)
}

const renew = (pair: Pair): Row => (pair.given = copyOf(pair.own))

/** A copy of `value` that keeps those parts of `old` which are the same, such as included rows. */
function copySharing(value: unknown, old: unknown): unknown {
  if (old === undefined || typeof value !== 'object') return copyOf(value)
  if (same(value, old)) return old
  if (Array.isArray(value) && Array.isArray(old)) {
    // A row's first field is as a rule its key.
    const nameOf = (item: unknown): unknown => (isPlainObject(item) ? Object.values(item)[0] : item)
    const known = new Map(old.map((item) => [nameOf(item), item]))
    return value.map((item) => copySharing(item, known.get(nameOf(item))))
  }
  if (!isPlainObject(value) || !isPlainObject(old)) return copyOf(value)
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [
      name,
      copySharing(item, Object.hasOwn(old, name) ? old[name] : undefined)
    ])
  )
}

/** `pick` makes the value that the subscription yields. */
export function viewRows<T>(
  source: PatchSource,
  pick: (changes: RowChanges) => T
): Subscription<T> {
  const view = new RowView()
  const read = async (): Promise<T | typeof UNCHANGED> => {
    await view.pause()
    const patch = await source.read()
    return patch ? pick(view.apply(patch)) : UNCHANGED
  }
  return new Subscription(read, source.watch, false)
}
