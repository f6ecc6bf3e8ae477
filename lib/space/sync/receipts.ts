import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { History } from '../log/history.js'

const record = e.struct({ writer: e.key, length: e.uint })
const RECORD = 'delivered'
const SAVE_DELAY = 1000

/** How much of this device's log someone else holds, along with all that it depends on. */
export class Receipts {
  readonly #log: History
  readonly #notes: Keyspace
  // A receipt that is not stored is only asked for again after a restart, so a failure is dropped.
  readonly #saving = new Job(() => this.#save(), noop)
  #length = 0
  #saved = 0

  private constructor(log: History, notes: Keyspace) {
    this.#log = log
    this.#notes = notes
  }

  static async open(log: History, notes: Keyspace): Promise<Receipts> {
    const receipts = new Receipts(log, notes)
    const bytes = await notes.get(RECORD)
    const stored = bytes && e.tryDecode(record, bytes)
    if (stored && equals(stored.writer, log.writer)) receipts.#saved = stored.length
    receipts.#length = receipts.#saved
    return receipts
  }

  get length(): number {
    return this.#length
  }

  /** Tells whether that was news. */
  note(length: number): boolean {
    if (length <= this.#length || length > this.#log.written) return false
    this.#length = length
    this.#saving.request(SAVE_DELAY)
    return true
  }

  /** How much has to be held. */
  needed(): Promise<number> {
    return this.#log.worthDelivering(this.#length)
  }

  async close(): Promise<void> {
    await this.#saving.stop()
    // If this is lost, peers confirm the same length again.
    await this.#save().catch(noop)
  }

  async #save(): Promise<void> {
    const length = this.#length
    if (length === this.#saved) return
    await this.#notes.put(RECORD, e.encode(record, { writer: this.#log.writer, length }))
    this.#saved = length
  }
}
