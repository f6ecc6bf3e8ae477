import type { Corestore } from '../adapters/corestore.js'
import { storageOf } from '../adapters/private/corestore-fields.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { EMPTY } from '../base/bytes.js'
import { scrub } from './compaction.js'
import type { Keyspace } from './keyspace.js'

const OWED = 'scrub'
/** In milliseconds: how long an erasure waits, and how often it looks then and afterwards. */
const WAIT = { most: 2000, soon: 5, later: 500 }

/**
 * RocksDB keeps what was deleted for as long as a snapshot from before is open, whichever keys that
 * is for. Autobase holds one for a moment at many reads, and an export holds one throughout.
 */
export class DeferredScrub {
  readonly #store: Corestore
  readonly #meta: Keyspace
  // Nobody is there to tell, and the job repeats a run that fails.
  readonly #job = new Job(() => this.#run(), noop)
  /** When the last deletion was that a snapshot has outlasted. */
  #since = 0

  constructor(store: Corestore, meta: Keyspace) {
    this.#store = store
    this.#meta = meta
  }

  async open(): Promise<void> {
    if (await this.#meta.get(OWED)) this.#job.request(WAIT.later)
  }

  /** To be called between a deletion and its compaction. If a snapshot stays, a scrub follows its end. */
  async awaitSnapshots(): Promise<void> {
    const time = Date.now()
    while (await this.#hasSnapshotFrom(time)) {
      if (Date.now() - time >= WAIT.most) return this.#owe(time)
      await new Promise((resolve) => setTimeout(resolve, WAIT.soon))
    }
  }

  stop(): Promise<void> {
    return this.#job.stop()
  }

  async #owe(time: number): Promise<void> {
    this.#since = Math.max(this.#since, time)
    await this.#meta.put(OWED, EMPTY)
    this.#job.request(WAIT.later)
  }

  async #run(): Promise<void> {
    const since = this.#since
    if (await this.#hasSnapshotFrom(since)) return this.#job.request(WAIT.later)
    await scrub(this.#store)
    if (since === this.#since) await this.#meta.put(OWED, null)
  }

  /** Whether one is open that was made at `time` or before. RocksDB notes whole seconds. */
  async #hasSnapshotFrom(time: number): Promise<boolean> {
    const { rocks } = storageOf(this.#store)
    const oldest = Number(await rocks.getProperty('rocksdb.oldest-snapshot-time'))
    return oldest > 0 && oldest * 1000 <= time
  }
}
