import type { Core } from '../../adapters/corestore.js'
import { clearBlocks } from '../../adapters/private/hypercore-fields.js'
import { Job } from '../../async/job.js'
import { equals, toId } from '../../base/bytes.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { Snapshot } from '../log/history.js'
import { coresOf, eraseCore } from '../log/space-cores.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import { VOLUME_KEY } from '../volumes/volume-records.js'

interface EraserParts {
  db: Database
  /** Those of the volumes. */
  keys: Keyspace
  log: SpaceHistory
  /** Resolves when nothing but the snapshot and the later history is in the rows and their caches. */
  forget(): Promise<void>
  /** Whether something other than the history needs a core of the space, as a file does. */
  isInUse(core: Core): Promise<boolean>
  changed(): void
  failed(error: unknown): void
}

/** Takes off the disk what a snapshot has replaced. A record has it start again after a kill. */
export class Eraser {
  readonly #parts: EraserParts
  readonly #job: Job
  /** The snapshot that the last run was for. */
  #erasedFor: Snapshot | null = null
  /** Counts the times that there was more to erase, and how many of them a run has covered. */
  readonly #news = { came: 0, read: 0 }

  constructor(parts: EraserParts) {
    this.#parts = parts
    this.#job = new Job(() => this.#run(), parts.failed, parts.changed)
  }

  get isBusy(): boolean {
    return this.#erasedFor !== this.#parts.log.snapshot || this.#news.read < this.#news.came
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  async open(): Promise<void> {
    const { keys, log } = this.#parts
    const { snapshot } = log
    if (snapshot && !(await keys.get(VOLUME_KEY.erasing))) this.#erasedFor = snapshot
  }

  /** To be called when the history may have changed. */
  check(): void {
    if (this.isBusy && !this.isFailing) this.#job.request()
  }

  /** To be called when a core with older writes has been erased since, whose bytes are still in files. */
  again(): void {
    if (!this.#parts.log.snapshot) return
    this.#news.came++
    this.check()
  }

  /** Resolves when all is erased. */
  finish(): Promise<void> {
    return this.#job.run()
  }

  stop(): Promise<void> {
    return this.#job.stop()
  }

  async #run(): Promise<void> {
    const { db, keys, log, forget, changed } = this.#parts
    const { snapshot } = log
    if (!this.isBusy) return
    if (snapshot !== this.#erasedFor) {
      // Until then Autobase may be closing, and the inbox erasing what it has dropped.
      await log.inbox.settle()
      await forget()
      const cores = (await coresOf(db)).get(toId(log.ledger.space.discoveryKey)) ?? []
      for (const key of cores) await this.#erase(key)
    }
    const { came } = this.#news
    await db.scrub()
    await log.volumes.whileUnchanged(async () => {
      if (log.snapshot === snapshot) await keys.put(VOLUME_KEY.erasing, null)
    })
    this.#erasedFor = snapshot
    this.#news.read = came
    changed()
  }

  async #erase(key: Uint8Array): Promise<void> {
    const { db, log, isInUse } = this.#parts
    const core = db.store.get({ key, active: false })
    try {
      await core.ready()
      // A writer's core stays: peers meet at the first one, and late nodes come by the others.
      const taken = Math.min(core.length, log.volumes.lengthOf(key))
      if (taken > 0) await clearBlocks(core, taken)
      if (taken > 0 || equals(key, log.ledger.space.key) || log.late.wants(key)) return
      if ((await isInUse(core)) || log.needsArchive(key)) return
    } finally {
      await core.close()
    }
    await eraseCore(db, key)
  }
}
