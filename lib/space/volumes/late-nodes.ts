import type { Core, Corestore } from '../../adapters/corestore.js'
import { Job } from '../../async/job.js'
import { toId } from '../../base/bytes.js'
import type { Constants } from '../../membership/entry.js'
import type { Head } from '../log/history.js'
import { readCore } from './first-volume.js'
import type { Write } from './rules/write.js'
import type { VolumeLog } from './volume-log.js'

interface Wanted {
  core: Core
  length: number
  /** Up to where its nodes have been handed to the log. */
  read: number
  /** The first block that the log had no room for. It is read again when the log has changed. */
  dropped: number
  range: { destroy(): void } | null
}

/** More writers at a time than this are not from honest peers. */
const MAX_WRITERS = 256
/** How long after the last sign of life a download still counts as under way, in milliseconds. */
const PATIENCE = 10_000

/**
 * Fetches nodes that were written to volume 0 by a device that had not heard of its closing, and
 * hands them to the live volume.
 */
export class LateNodes {
  readonly #space: Constants
  readonly #store: Corestore
  readonly #log: VolumeLog
  readonly #wanted = new Map<string, Wanted>()
  readonly #job: Job
  #progressed = 0

  constructor(
    space: Constants,
    store: Corestore,
    log: VolumeLog,
    failed: (error: unknown) => void
  ) {
    this.#space = space
    this.#store = store
    this.#log = log
    this.#job = new Job(() => this.#read(), failed)
  }

  get isBusy(): boolean {
    return this.#wanted.size > 0 && Date.now() - this.#progressed < PATIENCE
  }

  wants(writer: Uint8Array): boolean {
    return this.#wanted.has(toId(writer))
  }

  fetch(heads: readonly Head[]): void {
    for (const { key, length } of heads) {
      const known = this.#wanted.get(toId(key))
      if (length <= Math.max(known?.length ?? 0, this.#log.lengthOf(key))) continue
      if (!known && this.#wanted.size >= MAX_WRITERS) continue
      const wanted = known ?? this.#open(key)
      wanted.length = length
      wanted.range?.destroy()
      wanted.range = wanted.core.download({ start: this.#log.lengthOf(key), end: length })
      this.#progressed = Date.now()
      this.#job.request()
    }
  }

  /** To be called when the log has changed, since writes also come by other ways. */
  check(): void {
    if (this.#wanted.size > 0) this.#job.request()
  }

  /** The sessions close with the store. */
  close(): Promise<void> {
    for (const { range } of this.#wanted.values()) range?.destroy()
    return this.#job.stop()
  }

  #open(key: Uint8Array): Wanted {
    const core = this.#store.get({ key, active: true })
    const wanted = { core, length: 0, read: 0, dropped: Infinity, range: null }
    core.on('download', () => {
      this.#progressed = Date.now()
      this.#job.request()
    })
    this.#wanted.set(toId(key), wanted)
    return wanted
  }

  async #read(): Promise<void> {
    const log = this.#log
    for (const [id, wanted] of this.#wanted) {
      const { core, length } = wanted
      await core.ready()
      wanted.read = Math.min(wanted.read, wanted.dropped)
      wanted.dropped = Infinity
      const dropped = (write: Write): void => {
        wanted.dropped = Math.min(wanted.dropped, write.length - 1)
      }
      const start = Math.max(wanted.read, log.lengthOf(core.key))
      const writes = await readCore(this.#space, core, start, length)
      if (writes.length > 0) await log.take(writes, dropped)
      wanted.read = start + writes.length
      this.fetch(writes.flatMap(({ heads }) => heads))
      if (log.lengthOf(core.key) < wanted.length) continue
      this.#wanted.delete(id)
      wanted.range?.destroy()
      await core.close()
    }
  }
}
