// lib/store keeps rows, secrets and bookkeeping in and beside a Corestore's RocksDB. It knows
// nothing of spaces or peers. `Database` is the way in.
import { checkHypercore, isCorestore, type Corestore, type Rocks } from '../adapters/corestore.js'
import {
  beforeReplicating,
  closeUnanswered,
  guardPurges,
  keepTransfers,
  rootOf,
  storageOf
} from '../adapters/private/corestore-fields.js'
import { upgradeInTurns } from '../adapters/private/hypercore-upgrades.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { invalid } from '../base/args.js'
import { toBinary, toHex } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { CeroError, messageOf } from '../base/errors.js'
import { checkOpen, compact, scrub } from './compaction.js'
import { DeferredScrub } from './deferred-scrub.js'
import {
  checkFormat,
  dropOldDiagnostics,
  flushLogs,
  FORMAT,
  writeFormat
} from './directory-files.js'
import { Instance } from './instance.js'
import { Keyspace, under } from './keyspace.js'
import { Vault } from './vault.js'

const databases = new WeakMap<object, Promise<Database>>()

export function checkStore(store: unknown): Corestore {
  if (!isCorestore(store)) throw invalid('store', 'a Corestore')
  return store
}

/** Waits for a Corestore, and says in our words why it did not open. */
export async function storeReady(store: Corestore): Promise<void> {
  checkOpen(store)
  try {
    await store.ready()
  } catch (error) {
    if (error instanceof Error && 'code' in error && error.code === 'DEVICE_FILE') {
      const message =
        'This Corestore was copied or restored: delete its CORESTORE file and open it again. Cero then carries on with fresh writers'
      throw CeroError.STORAGE_COPIED(message, {}, error)
    }
    if (!/could not be locked|lock file|lock hold/i.test(messageOf(error))) throw error
    throw CeroError.STORAGE_LOCKED(
      'This storage is open elsewhere: close it there first',
      {},
      error
    )
  }
}

/**
 * Our part of a Corestore's RocksDB: its default column family, which Corestore leaves empty.
 * A RocksDB of our own would preallocate tens of megabytes more. It closes with the Corestore.
 */
export class Database {
  /** The root store, whichever namespace of it was given. */
  readonly store: Corestore
  readonly dir: string
  /** Pointers and records that belong to no space. */
  readonly meta: Keyspace
  readonly #rocks: Rocks
  readonly #locks = new Set<string>()
  readonly #instance: Instance
  readonly #deferred: DeferredScrub
  // Only `run()` is used, which gives each failure to its caller.
  readonly #compactions = new Job(() => this.#rewrite(compact), noop)
  readonly #scrubs = new Job(() => this.#rewrite(scrub), noop)

  private constructor(store: Corestore) {
    this.store = rootOf(store)
    this.#rocks = storageOf(store).rocks.session()
    this.dir = this.#rocks.path
    this.meta = new Keyspace(this.#rocks, 'm')
    this.#instance = new Instance(this.dir, this.meta)
    this.#deferred = new DeferredScrub(this.store, this.meta)
  }

  /** Changes when the directory is a copy, or may have lost appends. Writers belong to one instance. */
  get instance(): Uint8Array {
    return this.#instance.id
  }

  static async of(store: Corestore): Promise<Database> {
    await storeReady(store)
    const opening = databases.get(storageOf(store)) ?? new Database(store).#open()
    databases.set(storageOf(store), opening)
    // A failure such as a full disk may be over by the next try.
    opening.catch(() => databases.delete(storageOf(store)))
    return opening
  }

  /** For reading a store that was opened read-only. Its `instance` means nothing. */
  static unopened(store: Corestore): Database {
    return new Database(store)
  }

  async unlock(storageKey: Uint8Array | null): Promise<Vault> {
    const used = await this.meta.get('vault')
    const vault = new Vault(this.dir, storageKey, used !== null)
    if (!used) await this.meta.put('vault', Uint8Array.of(1))
    return vault
  }

  /** The keys of one space, by its discovery key, or of one Local, by its namespace. */
  keyspace(kind: 'space' | 'local', id: Uint8Array): Keyspace {
    return new Keyspace(this.#rocks, kind[0] + toBinary(hash('storage', id).subarray(0, 12)))
  }

  /** Two objects on one keyspace would overwrite each other. Returns what frees the lock. */
  lock(what: string, id: Uint8Array): () => void {
    const name = `${what} ${toHex(id)}`
    if (this.#locks.has(name)) {
      const message = `This ${what} is open already: use that object, or give another its own store.namespace()`
      throw CeroError.STORAGE_LOCKED(message)
    }
    this.#locks.add(name)
    return () => this.#locks.delete(name)
  }

  /** Forces what was written out of the system's cache and onto the disk. */
  flush(): Promise<void> {
    return flushLogs(this.dir)
  }

  /** Every append to a writer runs in here, so that a power cut during it can be told later. */
  appending<T>(append: () => Promise<T>): Promise<T> {
    return this.#instance.appending(append)
  }

  /** Flushes, and makes every backup taken so far recognisable as one. For after a writer grew. */
  checkpoint(): Promise<void> {
    return this.#instance.checkpoint()
  }

  /** The first release would go on writing to a volume that is closed, so it must not open this again. */
  useVolumes(): void {
    if (checkFormat(this.dir) !== FORMAT.volumes) writeFormat(this.dir, FORMAT.volumes)
  }

  /** Deletes all these keys, and takes them out of the files. */
  async erase(keys: Keyspace): Promise<void> {
    await keys.write([], [under('')])
    await this.#rewrite(() => keys.compact())
  }

  /** Gives back the space of purged cores. Calls that come together share one compaction. */
  reclaim(): Promise<void> {
    return this.#compactions.run()
  }

  /** Leaves nothing that was deleted in any file. It takes as long as copying the store. */
  scrub(): Promise<void> {
    return this.#scrubs.run()
  }

  async #rewrite(files: (store: Corestore) => Promise<void>): Promise<void> {
    await this.#deferred.awaitSnapshots()
    checkOpen(this.store)
    await files(this.store)
  }

  async #open(): Promise<Database> {
    checkHypercore(this.store)
    if (!checkFormat(this.dir)) writeFormat(this.dir, FORMAT.first)
    await this.#instance.open()
    dropOldDiagnostics(this.dir)
    closeUnanswered(this.store)
    keepTransfers(this.store)
    guardPurges(this.store)
    upgradeInTurns(this.store)
    beforeReplicating(this.store, (connection) => this.#instance.replicating(connection))
    this.store.on('close', () => this.#instance.close())
    this.store.on('close', () => void this.#deferred.stop())
    await this.#deferred.open()
    return this
  }
}
