import { toBinary, toId } from '../../base/bytes.js'
import { decode, uint } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Owner } from '../../membership/entry.js'
import type { Row } from '../../schema/model-types.js'
import { readOrdinal, under } from '../../store/keyspace.js'
import { read } from '../../store/layer.js'
import { partId, type Operation, type Rules } from '../../store/operation.js'
import { birthOf } from '../../store/stored-row.js'
import { batch, idOf, parseOpId, tagOf } from '../log/blocks.js'
import { readFeed } from './feeds.js'
import { journal, KEY, type Journal } from './layout.js'
import { formatCursor, parseCursor, toLengths, toMap } from './news-cursor.js'
import { readNews } from './news.js'
import type { Outbox } from './outbox.js'
import type { Changes, PendingBatch } from './pending-batch.js'
import { entryOfOp } from './replay.js'

/** One of the app's operations that took effect. */
export interface LogEntry {
  /** What its write resolved with. It is the same on every device. */
  id: string
  /** An operation's full name, or a collection's followed by `:put`, `:update` or `:delete`. */
  name: string
  /** The operation's data: a row, a patch or a key for a write to a collection. */
  data: Row
  /** Who wrote it, as every peer has checked. */
  memberId: string
  /** On which of their devices. */
  deviceId: string
  /** By its author's clock. */
  time: number
}

/** Which entries of the log to give. */
export interface LogQuery {
  /** Only those that this member wrote. */
  memberId?: string
  /** Only those that this device wrote. */
  deviceId?: string
  /** Only this operation, by its short or full name. */
  name?: string
  /** The id of the last entry of the page before. */
  after?: string
  /** How many to give at most. */
  limit?: number
  /** The latest first. */
  reverse?: boolean
}

/** What `log.news()` gives. */
export interface LogNews {
  /** Those that the given cursor did not cover, in the order of the log. */
  entries: LogEntry[]
  /** For the next call. It is text, and holds on every device of the space. */
  cursor: string
}

interface Item extends Owner {
  id: string
  op: Operation
  /** Its position in its batch. */
  at: number
}

function itemsOf(owner: Owner, id: string, at: number, parts: Operation[]): Item[] {
  return parts.map((op, part) => ({ ...owner, id: partId(id, part), op, at }))
}

/** Reads the history of a space from its journal, followed by the previews and the outbox. */
export class JournalReader {
  readonly #outbox: Outbox
  readonly #rules: Rules
  readonly #me: Owner

  constructor(outbox: Outbox, rules: Rules, me: Owner) {
    this.#outbox = outbox
    this.#rules = rules
    this.#me = me
  }

  async get(id: string): Promise<LogEntry | null> {
    const found = await this.#locate(id)
    return found && this.#describe(found.items[found.offset])
  }

  async list(query: LogQuery): Promise<LogEntry[]> {
    const { memberId, deviceId, name, limit = Infinity } = query
    const entries: LogEntry[] = []
    if (limit === 0) return entries
    for await (const items of this.#pages(query)) {
      for (const item of items) {
        if (memberId !== undefined && item.member !== memberId) continue
        if (deviceId !== undefined && item.device !== deviceId) continue
        if (name !== undefined && item.op.name !== name) continue
        if (entries.push(this.#describe(item)) >= limit) return entries
      }
    }
    return entries
  }

  /** All that `text` does not cover, in the order of the log, and the cursor that covers it. */
  async news(text: unknown): Promise<LogNews> {
    const cursor = parseCursor(text)
    const disk = this.#outbox.overlay.parent
    const early = toMap(cursor.origins)
    const entries: LogEntry[] = []
    const add = (items: Item[]): void => {
      for (const item of items) {
        const [tag, seq] = item.id.split('.')
        if (Number(seq) > (early.get(tag) ?? 0)) entries.push(this.#describe(item))
      }
    }
    const covered = await readNews(disk, cursor, (entry) => add(this.#itemsIn(entry)))
    // The cursor would cover an operation that fails here, though the log may yet accept it.
    const { previews: shown, groups } = this.#outbox
    const failing = shown.findIndex(({ effects }) => effects.includes(null))
    const previews = failing === -1 ? shown : shown.slice(0, failing)
    add(this.#pending(undefined, previews))

    // Once the log has an operation, the length of its writer covers it.
    const logged = await disk.getMany(cursor.origins.map(({ name }) => KEY.highest(name)))
    const origins = toMap(
      cursor.origins.filter(({ length }, i) => !logged[i] || decode(uint, logged[i]) < length)
    )
    for (const { tag, seq, ops } of [...previews, ...groups])
      origins.set(tag, Math.max(seq + ops.length - 1, origins.get(tag) ?? 0))
    return { entries, cursor: formatCursor({ ...covered, origins: toLengths(origins) }) }
  }

  /** The operations that changed a row, oldest first. */
  async history(rowKey: string): Promise<LogEntry[]> {
    const disk = this.#outbox.overlay.parent
    const prefix = KEY.history(rowKey)
    const places = new Map<number, Set<number>>()
    const add = (index: number, at: number): unknown =>
      places.set(index, (places.get(index) ?? new Set<number>()).add(at))
    const births = [birthOf(await read(disk, rowKey))]
    for (const [key, value] of await disk.scan(under(prefix))) {
      if (key.length !== prefix.length + 12) continue
      add(readOrdinal(key, prefix.length), readOrdinal(key))
      if (value.length > 1) births.push(toBinary(value))
    }
    for (const birth of births) {
      const found = birth ? await this.#locate(birth) : null
      if (found && found.index !== null) add(found.index, found.items[found.offset].at)
    }
    const items: Item[] = []
    for (const [index, positions] of [...places].toSorted(([a], [b]) => a - b)) {
      for (const item of await this.#items(index)) if (positions.has(item.at)) items.push(item)
    }
    const pending = this.#pending((changes) => changes.has(rowKey))
    const isElsewhere = ({ op }: Item): boolean => (this.#rules.rowOf(op) ?? rowKey) !== rowKey
    // A transaction's other writes have the same place in the log.
    return items
      .concat(pending)
      .filter((item) => !isElsewhere(item))
      .map((item) => this.#describe(item))
  }

  async *#pages({
    memberId,
    deviceId,
    name,
    after,
    reverse = false
  }: LogQuery): AsyncGenerator<Item[]> {
    const turn = (items: Item[]): Item[] => (reverse ? items.toReversed() : items)
    const prefix =
      name !== undefined
        ? KEY.feed('name', name)
        : deviceId !== undefined
          ? KEY.feed('device', deviceId)
          : KEY.feed(memberId === undefined ? 'any' : 'member', memberId ?? '')
    let past: number | null = null

    if (after !== undefined) {
      const cursor = await this.#locate(after)
      if (!cursor)
        throw CeroError.NOT_FOUND('after is not the id of an entry in the log', { field: 'after' })
      const { items, offset, index } = cursor
      yield reverse ? turn(items.slice(0, offset)) : items.slice(offset + 1)
      if (index === null && !reverse) return
      past = index
    } else if (reverse) {
      yield turn(this.#pending())
    }
    for await (const index of readFeed(this.#outbox.overlay.parent, prefix, past, reverse)) {
      yield turn(await this.#items(index))
    }
    if (!reverse) yield this.#pending()
  }

  /** `index` is null for an operation that is pending. */
  async #locate(
    id: string
  ): Promise<{ items: Item[]; offset: number; index: number | null } | null> {
    const parsed = parseOpId(id)
    if (!parsed) return null
    for (const index of [null, await entryOfOp(this.#outbox.overlay, parsed.tag, parsed.seq)]) {
      const items = index === null ? this.#pending() : await this.#items(index)
      const offset = items.findIndex((item) => item.id === id)
      if (offset !== -1) return { items, offset, index }
    }
    return null
  }

  async #items(index: number): Promise<Item[]> {
    const [record] = await this.#outbox.overlay.getMany([KEY.journal(index)])
    if (!record) throw CeroError.CORRUPT('The journal is damaged')
    return this.#itemsIn(decode(journal, record))
  }

  #itemsIn(entry: Journal): Item[] {
    if (entry.plain.length === 0) return []
    const { origin, seq, ops } = decode(batch, entry.plain)
    const owner = { member: toId(entry.member), device: toId(entry.device) }
    const tag = tagOf(owner.member, owner.device, origin)
    const skipped = new Set(entry.skipped)
    const migrated = new Map(entry.migrated.map(({ at, ops: parts }) => [at, parts]))
    return ops.flatMap((written, at) => {
      if (skipped.has(at)) return []
      const parts = migrated.get(at) ?? this.#rules.partsOf(written)
      return itemsOf(owner, idOf(tag, seq + at), at, parts)
    })
  }

  #pending(
    wanted: (changes: Changes) => boolean = () => true,
    previews = this.#outbox.previews
  ): Item[] {
    const itemsIn = ({ tag, seq, ops, effects }: PendingBatch, owner: Owner): Item[] =>
      ops.flatMap((op, at) => {
        const changes = effects[at]
        if (!changes || !wanted(changes)) return []
        return itemsOf(owner, idOf(tag, seq + at), at, this.#rules.partsOf(op))
      })
    return [
      ...previews.flatMap((one) =>
        itemsIn(one, { member: one.author.memberId, device: one.author.deviceId })
      ),
      ...this.#outbox.groups.flatMap((group) => itemsIn(group, this.#me))
    ]
  }

  #describe({ id, op, member, device }: Item): LogEntry {
    const data = this.#rules.describe(op) ?? {}
    return { id, name: op.name, data, memberId: member, deviceId: device, time: op.time }
  }
}
