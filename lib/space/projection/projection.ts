// The projection is the rows that follow from the history, with the outbox's writes on top. The
// follower runs it when the history changes.
import type { Topics } from '../../async/hub.js'
import { ReadWriteLock, Queue } from '../../async/queue.js'
import { alloc, equals, fromUtf8 } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import { decode, encode, tryDecode, uint } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Role } from '../../membership/roles.js'
import type { Bounds } from '../../schema/model-types.js'
import { ChangedRows } from '../../store/changed-rows.js'
import { under, type Keyspace, type Writes } from '../../store/keyspace.js'
import { Disk, read, type Source } from '../../store/layer.js'
import type { Operation, Written } from '../../store/operation.js'
import { Tables } from '../../store/tables.js'
import { NO_DIGEST } from '../log/blocks.js'
import { Reordered, type BatchLog, type Snapshot } from '../log/history.js'
import { CHUNK, isNext, UNDO_MARGIN, type AppliedLog } from './applied-log.js'
import * as layout from './layout.js'
import { DERIVED, KEY, type Position, type Start } from './layout.js'
import { Outbox, type Group } from './outbox.js'
import type { PendingBatch } from './pending-batch.js'
import type { Preview } from './previews.js'
import type { Replay } from './replay.js'
import { Restorer, type RestorerContext } from './restorer.js'
import { stageReplay } from './stage-replay.js'

export interface RowNews {
  foreign: boolean
  failures: boolean
  /** Only the overlay has grown, and the rows reflect as much of the log as before. */
  isPending?: boolean
}

export interface ProjectionHost extends Omit<RestorerContext, 'disk' | 'outbox' | 'marks'> {
  log: BatchLog
  /** What this device writes as. Null if it may not. */
  role(): Role | null
  isClosing(): boolean
  /** Called after every commit. */
  changed(topics: Topics, news: RowNews): void
}

/** How often in a row the log may change under a reader before it counts as damaged. */
const RETRIES = 100
const NO_START: Start = { id: alloc(32), length: 0, digest: NO_DIGEST, isOwn: false }
/** Cancellations outlast a new start: finding each of them again would mean starting over again. */
const CANCELLED = under(KEY.cancelled(''))
const BUT_CANCELLED = [
  { ...DERIVED, lt: CANCELLED.gte },
  { ...DERIVED, gte: CANCELLED.lt }
]
const NO_NEWS = { foreign: false, failures: false }
const PENDING = { ...NO_NEWS, isPending: true }
const FOREIGN = { foreign: true, failures: false }

/**
 * The rows are `current` when they can be read. While they are `replaying` they are out of step with
 * the overlay or with what was read before, and subscribers have yet to hear of `topics`.
 * `reorders` is the log's count when the target of the replay was last set.
 */
type State =
  { name: 'current' } | { name: 'replaying'; topics: ChangedRows | null; reorders: number }

const replaying = (topics: ChangedRows | null, reorders = -1): State => ({
  name: 'replaying',
  topics,
  reorders
})

function topicsOf(batches: PendingBatch[]): ChangedRows {
  const topics = new ChangedRows().add('log')
  for (const { effects } of batches) for (const effect of effects) if (effect) topics.note(effect)
  return topics
}

/** The rows of a space: the log as far as it has been applied, with the outbox on top. */
export class Projection {
  readonly outbox: Outbox
  readonly disk: Disk
  position: Position
  /** Whether the log holds operations that this build does not know. */
  behind = false
  readonly #host: ProjectionHost
  readonly #context: RestorerContext
  readonly #restorer: Restorer
  #start = NO_START
  /** Whatever changes rows takes its turn here. Reads wait only while a commit is under way. */
  readonly #turns = new Queue()
  readonly #lock = new ReadWriteLock()
  /** Where the next step has to replay from. */
  #redo = Infinity
  #state: State = replaying(new ChangedRows())
  /** Counts the changes of the rows. */
  #commits = 0

  constructor(keys: Keyspace, host: ProjectionHost) {
    this.#host = host
    this.disk = new Disk(keys)
    this.outbox = new Outbox(this.disk, host.rules, host.me)
    this.#context = { ...host, disk: this.disk, outbox: this.outbox, marks: new Map() }
    this.#restorer = new Restorer(this.#context)
    const signature = hash('spec', fromUtf8(`${host.rules.version} ${host.rules.signature}`))
    this.position = {
      signature,
      length: 0,
      digest: NO_DIGEST,
      undoable: 0,
      target: 0,
      redo: null,
      inherited: 0
    }
  }

  async open(): Promise<void> {
    await this.outbox.load()
    const record = await this.disk.getMany([KEY.position, KEY.behind, KEY.start])
    const stored = record[0] && tryDecode(layout.position, record[0])
    const start = record[2] ? tryDecode(layout.start, record[2]) : NO_START
    const { snapshot } = this.#host.log
    // Rows of another spec still tell what a snapshot that has just come has turned down.
    const fits =
      stored &&
      start &&
      (equals(stored.signature, this.position.signature) ||
        (snapshot && !equals(start.id, snapshot.id)))
    if (fits && (await this.#loadMarks())) {
      this.position = { ...stored, signature: this.position.signature }
      this.#start = start
      this.behind = record[1] !== null
      return
    }
    const inherited = Math.max(stored?.length ?? 0, stored?.inherited ?? 0)
    this.position = { ...this.position, inherited, target: this.#host.log.length }
    await this.disk.commit([[KEY.position, encode(layout.position, this.position)]], [DERIVED])
  }

  /** Whether the rows lack what a snapshot has that this device cannot use. */
  get hasOwnStart(): boolean {
    return this.#start.isOwn
  }

  get isStale(): boolean {
    return this.#state.name === 'replaying'
  }

  /** `task` sees one state of the rows from start to end. */
  async read<T>(task: (tables: Tables) => Promise<T>, mend = true): Promise<T> {
    for (;;) {
      if (this.isStale) await this.turn(async () => {})
      try {
        const result = await this.#lock.read(async () =>
          this.isStale
            ? null
            : { value: await task(new Tables(this.outbox.overlay, this.#commits)) }
        )
        if (result) return result.value
      } catch (error) {
        if (!mend || !CeroError.isCeroError(error) || error.code !== 'CORRUPT') throw error
        await this.rebuild()
        return this.read(task, false)
      }
    }
  }

  /** Runs `task` with the rows in step, and nothing else changing them. */
  turn<T>(task: () => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      while (this.isStale) await this.#step(false)
      return task()
    })
  }

  /** Stores the operations that apply, and makes them visible. */
  write(ops: Operation[], roleNow: () => Role): Promise<PromiseSettledResult<Written>[]> {
    return this.turn(async () => {
      const role = roleNow()
      if (role !== this.outbox.role) await this.#step(false)
      const { groups, outcomes, ids } = await this.outbox.stage(ops, role)
      if (this.disk.fault) throw this.disk.fault
      await this.store(groups)
      return outcomes.map((outcome, i) => {
        if (outcome.status === 'applied')
          return { status: 'fulfilled', value: { id: ids[i], result: outcome.result } }
        const reason =
          outcome.status === 'failed' ? outcome.error : CeroError.NOT_FOUND('Unknown operation')
        return { status: 'rejected', reason }
      })
    })
  }

  /** Within a turn: adds groups to the outbox, in one commit with `writes`. */
  async store(groups: Group[], writes: Writes = []): Promise<void> {
    await this.disk.commit([...Outbox.records(groups), ...writes])
    if (groups.length === 0) return
    await this.#lock.write(async () => {
      this.outbox.add(groups)
      this.#changed(topicsOf(groups), PENDING)
    })
  }

  /**
   * Shows a peer's write if it follows on from the rows. Not while the outbox has a write: that waits
   * for the previews below it, so more of them could hold it up for ever.
   */
  show(preview: Preview, isValid: () => boolean): Promise<void> {
    return this.#inTurn(async () => {
      const { outbox } = this
      if (this.isStale || outbox.count > 0 || !isValid()) return
      if (!(await isNext(this.#applied, outbox.previews, preview))) return
      const adopt = await outbox.stagePreview(preview)
      if (this.disk.fault) throw this.disk.fault
      await this.#lock.write(async () => {
        adopt()
        this.#changed(topicsOf([preview]), { ...FOREIGN, isPending: true })
      })
    })
  }

  /** Takes back previews that the log is not going to confirm. */
  hide(isGone: (preview: Preview) => boolean): Promise<void> {
    return this.#inTurn(async () => {
      const { outbox } = this
      const kept = outbox.previews.filter((preview) => !isGone(preview))
      if (kept.length === outbox.previews.length) return
      // A replay ends by working out the overlay anew.
      if (this.isStale) outbox.previews = kept
      else await this.#rebase(outbox.groups, kept, [], FOREIGN)
    })
  }

  /** Within a turn: takes groups out of the outbox for good, in one commit with `writes`. */
  async discard(groups: Group[], writes: Writes): Promise<void> {
    const kept = this.outbox.groups.filter((group) => !groups.includes(group))
    const gone = groups.map(({ key }) => [key, null] as const)
    await this.#rebase(kept, this.outbox.previews, [...gone, ...writes], NO_NEWS)
  }

  /** Applies all that the log holds now. Writes get their turn between two commits. */
  async catchUp(): Promise<void> {
    const length = this.#host.log.length
    do await this.#inTurn(() => this.#step(true))
    while (this.isStale || this.position.length < Math.min(length, this.#host.log.length))
  }

  /** Resolves when the rows start from the log's snapshot. */
  restore(): Promise<void> {
    return this.turn(async () => {
      while (this.#unrestored() || this.isStale) await this.#step(false)
    })
  }

  /** The rows as they are when `capture` is called, without the outbox. Null if that gives null. */
  freeze<T>(
    capture: () => T | null
  ): Promise<{ value: T; rows: Source; release(): Promise<void> } | null> {
    return this.turn(async () => {
      const value = this.#unrestored() || this.#redo !== Infinity ? null : capture()
      if (!value) return null
      const { source, release } = this.disk.freeze()
      return { value, rows: source, release }
    })
  }

  /** Has the entries replayed that waited for one of these keys. */
  unlock(epochs: ReadonlyMap<string, unknown>): Promise<void> {
    return this.#turns.run(async () => {
      for (const [key, value] of await this.disk.scan(under(KEY.locked('')))) {
        if (epochs.has(key.slice(1))) this.#redo = Math.min(this.#redo, decode(uint, value))
      }
    })
  }

  /** Makes the rows anew from the log. */
  rebuild(): Promise<void> {
    return this.#turns.run(async () => {
      await this.#reset([DERIVED])
      this.#context.marks.clear()
    })
  }

  async idle(): Promise<void> {
    await this.#turns.idle()
    await this.#lock.write(async () => {})
  }

  get #applied(): AppliedLog {
    return { disk: this.disk, start: this.#start, position: this.position }
  }

  async #rebase(
    groups: Group[],
    previews: Preview[],
    writes: Writes,
    news: RowNews
  ): Promise<void> {
    const adopt = await this.outbox.rebase(this.disk, groups, this.#host.role(), previews)
    if (this.disk.fault) throw this.disk.fault
    await this.disk.commit(writes)
    await this.#lock.write(async () => {
      adopt()
      this.#changed(null, news)
    })
  }

  /** A read that failed in an earlier turn may work in this one. */
  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    return this.#turns.run(() => {
      this.disk.fault = null
      return task()
    })
  }

  /** To be called within the lock: a live query that read before it had heard would miss a part of a commit. */
  #changed(topics: Topics, news: RowNews): void {
    if (topics?.size !== 0) this.#commits++
    this.#host.changed(topics, news)
  }

  /** False if one is damaged. */
  async #loadMarks(): Promise<boolean> {
    const { marks } = this.#context
    for (const [key, value] of await this.disk.scan(CANCELLED)) {
      const mark = tryDecode(layout.mark, value)
      if (!mark) marks.clear()
      if (!mark) return false
      marks.set(key.slice(1), mark)
    }
    return true
  }

  /** The log's snapshot, if the rows have yet to start from it. */
  #unrestored(): Snapshot | null {
    const { snapshot } = this.#host.log
    const { id, isOwn } = this.#start
    if (!snapshot) return null
    return !equals(id, snapshot.id) || (isOwn && this.#restorer.canUse(snapshot)) ? snapshot : null
  }

  async #restore(snapshot: Snapshot): Promise<void> {
    const { outbox } = this
    const without = (ended: Group[]): Group[] => outbox.groups.filter((one) => !ended.includes(one))
    const isLeaving = this.position.length > 0 && !equals(this.#start.id, snapshot.id)
    const left = isLeaving ? await this.#restorer.leave(snapshot, this.position) : null
    await this.#reset(left ? [DERIVED] : BUT_CANCELLED, left?.writes)
    if (left) {
      this.#context.marks.clear()
      outbox.keep(without(left.ended))
    }
    const isOwn = await this.#restorer.load(snapshot)
    const { id, batches: length, digest } = snapshot
    const start = { id, length, digest, isOwn }
    const position = { ...this.position, length, digest, undoable: length }
    const applied = await this.#restorer.applied()
    await this.#loadMarks()
    await this.disk.commit([
      ...applied.map(({ key }) => [key, null] as const),
      [KEY.start, encode(layout.start, start)],
      [KEY.position, encode(layout.position, position)]
    ])
    outbox.keep(without(applied))
    // The snapshot may stand for their batches, which would then never be seen. A repeat does no harm.
    for (const group of outbox.groups) group.sent = false
    this.#start = start
    this.position = position
    this.#host.changed(new Set(), { foreign: true, failures: true })
  }

  async #reset(clear: Bounds[], writes: Writes = []): Promise<void> {
    const target = this.#host.log.length
    const position = {
      ...this.position,
      length: 0,
      digest: NO_DIGEST,
      undoable: 0,
      target,
      redo: null
    }
    await this.#lock.write(async () => {
      await this.disk.commit([...writes, [KEY.position, encode(layout.position, position)]], clear)
      this.position = position
      this.#start = NO_START
      this.#redo = Infinity
      this.#state = replaying(null)
    })
  }

  /** Whether the rows cannot be read before more of the log has been applied, or applied again. */
  get #mustGoOn(): boolean {
    const { length, target, redo } = this.position
    return length < target || Math.min(this.#redo, redo ?? Infinity) < length
  }

  /** One commit. Unless `goesOn` is set, it goes no further than the rows need to be readable. */
  async #step(goesOn: boolean): Promise<void> {
    if (this.#host.isClosing()) throw CeroError.CLOSED('This was closed')
    for (let tries = 0; ; tries++) {
      try {
        const snapshot = this.#unrestored()
        if (snapshot) return await this.#restore(snapshot)
        return await this.#replay(goesOn || this.#mustGoOn)
      } catch (error) {
        if (this.disk.fault) throw this.disk.fault
        if (CeroError.isCeroError(error) && error.code === 'CORRUPT' && this.position.length > 0) {
          await this.#reset([DERIVED])
          return this.#context.marks.clear()
        }
        if (!(error instanceof Reordered)) throw error
        if (tries >= RETRIES) throw CeroError.CORRUPT('The log is damaged', {}, error)
      }
    }
  }

  async #replay(goesOn: boolean): Promise<void> {
    const { log } = this.#host
    const state = this.#state
    const { replay, position } = await stageReplay(this.#context, this.#applied, log, {
      goesOn,
      redo: this.#redo,
      reorders: state.name === 'replaying' ? state.reorders : null,
      hasNewSnapshot: () => this.#unrestored() !== null
    })
    if (!position) return this.#reset(BUT_CANCELLED, replay.layer.writes())
    await this.#commit(log, replay, position, log.reorders)
  }

  async #commit(
    log: BatchLog,
    replay: Replay,
    position: Position,
    reorders: number
  ): Promise<void> {
    const { layer } = replay
    const role = this.#host.role()
    const stale = position.length < position.target || position.redo !== null
    const intact = replay.foreseen && role === this.outbox.role
    if (intact && layer.changes.size === 0) {
      this.#redo = Infinity
      return
    }
    const adopt = intact
      ? () => this.outbox.shift(this.outbox.groups.length - replay.pending.length)
      : stale
        ? () => this.outbox.keep(replay.pending)
        : await this.outbox.rebase(layer, replay.pending, role)

    const final = Math.min(position.length, log.confirmed - UNDO_MARGIN)
    const until = Math.min(final, this.position.undoable + CHUNK.changes)
    for (let i = this.position.undoable; i < until; i++) layer.set(KEY.undo(i), null, null)
    position.undoable = Math.max(position.undoable, until)
    layer.set(KEY.position, encode(layout.position, position), null)

    const topics = this.#state.name === 'replaying' ? this.#state.topics : new ChangedRows()
    const noted = intact ? null : topics?.add('log')
    noted?.note(this.outbox.overlay.changes, false).note(layer.changes)
    const behind = intact ? this.behind : (await read(layer, KEY.behind)) !== null
    await this.#lock.write(async () => {
      await this.disk.commit(layer.writes())
      adopt()
      for (const [id, mark] of replay.marks) this.#context.marks.set(id, mark)
      this.position = position
      this.#redo = Infinity
      this.behind = behind
      this.#state = stale ? replaying(topics, reorders) : { name: 'current' }
      noted?.note(this.outbox.overlay.changes)
      // Subscribers hear of a replay when it is over.
      this.#changed(stale ? new Set() : topics, replay)
    })
  }
}
