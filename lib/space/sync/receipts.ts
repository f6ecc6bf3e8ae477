import { isAck } from '../../adapters/autobase.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { AutobaseLog } from '../log/autobase-log.js'

const record = e.struct({ writer: e.key, length: e.uint })
const RECORD = 'delivered'
const SAVE_DELAY = 1000

/** How much of this device's log someone else holds, along with all that it depends on. */
export class Receipts {
  readonly #log: AutobaseLog
  readonly #notes: Keyspace
  readonly #saving = new Job(() => this.#save(), noop)
  #length = 0
  #saved = 0

  private constructor(log: AutobaseLog, notes: Keyspace) {
    this.#log = log
    this.#notes = notes
  }

  static async open(log: AutobaseLog, notes: Keyspace): Promise<Receipts> {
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
    if (length <= this.#length || length > this.#log.base.local.length) return false
    this.#length = length
    this.#saving.request(SAVE_DELAY)
    return true
  }

  /** How much has to be held. The acknowledgements at the end of the log carry nothing. */
  async needed(): Promise<number> {
    const { base } = this.#log
    let { length } = base.local
    while (length > this.#length && (await isAck(base, length - 1))) length--
    return length
  }

  async close(): Promise<void> {
    await this.#saving.stop()
    await this.#save().catch(noop)
  }

  async #save(): Promise<void> {
    const length = this.#length
    if (length === this.#saved) return
    await this.#notes.put(RECORD, e.encode(record, { writer: this.#log.writer, length }))
    this.#saved = length
  }
}
