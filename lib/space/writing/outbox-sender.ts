import { Job } from '../../async/job.js'
import { fromId } from '../../base/bytes.js'
import { randomBytes } from '../../base/crypto.js'
import { encode } from '../../base/encoding.js'
import type { Operation } from '../../store/operation.js'
import type { Access, EpochKey } from '../access.js'
import { batch, sealBatch, type Batch } from '../log/blocks.js'
import type { History } from '../log/history.js'
import type { BatchNode } from '../log/stamp.js'
import { isCancel, type Group, type Outbox } from '../projection/outbox.js'
import type { Appender } from './appender.js'
import { WriteEpochs } from './write-epochs.js'

/**
 * Under load, writes gather until a tick passes with none, or for this many ticks at most.
 * The number of nodes is the cost to watch.
 */
const TICK = 5
const TICKS = 20
/** With no peer or mirror connected, nobody is waiting for the node. */
const TICKS_ALONE = 200
/** How long `postpone` lasts at most, in milliseconds. */
const POSTPONED = 1000

interface SenderHost {
  /** Whether a write is on its way into the outbox. */
  isWriting(): boolean
  isAlone(): boolean
  beforeSending?: () => Promise<boolean>
  /** Sends a batch ahead of its node. Gives what takes that back. */
  preview(node: BatchNode, value: Batch): () => void
  failed(error: unknown): void
  recovered(): void
}

/** Drains the outbox into the log: at once when idle, in groups under load. */
export class OutboxSender {
  readonly #log: History
  readonly #access: Access
  readonly #appender: Appender
  readonly #outbox: Outbox
  readonly #host: SenderHost
  readonly #job: Job
  readonly #epochs: WriteEpochs
  /**
   * `held` until `start`. After a send that leaves more to send, writes gather: `ticks` are left,
   * and `written` is how many writes there had been at the last one.
   */
  #state:
    { name: 'held' | 'idle' | 'sending' } | { name: 'gathering'; ticks: number; written: number } =
    { name: 'held' }
  #postponed = 0

  constructor(log: History, access: Access, appender: Appender, outbox: Outbox, host: SenderHost) {
    this.#log = log
    this.#access = access
    this.#appender = appender
    this.#outbox = outbox
    this.#host = host
    this.#epochs = new WriteEpochs(access)
    this.#job = new Job(() => this.#run(), host.failed, host.recovered)
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  /** Not before the projection has caught up: until then the outbox may hold what is logged already. */
  start(): void {
    if (this.#state.name === 'held') this.#state = { name: 'idle' }
    if (this.#outbox.count > 0) this.#epochs.note()
    this.request()
  }

  /** To be called as a write is made, before it is on its way into the outbox. */
  noteWrite(): void {
    const isAllSealed = !this.#host.isWriting() && (this.#outbox.groups.at(-1)?.sent ?? true)
    if (isAllSealed && this.#state.name !== 'sending') this.#epochs.clear()
    this.#epochs.note()
  }

  request(): void {
    if (this.#state.name !== 'idle' || this.#postponed > 0 || this.#job.isFailing) return
    if (this.#next().length > 0) this.#job.request()
  }

  /** Lets writes gather for a moment, or until the function that it returns is called. */
  postpone(): () => void {
    let isOver = false
    const end = (): void => {
      if (isOver) return
      isOver = true
      clearTimeout(timer)
      this.#postponed--
      this.request()
    }
    const timer = setTimeout(end, POSTPONED).unref()
    this.#postponed++
    return end
  }

  /** Sends all that can be sent now. */
  async drain(): Promise<void> {
    if (this.#state.name === 'held') return
    while (this.#next().length > 0 && (await this.#send())) continue
  }

  /** Appends one of the engine's own operations, past the outbox, if this device can write. */
  sendAlone(op: Operation): Promise<void> {
    return this.#appender.turn(async () => {
      const { able, epoch } = this.#access
      if (able && epoch) await this.#append({ origin: randomBytes(16), seq: 1, ops: [op] }, epoch)
    })
  }

  stop(): Promise<void> {
    return this.#job.stop()
  }

  /** The removed may only withdraw what they were told was rejected. */
  #next(): Group[] {
    const { removed } = this.#access
    return this.#outbox.next((group) => !removed || isCancel(group))
  }

  async #run(): Promise<void> {
    const state = this.#state
    if (state.name === 'gathering' && state.ticks > 0 && state.written !== this.#outbox.written) {
      return this.#gather(state.ticks - 1)
    }
    this.#state = { name: 'sending' }
    const sent = await this.#send().finally(() => (this.#state = { name: 'idle' }))
    if (sent && (this.#next().length > 0 || this.#host.isWriting()))
      this.#gather(this.#host.isAlone() ? TICKS_ALONE : TICKS)
  }

  #gather(ticks: number): void {
    const { hasBatch, written } = this.#outbox
    this.#state = { name: 'gathering', ticks: hasBatch ? 0 : ticks, written }
    this.#job.request(hasBatch ? 0 : TICK)
  }

  async #append(value: Batch, epoch: EpochKey): Promise<void> {
    const { ledger, writer } = this.#log
    const sealed = sealBatch(encode(batch, value), epoch.key, ledger.space.discoveryKey, writer)
    const node: BatchNode = { type: 'batch', epoch: fromId(epoch.id), sealed }
    const withdraw = this.#host.preview(node, value)
    await this.#log.append(node).catch((error) => {
      withdraw()
      throw error
    })
  }

  async #send(): Promise<boolean> {
    const { beforeSending } = this.#host
    if (beforeSending && this.#access.able && !(await beforeSending())) return false
    return this.#appender.turn(async () => {
      // A write may have come since the turn began, on top of a later preview.
      if (this.#outbox.previews.length > 0) await this.#appender.hasAllShown()
      const access = this.#access
      const { ledger } = this.#log
      const groups = this.#next()
      if (groups.length === 0) return false
      const epoch = access.removed
        ? ledger.facts.writers.has(access.writer) && access.lastEpoch
        : access.able && (await this.#epochs.next((draft) => this.#appender.appendStep(draft)))
      if (!epoch) return false

      for (const group of groups) group.sent = true
      try {
        await this.#append({ ...groups[0], ops: groups.flatMap((group) => group.ops) }, epoch)
      } catch (error) {
        // If it was appended after all, sending it again repeats nothing.
        for (const group of groups) group.sent = false
        throw error
      }
      return true
    })
  }
}
