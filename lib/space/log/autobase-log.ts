import { createBase, type Base, type Head, type Views } from '../../adapters/autobase.js'
import { coreKeyOf, type Core, type Corestore } from '../../adapters/corestore.js'
import type { WakeupProtocol } from '../../adapters/hyperswarm.js'
import { flushed } from '../../adapters/private/autobase-patches.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals, fromId } from '../../base/bytes.js'
import { signingKeyPair } from '../../base/crypto.js'
import { tryDecode, type Encoding } from '../../base/encoding.js'
import type { Constants } from '../../membership/entry.js'
import { Ledger } from '../../membership/ledger.js'
import { encodeNode, type Node } from '../../membership/steps.js'
import type { Database } from '../../store/database.js'
import { Applier, entryOf } from './applier.js'
import { controlBlock, logBlock, NO_DIGEST, type Chained, type LogBlock } from './blocks.js'
import { storeFor } from './space-cores.js'
import type { SpaceRecord } from './writer-record.js'

/** The view was rewritten while it was being read. Another update follows. */
export class Reordered extends Error {}

interface LogOptions {
  db: Database
  space: Constants
  record: SpaceRecord
  wakeup: WakeupProtocol | undefined
  updated(): void
  /** A few batches came, and nothing else. `updated` follows when Autobase is done with them. */
  grew(): void
  failed(error: unknown): void
}

const CONTROL_CHUNK = 256
/** More batches than this wait for the ledger, which may be about to bring their key. */
const FEW = 16
/** The longest pause before another read of a block that should be there. */
const MOVING = 128
/** How long an append may stay in the system's cache, where a power cut would take it. */
const CHECKPOINT = 1000
/** How long a log that failed waits for its restart, at first and at most. */
const RESTART = { first: 100, most: 60_000 }

/** The length of the common start of two chains, which agree on `length` blocks if `agree` says so. */
export async function commonLength(
  most: number,
  agree: (length: number) => Promise<boolean>
): Promise<number> {
  // Reorders are near the end: gallop back from there, then bisect.
  let [low, high] = [most, most + 1]
  for (let step = 1; low > 0 && !(await agree(low)); step *= 2) {
    high = low
    low = Math.max(0, low - step)
  }
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2)
    if (await agree(middle)) low = middle
    else high = middle
  }
  return low
}

/** A space's Autobase, seen from outside: append to it, and read its two views. */
export class AutobaseLog {
  readonly ledger: Ledger
  /** The key of this device's writer. */
  readonly writer: Uint8Array
  store!: Corestore
  base!: Base
  /** How often Autobase has cut the log back, to apply it in another order. */
  reorders = 0
  /** Autobase closes itself on an error, such as a full disk. This opens it again. */
  readonly restarting = new Job(
    () => this.open().then(this.#options.updated),
    (error) => this.#broken(error)
  )
  readonly #options: LogOptions
  readonly #digests: Uint8Array[] = []
  #appending = false
  #failure = { time: 0, wait: 0 }
  #timer: ReturnType<typeof setTimeout> | null = null

  constructor(options: LogOptions) {
    this.#options = options
    this.ledger = new Ledger(options.space)
    this.writer = coreKeyOf(signingKeyPair(options.record.writer).publicKey)
  }

  async open(): Promise<void> {
    const { db, space, record, wakeup, updated } = this.#options
    await this.close()
    const keyPair = signingKeyPair(record.writer)
    const store = (this.store = storeFor(db, space.discoveryKey, [keyPair]))

    // Autobase keeps its state with the writer of its last run, so a new writer has to take it over.
    const first = store.get({ key: space.key })
    await first.ready()
    const last = await first.getUserData('autobase/local')
    const moving = last !== null && !equals(last, this.writer)
    const appliers = new WeakMap<Views, Applier>()
    const base = createBase(store, {
      ...space,
      keyPair: moving ? null : keyPair,
      wakeup,
      apply(nodes, views, host) {
        const applier = appliers.get(views) ?? new Applier(space, views)
        appliers.set(views, applier)
        return applier.apply(nodes, host)
      }
    })
    base.on('error', (error: unknown) => this.#broken(error))
    // Autobase's own acknowledgements come through here too.
    const append = base.append.bind(base)
    base.append = (...args) => db.appending(() => append(...args)).finally(() => this.#appended())
    if (moving) base.pause()
    await base.ready()
    if (moving) {
      await base.setLocal(null, { keyPair })
      base.resume()
      await base.update()
    }
    await Promise.all([base.view.control.ready(), base.view.log.ready()])
    this.base = base
    base.on('update', updated)
    base.view.log.on('truncate', () => this.reorders++)
    let known = this.length
    base.view.log.on('append', () => {
      const few = this.length - known <= FEW
      known = this.length
      // Our own batch is in the rows already, and peers are about to ask for it.
      if (this.#appending || !few) return
      if (base.view.control.length === this.#digests.length) this.#options.grew()
    })
  }

  async close(): Promise<void> {
    await this.base?.close()
    await this.store?.close()
    // A failure here has been reported already, by the write that met it first.
    if (this.#timer) await this.#checkpoint().catch(noop)
  }

  /** A writer that Autobase does not know yet has to knock with an `optimistic` node. */
  async append(node: Node, optimistic = false): Promise<void> {
    const { base } = this
    this.#appending = true
    try {
      await base.append(encodeNode(node), { optimistic })
    } catch (error) {
      // Autobase says only that it is closing, where the cause may be a full disk.
      throw base.getLastError() ?? error
    } finally {
      this.#appending = false
    }
  }

  /** How many batches the log holds. */
  get length(): number {
    return this.base.view.log.length
  }

  /** How many of them can no longer be reordered. */
  get confirmed(): number {
    return this.base.view.log.signedLength
  }

  /** Stands for the whole of the ledger. */
  get controlDigest(): Uint8Array {
    return this.#digests.at(-1) ?? NO_DIGEST
  }

  /** The keys of every writer that the space has had. */
  writers(): Uint8Array[] {
    return Array.from(this.ledger.facts.writers.keys(), (id) => fromId(id))
  }

  /** Copies, since Autobase changes its own. */
  heads(): Head[] {
    return this.base.heads().map(({ key, length }) => ({ key, length }))
  }

  /** Up to `count` batches from `start` on. */
  batches(start: number, count: number): Promise<LogBlock[]> {
    return readBlocks(this.base.view.log, logBlock, start, count)
  }

  /** Resolves when the lengths of the views fit the blocks that were read from them so far. */
  async steady(): Promise<void> {
    await flushed(this.base)
  }

  /** Brings the ledger up to date, in one step. Tells whether it changed. */
  async refresh(): Promise<boolean> {
    const view = this.base.view.control
    // Read before the blocks: else it could vouch for an order that it has since replaced.
    const confirmed = view.signedLength
    if (confirmed !== this.ledger.confirmed) await this.steady()
    const known = this.#digests.length
    const length = view.length
    const kept = await commonLength(Math.min(known, length), async (n) => {
      const [block] = await readBlocks(view, controlBlock, n - 1, 1)
      return !!block && equals(block.digest, this.#digests[n - 1])
    })
    const blocks = []
    let digest = this.#digests[kept - 1] ?? NO_DIGEST
    for (let start = kept; start < length; start += CONTROL_CHUNK) {
      for (const block of await readBlocks(view, controlBlock, start, CONTROL_CHUNK)) {
        if (!equals(block.previous, digest)) throw new Reordered()
        digest = block.digest
        blocks.push(block)
      }
    }
    // Only the start of a new order would lack entries, and a removal may be among them.
    if (kept < known) await this.steady()
    if (kept + blocks.length < (kept < known ? view.length : length)) throw new Reordered()
    this.ledger.truncate(kept)
    this.#digests.splice(kept)
    for (const block of blocks) {
      this.ledger.push(entryOf(block))
      this.#digests.push(block.digest)
    }
    this.ledger.confirmed = confirmed
    return kept < known || blocks.length > 0
  }

  #broken(error: unknown): void {
    const again = Date.now() - this.#failure.time < 2 * RESTART.most
    const wait = again ? Math.min(4 * this.#failure.wait, RESTART.most) : RESTART.first
    this.#failure = { time: Date.now(), wait }
    this.#options.failed(error)
    this.restarting.request(wait)
  }

  #appended(): void {
    if (this.store.closing) return
    this.#timer ??= setTimeout(() => this.#checkpoint().catch(this.#options.failed), CHECKPOINT)
  }

  #checkpoint(): Promise<void> {
    if (this.#timer) clearTimeout(this.#timer)
    this.#timer = null
    return this.#options.db.checkpoint()
  }
}

/** While Hypercore moves a block that was just confirmed, a read finds it in neither place. */
async function readBlock(view: Core, index: number): Promise<Uint8Array | null> {
  for (let wait = 1; ; wait *= 2) {
    const block = await view.get(index, { wait: false })
    if (block || index >= view.length || wait > MOVING) return block
    await new Promise((resolve) => setTimeout(resolve, wait))
  }
}

async function readBlocks<T extends Chained>(
  view: Core,
  encoding: Encoding<T>,
  start: number,
  count: number
): Promise<T[]> {
  const length = Math.max(0, Math.min(count, view.length - start))
  const reads = Array.from({ length }, (_, i) => readBlock(view, start + i))
  return (await Promise.all(reads)).map((block) => {
    const decoded = block && tryDecode(encoding, block)
    if (!decoded) throw new Reordered()
    return decoded
  })
}
