import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import type { Database } from '../../store/database.js'

/** How long an append may stay in the system's cache, where a power cut would take it. */
const CHECKPOINT = 1000

/** Tells the database of this device's appends, and has them forced onto the disk soon after. */
export class DurableAppends {
  readonly #db: Database
  readonly #job: Job
  #unflushed = false

  constructor(db: Database, failed: (error: unknown) => void) {
    this.#db = db
    this.#job = new Job(() => this.#checkpoint(), failed)
  }

  run<T>(append: () => Promise<T>): Promise<T> {
    return this.#db.appending(append).finally(() => {
      this.#unflushed = true
      this.#job.request(CHECKPOINT)
    })
  }

  async close(): Promise<void> {
    await this.#job.stop()
    // A failure here has been reported already, by the write that met it first.
    await this.#checkpoint().catch(noop)
  }

  async #checkpoint(): Promise<void> {
    if (!this.#unflushed || this.#db.store.closing) return
    this.#unflushed = false
    await this.#db.checkpoint().catch((error) => {
      this.#unflushed = true
      throw error
    })
  }
}
