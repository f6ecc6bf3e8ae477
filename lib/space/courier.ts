import { fromId } from '../base/bytes.js'
import { Job } from '../base/queue.js'
import { encode } from '../vendor/encoding.js'
import type { Keeper } from './keeper.js'
import type { Log } from './log.js'
import { isCancel, type Group, type Outbox } from './outbox.js'
import { batch, sealBatch } from './records.js'
import type { Standing } from './standing.js'

/**
 * Under load, writes gather until a tick passes with none, or for this many ticks at most.
 * The number of nodes is the cost to watch.
 */
const TICK = 5
const TICKS = 20

/** Drains the outbox into the log: at once when idle, in groups under load. */
export class Courier {
  readonly #log: Log
  readonly #standing: Standing
  readonly #keeper: Keeper
  readonly #outbox: Outbox
  readonly #job: Job
  #started = false
  /** Set from the start of one send until the time for the next. */
  #busy = false
  /** While writes gather: the ticks left, and how many writes there had been at the last one. */
  #ticks = 0
  #written = 0

  constructor(
    log: Log,
    standing: Standing,
    keeper: Keeper,
    outbox: Outbox,
    failed: (error: unknown) => void
  ) {
    this.#log = log
    this.#standing = standing
    this.#keeper = keeper
    this.#outbox = outbox
    this.#job = new Job(() => this.#run(), failed)
  }

  /** Not before the projection has caught up: until then the outbox may hold what is logged already. */
  start(): void {
    this.#started = true
    this.request()
  }

  request(): void {
    if (this.#started && !this.#busy && this.#next().length > 0) this.#job.request()
  }

  /** Sends all that can be sent now. */
  async drain(): Promise<void> {
    while (this.#started && this.#next().length > 0 && (await this.#send())) continue
  }

  stop(): Promise<void> {
    return this.#job.stop()
  }

  /** The removed may only withdraw what they were told was rejected. */
  #next(): Group[] {
    const { removed } = this.#standing
    return this.#outbox.next((group) => !removed || isCancel(group))
  }

  async #run(): Promise<void> {
    if (this.#ticks-- > 0 && this.#written !== this.#outbox.written) return this.#gather()
    this.#ticks = 0
    this.#busy = true
    const sent = await this.#send().finally(() => (this.#busy = false))
    if (!sent || this.#next().length === 0) return
    this.#busy = true
    this.#ticks = TICKS
    this.#gather()
  }

  #gather(): void {
    const { hasBatch, written } = this.#outbox
    if (hasBatch) this.#ticks = 0
    this.#written = written
    this.#job.request(hasBatch ? 0 : TICK)
  }

  #send(): Promise<boolean> {
    return this.#keeper.turn(async () => {
      const standing = this.#standing
      const { ledger, writer } = this.#log
      const groups = this.#next()
      const known = ledger.facts.writers.has(standing.writer)
      const epoch = standing.removed ? known && standing.lastEpoch : standing.able && standing.epoch
      if (groups.length === 0 || !epoch) return false

      const plain = encode(batch, { ...groups[0], ops: groups.flatMap((group) => group.ops) })
      const sealed = sealBatch(plain, epoch.key, ledger.space.discoveryKey, writer)
      for (const group of groups) group.sent = true
      try {
        await this.#log.append({ type: 'batch', epoch: fromId(epoch.id), sealed })
      } catch (error) {
        // If it was appended after all, sending it again repeats nothing.
        for (const group of groups) group.sent = false
        throw error
      }
      return true
    })
  }
}
