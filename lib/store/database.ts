import os from '#os'
import path from '#path'
import { isCorestore, type Corestore, type Rocks } from '../adapters/corestore.js'
import { closeUnanswered, rootOf, storageOf } from '../adapters/private/corestore-fields.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { invalid } from '../base/args.js'
import { toBinary, toHex } from '../base/bytes.js'
import { hash, randomBytes } from '../base/crypto.js'
import * as e from '../base/encoding.js'
import { CeroError, messageOf } from '../base/errors.js'
import { compact } from './compaction.js'
import {
  checkFormat,
  dropStamp,
  makeStamp,
  readStamps,
  syncFile,
  writeFormat
} from './directory-files.js'
import { Keyspace } from './keyspace.js'
import { Vault } from './vault.js'

const instanceRecord = e.struct({
  instance: e.key,
  stamp: e.text,
  /** When the system booted, if a writer may be longer than the disk knows. Else 0. */
  unflushed: e.uint
})
const databases = new WeakMap<object, Promise<Database>>()

/** Two readings of the time of one boot differ by less than this. */
const BOOT_SLACK = 5000

function bootTime(): number {
  try {
    return Math.max(1, Math.round(Date.now() - 1000 * os.uptime()))
  } catch {
    // A sandbox may hide it. Then every start counts as a reboot.
    return Date.now()
  }
}

export function checkStore(store: unknown): Corestore {
  if (!isCorestore(store)) throw invalid('store', 'a Corestore')
  return store
}

/** Waits for a Corestore, and says in our words why it did not open. */
export async function storeReady(store: Corestore): Promise<void> {
  if (store.closing) throw CeroError.CLOSED('The Corestore is closed')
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
  /** Changes when the directory is a copy, or may have lost appends. Writers belong to one instance. */
  instance: Uint8Array = randomBytes(32)
  readonly #rocks: Rocks
  readonly #locks = new Set<string>()
  readonly #checkpoints = new Job(() => this.#checkpoint(), noop)
  readonly #compactions = new Job(() => compact(this.store), noop)
  #stamps: string[] = []
  #appends = 0
  /** Whether the disk says that appends are under way. */
  #warned = false

  private constructor(store: Corestore) {
    this.store = rootOf(store)
    this.#rocks = storageOf(store).rocks.session()
    this.dir = this.#rocks.path
    this.meta = new Keyspace(this.#rocks, 'm')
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
  async flush(): Promise<void> {
    await syncFile(path.join(this.dir, (await this.#rocks.currentWalFile()).path))
  }

  /**
   * Peers get an append before the disk does. A writer that lost one to a power cut would fork, so
   * the disk is first told to expect some, until a `checkpoint` finds none under way.
   */
  async appending<T>(append: () => Promise<T>): Promise<T> {
    this.#appends++
    try {
      if (!this.#warned) await this.checkpoint()
      return await append()
    } finally {
      this.#appends--
    }
  }

  /** Flushes, and makes every backup taken so far recognisable as one. For after a writer grew. */
  checkpoint(): Promise<void> {
    return this.#checkpoints.run()
  }

  /** Gives back the space of purged cores. Calls that come together share one compaction. */
  reclaim(): Promise<void> {
    return this.#compactions.run()
  }

  async #open(): Promise<Database> {
    if (!checkFormat(this.dir)) writeFormat(this.dir)
    const stored = await this.meta.get('instance')
    const last = stored && e.tryDecode(instanceRecord, stored)
    this.#stamps = readStamps(this.dir)
    // What a killed process wrote is safe in the system's cache, unless the system went down too.
    const cut = last?.unflushed && Math.abs(last.unflushed - bootTime()) > BOOT_SLACK
    if (last && !cut && this.#stamps.includes(last.stamp)) this.instance = last.instance
    await this.checkpoint()
    closeUnanswered(this.store)
    return this
  }

  /** The old stamp goes last, so that a crash in between does not look like a copy. */
  async #checkpoint(): Promise<void> {
    const stamp = makeStamp(this.dir)
    this.#stamps.push(stamp)
    const busy = this.#appends > 0
    const record = { instance: this.instance, stamp, unflushed: busy ? bootTime() : 0 }
    this.#warned &&= busy
    await this.meta.put('instance', e.encode(instanceRecord, record))
    await this.flush()
    this.#warned = busy
    for (const old of this.#stamps.splice(0, this.#stamps.length - 1)) dropStamp(this.dir, old)
  }
}
