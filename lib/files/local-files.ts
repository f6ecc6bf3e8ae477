import type { CoreOptions, Corestore } from '../adapters/corestore.js'
import type { BlobCore } from '../adapters/hyperblobs.js'
import { purgeCore } from '../adapters/private/corestore-fields.js'
import { Job } from '../async/job.js'
import { Queue } from '../async/queue.js'
import { Abort } from '../async/wait.js'
import { fromId } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { CeroError } from '../base/errors.js'
import { storeFor, type Space } from '../space/index.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { BLOCK, blocksOf, deletedFilesTable } from './file-record.js'

/** `saved` is whole and was saved here. `litter` is a save or a purge that has not finished. */
const holding = e.struct({ state: e.oneOf(['litter', 'partial', 'whole', 'saved']), size: e.uint })

/** The extension of a space that has a note on each file that is here. */
export const FILE_NOTES = 'files'

export type Holding = e.Of<typeof holding>

export const isWhole = (held?: Holding | null): boolean =>
  held?.state === 'whole' || held?.state === 'saved'

/** One use of a file's core. It aborts when the file is cleared or the room closes. */
export class Lease extends Abort {
  constructor(
    readonly id: string,
    readonly core: BlobCore
  ) {
    super()
  }
}

/** The cores of files on this device, and a note on each. */
export class LocalFiles {
  /** Aborts with CLOSED. */
  readonly life = new Abort()
  readonly #notes: Keyspace
  readonly #store: Corestore
  readonly #unwatch: () => void
  readonly #leases = new Set<Lease>()
  /** Keeps a core from being opened or noted while it is purged. */
  readonly #turns = new Queue()
  /** Outside of the turns, since a compaction can take long. */
  readonly #reclaiming = new Job(
    () => this.space.db.reclaim(),
    (error) => this.space.report(error)
  )
  /** A save under way is litter too, and is told by its lease. */
  readonly #sweeping = new Job(
    async () => {
      await this.clear((id, { state }) => state === 'litter' && !this.#isLeased(id))
      const deleted = await this.#deleted()
      if (deleted.size > 0) await this.clear((id) => deleted.has(id))
    },
    (error) => this.space.report(error)
  )

  constructor(readonly space: Space) {
    this.#notes = space.extension(FILE_NOTES)
    this.#store = storeFor(space.db, space.constants.discoveryKey, [])
    this.#unwatch = space.hub.watch([deletedFilesTable.name], () => this.sweep())
  }

  all(): Promise<Map<string, Holding>> {
    return this.#turn(() => this.#all())
  }

  /** Opens a core, and notes it as `first` unless it has a note. */
  lease(id: string, first: Holding, options: CoreOptions = {}): Promise<Lease> {
    return this.#turn(async () => {
      const held = await this.#get(id)
      if (!held) await this.#put(id, first)
      // Peers are told of a core only when blocks are wanted from them.
      const active = first.state === 'partial' && !isWhole(held)
      const core = this.#store.get({ key: fromId(id), active, ...options }) as BlobCore
      await core.ready()
      const lease = new Lease(id, core)
      if (this.life.aborted) lease.abort(this.life.reason)
      this.#leases.add(lease)
      return lease
    })
  }

  async release(lease: Lease): Promise<void> {
    this.#leases.delete(lease)
    await lease.core.close()
  }

  /** Notes that a file is whole. */
  complete(lease: Lease, held: Holding): Promise<void> {
    return this.#turn(async () => {
      if (lease.aborted) throw lease.reason
      if (!isWhole(await this.#get(lease.id))) await this.#put(lease.id, held)
    })
  }

  /** Erases files, and gives how many of their bytes were here. */
  async clear(wanted: (id: string, held: Holding) => boolean): Promise<number> {
    const sizes: number[] = []
    await this.#turn(async () => {
      for (const [id, held] of await this.#all()) {
        if (wanted(id, held)) sizes.push(await this.#purge(id, held))
      }
    })
    if (sizes.length > 0) await this.#reclaiming.run()
    return sizes.reduce((sum, size) => sum + size, 0)
  }

  /** Erases, in the background, deleted files and what a save or a purge that never finished has left. */
  sweep(): void {
    this.#sweeping.request()
  }

  eraseDeleted(): Promise<void> {
    return this.#sweeping.run()
  }

  async close(reason: CeroError): Promise<void> {
    this.#unwatch()
    const swept = this.#sweeping.stop()
    this.life.abort(reason)
    for (const lease of this.#leases) lease.abort(reason)
    await this.#turns.idle()
    await swept
    await this.#reclaiming.idle()
    await this.#store.close()
  }

  /** With no file here the rows are not read, which may be costly at a start. */
  async #deleted(): Promise<Set<string>> {
    const held = await this.all()
    if (held.size === 0) return new Set()
    const rows = await this.space.read((tables) => tables.list(deletedFilesTable))
    return new Set(rows.map(({ id }) => String(id)))
  }

  #isLeased(id: string): boolean {
    return [...this.#leases].some((lease) => lease.id === id)
  }

  #turn<T>(task: () => Promise<T>): Promise<T> {
    return this.life.aborted ? Promise.reject(this.life.reason) : this.#turns.run(task)
  }

  async #all(): Promise<Map<string, Holding>> {
    const notes = await this.#notes.scan(under(''))
    return new Map(notes.map(([id, note]) => [id, e.decode(holding, note)]))
  }

  async #get(id: string): Promise<Holding | null> {
    const note = await this.#notes.get(id)
    return note && e.decode(holding, note)
  }

  #put(id: string, held: Holding | null): Promise<void> {
    return this.#notes.put(id, held && e.encode(holding, held))
  }

  async #purge(id: string, { size }: Holding): Promise<number> {
    for (const lease of this.#leases) {
      if (lease.id === id) lease.abort(CeroError.ABORT('The file was cleared', { id }))
    }
    await this.#put(id, { state: 'litter', size: 0 })
    const core = this.#store.get({ key: fromId(id) }) as BlobCore
    await core.ready()
    const blocks = Math.min(blocksOf(size), core.length)
    const last = blocks > 0 && (await core.has(blocks - 1, blocks))
    const missing = last ? Math.max(0, blocks * BLOCK - size) : 0
    const bytes = (await core.count(0, blocks)) * BLOCK - missing
    await purgeCore(this.#store, core)
    await this.#put(id, null)
    return bytes
  }
}
