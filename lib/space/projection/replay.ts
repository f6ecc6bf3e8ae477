import { EMPTY, equals, fromBinary, toBinary, toId } from '../../base/bytes.js'
import { decode, encode, text, tryDecode, uint } from '../../base/encoding.js'
import { CeroError, toCeroError } from '../../base/errors.js'
import type { Owner } from '../../membership/entry.js'
import { toRole } from '../../membership/roles.js'
import { ordinal, readOrdinal, under } from '../../store/keyspace.js'
import { Layer, read, type Disk, type Source } from '../../store/layer.js'
import { execute, prepare, type Operation, type Plan, type Rules } from '../../store/operation.js'
import { birthOf, hasBirth } from '../../store/stored-row.js'
import {
  batch,
  batchIdOf,
  cancel,
  CANCEL,
  CLOSE_VOLUME,
  idOf,
  MAX_SEQ,
  tagOf,
  type Batch,
  type LogBlock,
  type SealedBatch
} from '../log/blocks.js'
import { addToFeeds } from './feeds.js'
import * as layout from './layout.js'
import { KEY, type Failure, type Journal, type Mark, type Undo } from './layout.js'
import type { Group, Outbox } from './outbox.js'
import type { Changes } from './pending-batch.js'

export interface ReplayContext {
  disk: Disk
  rules: Rules
  me: Owner
  outbox: Outbox
  /** By id: the operations that their authors withdrew. */
  marks: Map<string, Mark>
  /** The batch in the clear. Null if it is garbage, and undefined if its key is missing. */
  unseal(block: SealedBatch): Uint8Array | null | undefined
}

interface OpenedBatch extends Batch, Owner {
  plain: Uint8Array
  tag: string
  mine: boolean
}

/** The engine's own operations, which have no rule. */
export const ENGINE_OPS = [CANCEL, CLOSE_VOLUME]
export const PRESENT = Uint8Array.of(1)

export function toFailure(origin: Uint8Array, seq: number, op: Operation, cause: unknown): Failure {
  const { code, message, details } = toCeroError(cause)
  let json = '{}'
  try {
    json = JSON.stringify(details)
  } catch {
    // A handler may put anything there. The code and the message still tell the story.
  }
  return { origin, seq, op, code, message, details: json, node: null }
}

export const notSeated = (): CeroError =>
  CeroError.PERMISSION_DENIED('This device had no right to write here', { reason: 'removed' })

/** Applies a run of log entries to a layer, which the projection then commits whole. */
export class Replay {
  readonly layer: Layer
  /** The groups that are still pending after the entries so far. */
  pending: Group[]
  /** True while the layer holds just what the overlay foresaw, so the overlay is still right. */
  foreseen = true
  /** Whether anything came in that someone else wrote. */
  foreign = false
  failures = false
  /** A cancellation asks for a replay from here. */
  redo: number | null = null
  readonly marks = new Map<string, Mark>()
  readonly #context: ReplayContext
  readonly #authors = new Map<string, Owner & { tag: string }>()

  constructor(context: ReplayContext) {
    this.#context = context
    this.layer = new Layer(context.disk)
    this.pending = context.outbox.groups
  }

  async undo(from: number, to: number): Promise<void> {
    this.foreseen = false
    const range = { gte: KEY.undo(from), lt: KEY.undo(to), reverse: true }
    const records = await this.#context.disk.scan(range)
    if (records.length !== to - from) throw CeroError.CORRUPT('An undo record is missing')
    for (const [at, record] of records) {
      for (const { key, before } of decode(layout.undo, record)) {
        this.layer.set(key, before, null)
      }
      this.layer.set(at, null, null)
    }
  }

  /** False if the entry was not applied, because an earlier one has to be replayed first. */
  async apply(
    block: LogBlock,
    index: number,
    undoable: boolean,
    inherited: boolean
  ): Promise<boolean> {
    // The entry may end a preview, and the outbox's effects may rest on one.
    if (this.#context.outbox.previews.length > 0) this.foreseen = false
    const entry = new Layer(this.layer)
    const { digest, writer, length, member, device } = block
    const journal: Journal = {
      digest,
      writer,
      length,
      member,
      device,
      plain: EMPTY,
      skipped: [],
      migrated: []
    }
    const plain = this.#context.unseal(block)
    const opened = plain ? this.#open(block, plain) : null

    if (opened) {
      if (!(await this.#cancel(entry, block, opened, index))) return false
      await this.#run(entry, block, opened, journal, index, inherited)
    } else if (plain === undefined) {
      const locked = KEY.locked(toId(block.epoch))
      if (!(await read(entry, locked))) entry.set(locked, encode(uint, index), null)
      if (block.role && block.role !== 'reader')
        entry.set(KEY.unread, PRESENT, await read(entry, KEY.unread))
      // Its author may learn that only from a snapshot, and its operations cannot be named.
      else entry.set(KEY.refused(batchIdOf(block)), encode(text, 'PERMISSION_DENIED'), null)
    }
    const seen = KEY.seen(toId(writer))
    entry.set(seen, encode(uint, length), await read(entry, seen))
    entry.set(KEY.journal(index), encode(layout.journal, journal), null)

    this.layer.merge(entry.changes)
    if (!undoable) return true
    const undo: Undo = []
    entry.changes.forEach(({ before }, key) => undo.push({ key, before }))
    this.layer.set(KEY.undo(index), encode(layout.undo, undo), null)
    return true
  }

  #open(block: LogBlock, plain: Uint8Array): OpenedBatch | null {
    const decoded = tryDecode(batch, plain)
    if (!decoded || decoded.seq < 1 || decoded.seq > MAX_SEQ) return null
    const { origin, seq, ops } = decoded
    const { member, device, tag } = this.#authorOf(block, origin)
    const mine = member === this.#context.me.member && device === this.#context.me.device
    return { origin, seq, ops, member, device, plain, mine, tag }
  }

  /** Most batches have the author and the origin of one that came just before. */
  #authorOf(block: LogBlock, origin: Uint8Array): Owner & { tag: string } {
    const name = toBinary(block.writer) + toBinary(origin)
    let author = this.#authors.get(name)
    if (!author) {
      const [member, device] = [toId(block.member), toId(block.device)]
      author = { member, device, tag: tagOf(member, device, origin) }
      this.#authors.set(name, author)
    }
    return author
  }

  #isCancelled(id: string): boolean {
    return this.#context.marks.has(id) || this.marks.has(id)
  }

  async #cancel(entry: Layer, block: LogBlock, opened: OpenedBatch, at: number): Promise<boolean> {
    for (const op of opened.ops) {
      for (const { origin, seq } of (op.name === CANCEL && tryDecode(cancel, op.data)) || []) {
        const tag = tagOf(opened.member, opened.device, origin)
        const id = idOf(tag, seq)
        if (seq > MAX_SEQ || this.#isCancelled(id)) continue
        const target = await this.#find(tag, seq)
        const applied = target?.applied ? target : null
        // The removed may withdraw only what their remover had not seen.
        if (applied && block.role === null) {
          const { writer, length } = applied.journal
          if (!equals(writer, block.writer) || length <= block.cutoff) continue
        }
        const mark = { at, from: target?.index ?? at }
        this.marks.set(id, mark)
        this.layer.set(KEY.cancelled(id), encode(layout.mark, mark), null)
        if (applied) this.redo = Math.min(this.redo ?? at, applied.index)
        const failed = opened.mine ? await read(entry, KEY.failed(id)) : null
        if (failed) this.layer.set(KEY.failed(id), null, failed)
      }
    }
    return this.redo === null
  }

  async #find(
    tag: string,
    seq: number
  ): Promise<{ index: number; journal: Journal; applied: boolean } | null> {
    const index = await entryOfOp(this.layer, tag, seq)
    const record = index === null ? null : await read(this.layer, KEY.journal(index))
    if (index === null || !record) return null
    const journal = decode(layout.journal, record)
    const held = journal.plain.length > 0 ? decode(batch, journal.plain) : null
    const at = held ? seq - held.seq : -1
    const applied = !!held && at >= 0 && at < held.ops.length && !journal.skipped.includes(at)
    return { index, journal, applied }
  }

  /** Takes the batch out of the outbox, and gives what it did there if that still holds. */
  #settle(block: LogBlock, opened: OpenedBatch, repeats: boolean): Changes[] | null {
    const end = opened.seq + opened.ops.length
    const covers = (group: Group): boolean =>
      group.tag === opened.tag && group.seq >= opened.seq && group.seq + group.ops.length <= end
    const settled = opened.mine ? this.pending.filter(covers) : []
    const effects = settled.flatMap((group) => group.effects).filter((effect) => effect !== null)
    this.foreign ||= !opened.mine
    this.foreseen &&=
      !repeats &&
      block.role === this.#context.outbox.role &&
      effects.length === opened.ops.length &&
      settled.every((group, i) => group === this.pending[i]) &&
      opened.ops.every((op) => op.version === this.#context.rules.version)
    for (const group of settled) this.layer.set(group.key, null, null)
    if (settled.length > 0) this.pending = this.pending.filter((group) => !covers(group))
    return this.foreseen ? effects : null
  }

  /** Where to start a batch that the rows have already. If it is void, its author has to hear of that. */
  async #firstUndecided(
    entry: Layer,
    { role }: LogBlock,
    { tag, seq, ops }: OpenedBatch,
    first: number
  ): Promise<number> {
    const stored = await read(entry, KEY.decided(tag))
    const [decided, last] = [stored && decode(uint, stored), seq + ops.length - 1]
    if (decided === null || decided >= last) return first
    if (!role) return Math.max(0, decided + 1 - seq)
    entry.set(KEY.decided(tag), encode(uint, last), stored)
    return first
  }

  #fail(entry: Layer, id: string, isMine: boolean, failure: Failure): void {
    entry.set(KEY.refused(id), encode(text, failure.code), null)
    if (!isMine) return
    entry.set(KEY.failed(id), encode(layout.failure, failure), null)
    this.failures = true
  }

  async #run(
    entry: Layer,
    block: LogBlock,
    opened: OpenedBatch,
    journal: Journal,
    index: number,
    inherited: boolean
  ): Promise<void> {
    const { disk, rules } = this.#context
    const { tag, ops } = opened
    const stored = await read(entry, KEY.highest(tag))
    // An origin's operations are logged in order, so one number tells which have had their turn.
    let first = Math.max(0, (stored ? decode(uint, stored) : 0) + 1 - opened.seq)
    if (first > 0 && opened.mine) first = await this.#firstUndecided(entry, block, opened, first)
    const effects = this.#settle(block, opened, first > 0)
    if (first >= ops.length) return

    const role = block.role && toRole(block.role)
    const plans: (Plan | null)[] = effects || !role ? [] : await prepare(rules, ops, entry)
    const author = { memberId: opened.member, deviceId: opened.device, role: role ?? 'reader' }
    const names = new Set<string>()
    for (const [i, op] of ops.entries()) {
      let changes = effects?.[i]
      const id = changes ? '' : idOf(tag, opened.seq + i)
      if (!changes && i >= first && !ENGINE_OPS.includes(op.name) && !this.#isCancelled(id)) {
        const outcome = role
          ? await execute(plans[i], entry, author, id, op.time)
          : ({ status: 'failed', error: notSeated() } as const)
        if (disk.fault) throw disk.fault
        if (outcome.status === 'applied') changes = outcome.tx.source.changes
        else if (outcome.status === 'unknown' || needsUpgrade(outcome.error)) {
          if (op.version >= rules.version)
            entry.set(KEY.behind, PRESENT, await read(entry, KEY.behind))
        } else if (!(inherited && op.version !== rules.version)) {
          const failure = toFailure(opened.origin, opened.seq + i, op, outcome.error)
          const node = { writer: block.writer, length: block.length }
          this.#fail(entry, id, opened.mine, { ...failure, node })
        } else if (!role) {
          // It is void in every version, and its author may go by a snapshot's list of failures.
          entry.set(KEY.refused(id), encode(text, 'PERMISSION_DENIED'), null)
        }
      }
      if (!changes) {
        journal.skipped.push(i)
        continue
      }
      entry.merge(changes)
      const replacement = plans[i]?.replacement
      if (replacement) journal.migrated.push({ at: i, ops: replacement })
      const parts = rules.partsOf(op)
      if (parts.length === 0) continue
      if (op.version > rules.version) entry.set(KEY.newer, PRESENT, await read(entry, KEY.newer))
      for (const { name } of replacement ?? parts) names.add(name)
      noteHistory(entry, changes, index, i)
    }

    if (journal.skipped.length < ops.length) journal.plain = opened.plain
    if (!role) return
    entry.set(KEY.highest(tag), encode(uint, opened.seq + ops.length - 1), stored)
    entry.set(KEY.origin(tag, opened.seq + first) + ordinal(index), PRESENT, null)
    if (names.size === 0) return
    const feeds = [
      KEY.feed('any', ''),
      KEY.feed('member', opened.member),
      KEY.feed('device', opened.device)
    ]
    for (const name of names) feeds.push(KEY.feed('name', name))
    await addToFeeds(entry, feeds, index)
  }
}

/** A new row names its birth itself. Whatever ends the row takes that over. */
function noteHistory(entry: Layer, changes: Changes, index: number, at: number): void {
  changes.forEach(({ value, before }, key) => {
    if (key[0] !== 'r' || (!before && hasBirth(value))) return
    const birth = birthOf(before)
    const ended = birth && birth !== birthOf(value) ? fromBinary(birth) : PRESENT
    entry.set(KEY.history(key) + ordinal(index) + ordinal(at), ended, null)
  })
}

export function needsUpgrade(error: unknown): boolean {
  return CeroError.isCeroError(error) && error.code === 'UPGRADE_REQUIRED'
}

/** The only entry that can hold this operation. */
export async function entryOfOp(source: Source, tag: string, seq: number): Promise<number | null> {
  const range = { gte: KEY.origin(tag, 0), lt: under(KEY.origin(tag, seq)).lt }
  const [found] = await source.scan({ ...range, reverse: true, limit: 1 })
  return found ? readOrdinal(found[0]) : null
}
