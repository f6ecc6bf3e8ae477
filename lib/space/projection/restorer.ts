import { EMPTY, toBinary, toHex, toId } from '../../base/bytes.js'
import { decode, encode, text, tryDecode, uint } from '../../base/encoding.js'
import { CeroError, type ErrorCode } from '../../base/errors.js'
import { isBuiltIn } from '../../schema/spec-data.js'
import { ordinal, under, type Writes } from '../../store/keyspace.js'
import { Layer, read, scanPages, type Disk } from '../../store/layer.js'
import { prepare, type Condenser, type Operation } from '../../store/operation.js'
import { pack } from '../../store/stored-row.js'
import { TableWriter } from '../../store/table-writer.js'
import { countKey, rowKey } from '../../store/tables.js'
import {
  batch,
  batchIdOf,
  CLOSE_VOLUME,
  idOf,
  parseOpId,
  tagOf,
  type LogBlock
} from '../log/blocks.js'
import type { Snapshot } from '../log/history.js'
import { CHUNK } from './applied-log.js'
import * as layout from './layout.js'
import { JOURNAL, KEY, type Failure, type Journal, type Position } from './layout.js'
import type { Group } from './outbox.js'
import {
  ENGINE_OPS,
  entryOfOp,
  needsUpgrade,
  PRESENT,
  Replay,
  toFailure,
  type ReplayContext
} from './replay.js'
import { failuresPage, pagesOf, snapshotPage, type SnapshotPage } from './snapshot-pages.js'
import { noteUndelivered, type Delivery } from './undelivered.js'
import { readWithdrawals, WithdrawalCheck } from './withdrawals.js'

export interface RestorerContext extends ReplayContext {
  condenser?: Condenser
  /** What opens a snapshot's pages. Null if this device lacks its epoch. */
  openerOf(snapshot: Snapshot): ((page: Uint8Array) => Uint8Array | null) | null
  /** Null if there are no others, who could refuse the log's snapshot. */
  ownDelivery(): Delivery | null
}

const NO_MARK = encode(layout.mark, { at: 0, from: 0 })

/** An entry as a batch in the clear, in which just the operations that took effect do so again. */
function blockOf({ plain, skipped, ...entry }: Journal): LogBlock {
  const held = decode(batch, plain)
  const ops = held.ops.map((op, i) => (skipped.includes(i) ? { ...op, name: CLOSE_VOLUME } : op))
  const sealed = encode(batch, { ...held, ops })
  return { ...entry, previous: EMPTY, role: 'owner', cutoff: 0, epoch: EMPTY, sealed }
}

/**
 * Starts the rows from a snapshot. A device that cannot use it, since its app is older or it lacks
 * the key, saves its own rows as pages and starts from those.
 */
export class Restorer {
  readonly #context: RestorerContext
  readonly #disk: Disk

  constructor(context: RestorerContext) {
    this.#context = context
    this.#disk = context.disk
  }

  canUse(snapshot: Snapshot): boolean {
    return snapshot.version <= this.#context.rules.version && !!this.#context.openerOf(snapshot)
  }

  /**
   * To be called before rows that go back behind the snapshot are cleared. Gives what has to be
   * stored in that same commit, and the groups of the outbox that it ends.
   */
  async leave(snapshot: Snapshot, position: Position): Promise<{ writes: Writes; ended: Group[] }> {
    if (!this.canUse(snapshot)) await this.#saveOwn(snapshot, position)
    const { outbox, marks } = this.#context
    const withdrawn = outbox.withdrawn
    const writes: [string, Uint8Array | null][] = []
    const ended = new Set<Group>()
    const failed: Failure[] = []
    for await (const { id, code } of this.#failuresIn(snapshot)) {
      const failure =
        !marks.has(id) && !withdrawn.has(id) && (await this.#failureOf(id, code, ended))
      if (!failure) continue
      failed.push(failure)
      writes.push([KEY.notice(id), encode(layout.failure, failure)])
    }
    const delivered = this.#context.ownDelivery()
    const undelivered = delivered
      ? await noteUndelivered(this.#disk, snapshot, delivered, failed)
      : []
    return {
      writes: [...writes, ...undelivered, ...Array.from(ended, ({ key }) => [key, null] as const)],
      ended: [...ended]
    }
  }

  /** Fills rows that are empty. Tells whether they are this device's own, and not the snapshot's. */
  async load(snapshot: Snapshot): Promise<boolean> {
    const { rules, openerOf } = this.#context
    const open = openerOf(snapshot)
    const saved = await read(this.#disk, KEY.ownVersion)
    const isNewer = snapshot.version > rules.version
    const isOwn = !open || (isNewer && saved !== null)
    const version = isOwn ? decode(uint, saved ?? encode(uint, 0)) : snapshot.version

    const check = new WithdrawalCheck(await readWithdrawals(this.#disk), isOwn ? snapshot : null)
    let layer = new Layer(this.#disk)
    let [bytes, count] = [0, 0]
    if (isNewer) layer.set(KEY.behind, PRESENT, null)
    for await (const sealed of isOwn ? this.#ownPages(saved !== null) : snapshot.pages()) {
      const plain = isOwn ? sealed : open(sealed)
      const page = plain && tryDecode(snapshotPage, plain)
      if (page) {
        if (!isOwn) check.page(page)
        await this.#take(layer, page, version, `${toHex(snapshot.id).slice(0, 24)}.${count++}`)
      }
      bytes += sealed.length
      if (layer.changes.size < CHUNK.changes && bytes < CHUNK.bytes) continue
      await this.#disk.commit(layer.writes())
      ;[layer, bytes] = [new Layer(this.#disk), 0]
    }
    for await (const page of snapshot.failures()) {
      for (const { id, code } of tryDecode(failuresPage, page) ?? []) {
        check.failure(id)
        layer.set(KEY.refused(id), encode(text, code), null)
      }
    }
    await this.#disk.commit(
      [...layer.writes(), ...check.writes()],
      isOwn ? [] : [under(KEY.ownVersion)]
    )
    return isOwn
  }

  /** The groups of the outbox that the rows hold already. */
  async applied(): Promise<Group[]> {
    const { groups } = this.#context.outbox
    const highest = await this.#disk.getMany(groups.map(({ tag }) => KEY.highest(tag)))
    return groups.filter(({ seq, ops }, i) => {
      const stored = highest[i]
      return stored !== null && decode(uint, stored) >= seq + ops.length - 1
    })
  }

  /** A batch that the snapshot's author could not open counts as each operation of this device's in it. */
  async *#failuresIn(snapshot: Snapshot): AsyncGenerator<{ id: string; code: string }> {
    const { me } = this.#context
    const batches = new Map<string, string>()
    for await (const page of snapshot.failures()) {
      for (const failure of tryDecode(failuresPage, page) ?? []) {
        if (parseOpId(failure.id)) yield failure
        else batches.set(failure.id, failure.code)
      }
    }
    for await (const records of batches.size > 0
      ? scanPages(this.#disk, JOURNAL, CHUNK.entries)
      : []) {
      for (const entry of records.map(([, record]) => decode(layout.journal, record))) {
        const code = batches.get(batchIdOf(entry))
        if (!code || entry.plain.length === 0 || toId(entry.device) !== me.device) continue
        const { origin, seq, ops } = decode(batch, entry.plain)
        const tag = tagOf(me.member, me.device, origin)
        for (const [at, { name }] of ops.entries())
          if (!ENGINE_OPS.includes(name)) yield { id: idOf(tag, seq + at), code }
      }
    }
  }

  /** Null unless it is an operation of this device's, whose author may have taken it for applied. */
  async #failureOf(id: string, code: string, ended: Set<Group>): Promise<Failure | null> {
    const { outbox, me } = this.#context
    const known = await read(this.#disk, KEY.failed(id))
    const parsed = parseOpId(id)
    if (known || !parsed) return known && decode(layout.failure, known)
    const { tag, seq } = parsed
    const cause =
      code === 'PERMISSION_DENIED'
        ? CeroError.PERMISSION_DENIED('Its author had no right to write this where it was ordered')
        : new CeroError(code as ErrorCode, 'This write failed where it was ordered')
    const group = outbox.groups.find((one) => one.tag === tag && one.ops[seq - one.seq])
    if (group) {
      // The origin of a void batch keeps its number, so nothing else shows that it has had its turn.
      if (code === 'PERMISSION_DENIED') ended.add(group)
      return toFailure(group.origin, seq, group.ops[seq - group.seq], cause)
    }
    const index = await entryOfOp(new Layer(this.#disk), tag, seq)
    const record = index === null ? null : await read(this.#disk, KEY.journal(index))
    const entry = record && decode(layout.journal, record)
    const held = entry && entry.plain.length > 0 ? decode(batch, entry.plain) : null
    const op = held?.ops[seq - held.seq]
    const isMine = held && idOf(tagOf(me.member, me.device, held.origin), seq) === id
    return held && op && isMine ? toFailure(held.origin, seq, op, cause) : null
  }

  /** The rows without the entries that the snapshot lacks. The log has those again, perhaps with other stamps. */
  async #rowsUnder(snapshot: Snapshot, { length, undoable }: Position): Promise<Layer> {
    const records = await this.#disk.scan({ gte: KEY.journal(undoable), lt: KEY.journal(length) })
    const recent = records.map(([, value]) => decode(layout.journal, value))
    const isHeld = (entry: Journal): boolean => snapshot.holds(entry.writer, entry.length)
    const first = recent.findIndex((entry) => !isHeld(entry))
    const replay = new Replay({ ...this.#context, unseal: ({ sealed }) => sealed })
    if (first === -1) return replay.layer
    await replay.undo(undoable + first, length)
    for (const [i, entry] of [...recent.entries()].slice(first)) {
      if (isHeld(entry) && entry.plain.length > 0)
        await replay.apply(blockOf(entry), undoable + i, false, false)
    }
    return replay.layer
  }

  /** Entries that a takeover had confirmed cannot be undone, and so stay in the rows though the snapshot lacks them. */
  async #markUndecided(rows: Layer, snapshot: Snapshot, { undoable }: Position): Promise<void> {
    const { me } = this.#context
    const range = { gte: JOURNAL.gte, lt: KEY.journal(undoable) }
    for await (const records of scanPages(this.#disk, range, CHUNK.entries)) {
      for (const [, record] of records) {
        const { writer, length, device, plain } = decode(layout.journal, record)
        if (plain.length === 0 || toId(device) !== me.device || snapshot.holds(writer, length))
          continue
        const { origin, seq } = decode(batch, plain)
        const key = KEY.decided(tagOf(me.member, me.device, origin))
        if (!(await read(rows, key))) rows.set(key, encode(uint, seq - 1), null)
      }
    }
  }

  async #saveOwn(snapshot: Snapshot, position: Position): Promise<void> {
    const { rules, condenser } = this.#context
    const rows = await this.#rowsUnder(snapshot, position)
    await this.#markUndecided(rows, snapshot, position)
    await this.#disk.commit([], [under(KEY.ownVersion)])
    let count = 0
    for await (const page of pagesOf(rows, condenser))
      await this.#disk.commit([[KEY.ownVersion + ordinal(count++), encode(snapshotPage, page)]])
    await this.#disk.commit([[KEY.ownVersion, encode(uint, rules.version)]])
  }

  async *#ownPages(isSaved: boolean): AsyncGenerator<Uint8Array> {
    for (let index = 0; isSaved; index++) {
      const [page] = await this.#disk.getMany([KEY.ownVersion + ordinal(index)])
      if (!page) return
      yield page
    }
  }

  async #take(layer: Layer, page: SnapshotPage, version: number, id: string): Promise<void> {
    if (page.type === 'cancelled') {
      for (const one of page.ids) layer.set(KEY.cancelled(one), NO_MARK, null)
    } else if (page.type !== 'rows') {
      const keyOf = page.type === 'origins' ? KEY.highest : KEY.seen
      for (const { name, value } of page.items) layer.set(keyOf(name), encode(uint, value), null)
    } else if (isBuiltIn(page.table)) {
      const table = { name: page.table }
      const counted = await read(layer, countKey(table))
      const count = (counted ? decode(uint, counted) : 0) + page.rows.length
      layer.set(countKey(table), encode(uint, count), null)
      for (const { key, bytes } of page.rows)
        layer.set(rowKey(table, toBinary(key)), pack({}, bytes), null)
    } else await this.#takeRows(layer, page, version, id)
  }

  /** They go through the app's spec and migrations of today. One that those refuse is left out. */
  async #takeRows(
    layer: Layer,
    { table, rows }: Extract<SnapshotPage, { type: 'rows' }>,
    version: number,
    id: string
  ): Promise<void> {
    const { rules } = this.#context
    const ops = rows.map(({ bytes }): Operation => ({ name: table, version, time: 0, data: bytes }))
    const plans = await prepare({ plan: (op) => rules.restore(op) }, ops, layer)
    for (const [i, plan] of plans.entries()) {
      const author = { memberId: rows[i].creator ?? '', deviceId: '', role: 'owner' as const }
      const tx = new TableWriter(layer, '', rows[i].revision)
      try {
        await plan?.run({ tx, author, id: `${id}.${i}`, time: 0 })
        layer.merge(tx.source.changes)
      } catch (error) {
        if (this.#disk.fault) throw this.#disk.fault
        if (needsUpgrade(error)) layer.set(KEY.behind, PRESENT, null)
      }
      if (!plan) layer.set(KEY.behind, PRESENT, null)
    }
  }
}
