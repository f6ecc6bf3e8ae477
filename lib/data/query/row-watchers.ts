// Finds the subscriptions that a commit may touch by the keys and values of its rows, so that the
// others cost it nothing.
import type { Hub, Topics } from '../../async/hub.js'
import { Subscription } from '../../async/subscription.js'
import { noop } from '../../async/wait.js'
import type { Row, Table } from '../../schema/model-types.js'
import { ChangedRows, type ChangedRow } from '../../store/changed-rows.js'
import { rowKey } from '../../store/tables.js'
import { referencesIn } from './includes.js'
import { RegionIndex, type Region } from './regions.js'

type Changed = (topics: Topics) => void

/** Those who watch one table. */
interface Audience {
  table: Table
  all: Set<Changed>
  /** Those whose includes read it. */
  including: Set<Changed>
  /** By the name of the axis. */
  regions: Map<string, RegionIndex<Changed>>
}

/** All the row watchers of one hub. */
class Registry {
  readonly audiences = new Map<string, Audience>()
  /** By a row's key in the source, or by a name from `referencesIn`. */
  readonly named = new Map<string, Changed[]>()

  constructor(hub: Hub) {
    hub.watch(null, (topics) => this.#tell(topics))
  }

  audienceOf(table: Table): Audience {
    const known = this.audiences.get(table.name)
    const audience = known ?? { table, all: new Set(), including: new Set(), regions: new Map() }
    this.audiences.set(table.name, audience)
    return audience
  }

  #tell(topics: Topics): void {
    const found = new Set<Changed>()
    for (const name of topics ?? this.audiences.keys()) {
      const audience = this.audiences.get(name)
      if (!audience?.all.size) continue
      const changes = ChangedRows.of(topics, name)
      if (changes && this.#find(audience, changes, found)) continue
      for (const changed of audience.all) found.add(changed)
    }
    for (const changed of found) changed(topics)
  }

  /** False if only a read can tell what one of the rows is now. */
  #find(
    { table, including, regions }: Audience,
    changes: ReadonlyMap<string, ChangedRow>,
    found: Set<Changed>
  ): boolean {
    for (const [at, change] of changes) {
      const row = including.size + regions.size > 0 ? change.row(table) : null
      if (row === undefined) return false
      for (const name of row && including.size > 0 ? [at, ...referencesIn(table, row)] : [at])
        for (const changed of this.named.get(name) ?? []) found.add(changed)
      if (row && change.value)
        for (const index of regions.values()) index.find(row, change.value, found)
    }
    return true
  }
}

const registries = new WeakMap<Hub, Registry>()

/**
 * Hears of the commits that change a row which it names, or put one into its region. It may hear of
 * other commits to its tables too.
 */
export class RowWatcher {
  readonly #hub: Hub
  readonly #registry: Registry
  readonly #own: Audience
  readonly #included: Audience[]
  readonly #names = new Set<string>()
  #axis: string | null = null
  /** Null unless it is watching. */
  #changed: Changed | null = null

  constructor(hub: Hub, table: Table, included: Table[] = []) {
    const registry = registries.get(hub) ?? new Registry(hub)
    registries.set(hub, registry)
    this.#hub = hub
    this.#registry = registry
    this.#own = registry.audienceOf(table)
    this.#included = included.map((one) => registry.audienceOf(one))
  }

  /** Returns the function that stops it. */
  start(changed: Changed, ended: () => void): () => void {
    this.#changed = changed
    for (const { all } of [this.#own, ...this.#included]) all.add(changed)
    for (const { including } of this.#included) including.add(changed)
    const unwatch = this.#hub.watch([], noop, ended)
    return () => {
      unwatch()
      this.clear()
      this.setRegion(null)
      for (const { all } of [this.#own, ...this.#included]) all.delete(changed)
      for (const { including } of this.#included) including.delete(changed)
      this.#changed = null
    }
  }

  add(name: string): void {
    const { named } = this.#registry
    if (!this.#changed || this.#names.has(name)) return
    this.#names.add(name)
    named.set(name, (named.get(name) ?? []).concat(this.#changed))
  }

  delete(name: string): void {
    const { named } = this.#registry
    if (!this.#names.delete(name)) return
    const others = named.get(name)?.filter((one) => one !== this.#changed) ?? []
    if (others.length > 0) named.set(name, others)
    else named.delete(name)
  }

  /** Forgets every name. */
  clear(): void {
    for (const name of this.#names) this.delete(name)
  }

  setRegion(region: Region | null): void {
    const [changed, { regions }] = [this.#changed, this.#own]
    if (!changed) return
    if (this.#axis !== null) {
      regions.get(this.#axis)?.delete(changed)
      if (regions.get(this.#axis)?.isEmpty) regions.delete(this.#axis)
    }
    this.#axis = region && region.axis.name
    if (!region) return
    const index = regions.get(region.axis.name) ?? new RegionIndex(region.axis)
    regions.set(region.axis.name, index)
    index.set(changed, region.ranges)
  }
}

/** Reads again after each change to the row whose key has these fields. A wrong key fails the first read. */
export function followRow<T>(
  hub: Hub,
  table: Table,
  fields: () => Row,
  read: () => Promise<T>
): Subscription<T> {
  const watcher = new RowWatcher(hub, table)
  const readAndWatch = async (): Promise<T> => {
    watcher.add(rowKey(table, table.keyOf(fields())))
    return read()
  }
  return new Subscription(readAndWatch, (changed, ended) => watcher.start(changed, ended))
}
