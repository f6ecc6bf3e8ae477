// A selection whose result is kept. A commit marks the rows that may matter, and a refresh reads just those.
import type { Hub, Topics } from '../../async/hub.js'
import { same } from '../../base/equal.js'
import { ChangedRows } from '../../store/changed-rows.js'
import type { Source } from '../../store/layer.js'
import { rowKey } from '../../store/tables.js'
import { fillIncludes, includedTables, referencesIn } from './includes.js'
import { regionOf, type Page } from './regions.js'
import type { RowPatch } from './row-view.js'
import { RowWatcher } from './row-watchers.js'
import { RowSelector, type Selected } from './select-rows.js'
import type { Selection } from './selection.js'

interface Kept extends Selected {
  /** What its includes were read from. */
  reads?: string[]
}

/** Rows that are kept past the limit, so that a few can leave before the query has to run again. */
const SPARE = 16
/** Up to this many rows are put in their places one by one. For more, all are sorted. */
const FEW = 64

export class LiveQuery {
  /** The names of the tables that it reads. */
  readonly #topics: string[]
  /** Names the rows that are kept, and all that their includes have read. */
  readonly #watcher: RowWatcher
  readonly #selection: Selection
  readonly #included: Set<string>
  /** The row that the page starts after, if that has to be read. When it changes, so does the page. */
  readonly #anchor: string | null
  #rows: Kept[] = []
  #byKey = new Map<string, Kept>()
  /** For each thing that an include has read: the keys of the rows that it was read for. */
  #readers = new Map<string, Set<string>>()
  /** The sort key past which rows were left unread. Null if none was. */
  #edge: string | null = null
  #selector: RowSelector | null = null
  /** What the watcher's region was made for. */
  #page: Page | null = null
  /** The rows to read again. Null for the whole query. */
  #marked: Set<string> | null = null
  #shown: Kept[] | null = null

  constructor(selection: Selection, hub: Hub) {
    const { table, after, isListOrder, doubtful } = selection
    this.#selection = selection
    const included = includedTables(selection)
    this.#included = new Set(included.map(({ name }) => name))
    this.#watcher = new RowWatcher(hub, table, included)
    this.#anchor =
      after && (isListOrder || doubtful.length > 0) ? rowKey(table, table.keyOf(after)) : null
    this.#topics = [...new Set([table.name, ...this.#included])]
  }

  /** Calls `changed` when the result may have. Returns the function that stops it. */
  watch(changed: () => void, ended: () => void): () => void {
    return this.#watcher.start((topics) => {
      if (this.notice(topics)) changed()
    }, ended)
  }

  /** Takes note of a commit. Tells whether the result may have changed. */
  notice(topics: Topics): boolean {
    for (const name of this.#topics) {
      if (this.#marked && (!topics || topics.has(name))) this.#mark(this.#marked, name, topics)
    }
    return this.#marked?.size !== 0
  }

  /** To be called within a read. Null if the result is as it was. */
  async refresh(source: Source): Promise<RowPatch | null> {
    let marked = this.#marked
    // If this fails, the next try starts from nothing.
    this.#marked = null
    const { limit } = this.#selection
    this.#selector = await RowSelector.open(source, this.#selection.withLimit(limit + SPARE))
    if (this.#selector.after !== this.#page?.after) marked = null
    if (marked) await this.#update(source, this.#selector, [...marked])
    if (!marked || (this.#edge !== null && this.#rows.length < limit))
      await this.#run(source, this.#selector)
    this.#marked = new Set()
    const page = { after: this.#selector.after, edge: this.#edge }
    if (!same(page, this.#page)) this.#watcher.setRegion(regionOf(this.#selection, page))
    this.#page = page
    const [before, now] = [this.#shown, this.#rows.slice(0, limit)]
    this.#shown = now
    const patch = diff(this.#selection, before ?? [], now)
    // A row may get another sort key, and keep its place.
    const isSame =
      before?.length === now.length && patch.put.every(({ to, from, row }) => to === from && !row)
    return isSame ? null : patch
  }

  #mark(marked: Set<string>, name: string, topics: Topics): void {
    const selection = this.#selection
    const changes = ChangedRows.of(topics, name)
    const table = selection.table.scope.get(name)
    if (!changes || !table || (this.#anchor && changes.has(this.#anchor))) {
      this.#marked = null
      return
    }
    for (const [at, change] of changes) {
      const row = change.row(table)
      if (table === selection.table) {
        const entering = row && change.value && this.#selector?.take(at, change.value, row)
        if (this.#byKey.has(at) || row === undefined || (entering && this.#isRead(entering)))
          marked.add(at)
      }
      if (!this.#included.has(name)) continue
      if (row === undefined) this.#marked = null
      for (const read of [at, ...(row ? referencesIn(table, row) : [])]) {
        for (const reader of this.#readers.get(read) ?? []) marked.add(reader)
      }
    }
  }

  /** Whether the row sorts among those that were read. */
  #isRead({ sort }: Selected): boolean {
    return this.#edge === null || !this.#selection.isBefore(this.#edge, sort)
  }

  async #run(source: Source, selector: RowSelector): Promise<void> {
    const rows = await selector.rows()
    await this.#include(source, rows)
    this.#rows = rows
    this.#byKey = new Map()
    this.#readers = new Map()
    this.#watcher.clear()
    if (this.#anchor) this.#watcher.add(this.#anchor)
    for (const row of rows) this.#keep(row)
    this.#edge = rows.length === this.#selection.limit + SPARE ? rows[rows.length - 1].sort : null
  }

  async #update(source: Source, selector: RowSelector, keys: string[]): Promise<void> {
    const selection = this.#selection
    const values = await source.getMany(keys)
    const fresh = values
      .map((value, i) => value && selector.take(keys[i], value))
      .filter((row): row is Selected => !!row && this.#isRead(row))
    await this.#include(source, selector.sort(fresh))
    const old = keys.flatMap((key) => this.#byKey.get(key) ?? [])
    for (const row of old) this.#drop(row)
    for (const row of fresh) this.#keep(row)
    if (old.length + fresh.length > FEW) {
      const gone = new Set(old)
      this.#rows = selector.sort(this.#rows.filter((row) => !gone.has(row)).concat(fresh))
    } else {
      for (const row of old) this.#rows.splice(this.#placeOf(row), 1)
      for (const row of fresh) this.#rows.splice(this.#placeOf(row), 0, row)
    }
    const excess = this.#rows.splice(selection.limit + SPARE)
    for (const row of excess) this.#drop(row)
    if (excess.length > 0) this.#edge = this.#rows[this.#rows.length - 1].sort
  }

  #placeOf({ sort }: Kept): number {
    let [low, high] = [0, this.#rows.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (this.#selection.isBefore(this.#rows[middle].sort, sort)) low = middle + 1
      else high = middle
    }
    return low
  }

  #include(source: Source, rows: Kept[]): Promise<void> {
    const noteFor = (index: number) => (read: string) => void (rows[index].reads ??= []).push(read)
    return fillIncludes(
      source,
      this.#selection,
      rows.map(({ row }) => row),
      noteFor
    )
  }

  #keep(row: Kept): void {
    this.#byKey.set(row.at, row)
    for (const read of row.reads ?? [])
      this.#readers.set(read, (this.#readers.get(read) ?? new Set<string>()).add(row.at))
    for (const name of [row.at, ...(row.reads ?? [])]) this.#watcher.add(name)
  }

  #drop(row: Kept): void {
    this.#byKey.delete(row.at)
    for (const read of row.reads ?? []) {
      const readers = this.#readers.get(read)
      if (readers?.delete(row.at) && readers.size === 0) this.#readers.delete(read)
    }
    for (const name of [row.at, ...(row.reads ?? [])]) {
      const isNeeded = this.#byKey.has(name) || this.#readers.has(name) || name === this.#anchor
      if (!isNeeded) this.#watcher.delete(name)
    }
  }
}

/** What turns one result into the next. Both are sorted, so one walk finds the rows that have stayed. */
function diff(selection: Selection, before: Kept[], now: Kept[]): RowPatch {
  const taken = new Map<string, number>()
  const put: number[] = []
  for (let [from, to] = [0, 0]; from < before.length || to < now.length;) {
    const old = before[from]
    const row = now[to]
    if (old === row || (old?.sort === row?.sort && old.at === row.at && same(old.row, row.row))) {
      from++
      to++
    } else if (!old || (row && selection.isBefore(row.sort, old.sort))) put.push(to++)
    else taken.set(old.at, from++)
  }
  const patch: RowPatch = { taken: [...taken.values()], put: [] }
  for (const to of put) {
    const { at, row } = now[to]
    const from = taken.get(at)
    patch.put.push(
      from !== undefined && same(before[from].row, row) ? { to, from } : { to, from, row }
    )
  }
  return patch
}
