import { createBase, isAck, type Base, type Views } from '../../adapters/autobase.js'
import { coreKeyOf, type Core, type Corestore } from '../../adapters/corestore.js'
import type { WakeupProtocol } from '../../adapters/hyperswarm.js'
import { flushed, lengthTaken, writersRead } from '../../adapters/private/autobase-patches.js'
import {
  setFetching,
  sharedCoreOf,
  takeFromShorterPeers
} from '../../adapters/private/hypercore-fields.js'
import { Job } from '../../async/job.js'
import { closedError } from '../../async/resource.js'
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
import { commonLength, Reordered, type Head, type History } from './history.js'
import { storeFor } from './space-cores.js'
import type { SpaceRecord } from './writer-record.js'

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
const RESTART = { first: 100, most: 10_000 }

/** A history that one Autobase keeps in order. No other module of the engine calls Autobase. */
export class AutobaseLog implements History {
  readonly ledger: Ledger
  readonly writer: Uint8Array
  store!: Corestore
  base!: Base
  reorders = 0
  isFetching = false
  readonly #options: LogOptions
  /** Autobase closes itself on an error, such as a full disk. This opens it again. */
  readonly #restarting = new Job(
    () => this.#restart(),
    (error) => this.#options.failed(error)
  )
  readonly #checkpoints = new Job(
    () => this.#checkpoint(),
    (error) => this.#options.failed(error)
  )
  readonly #digests: Uint8Array[] = []
  /** The open sessions of writers' cores. */
  readonly #writerCores = new Set<Core>()
  #appending = false
  #unflushed = false
  #lastFailure = { time: 0, wait: 0 }

  constructor(options: LogOptions) {
    this.#options = options
    this.ledger = new Ledger(options.space)
    this.writer = coreKeyOf(signingKeyPair(options.record.writer).publicKey)
  }

  async open(): Promise<void> {
    const { db, space, record, wakeup, updated } = this.#options
    const keyPair = signingKeyPair(record.writer)
    const store = (this.store = storeFor(db, space.discoveryKey, [keyPair], (core) =>
      this.adopt(core)
    ))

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
    await Promise.all([this.#restarting.stop(), this.#checkpoints.stop()])
    await this.#closeBase()
    // A failure here has been reported already, by the write that met it first.
    await this.#checkpoint().catch(noop)
  }

  async append(node: Node, knock = false): Promise<void> {
    const { base } = this
    this.#appending = true
    try {
      await base.append(encodeNode(node), { optimistic: knock })
    } catch (error) {
      // Autobase says only that it is closing, where the cause may be a full disk.
      throw base.getLastError() ?? error
    } finally {
      this.#appending = false
    }
  }

  get length(): number {
    return this.base.view.log.length
  }

  get confirmed(): number {
    return this.base.view.log.signedLength
  }

  get controlDigest(): Uint8Array {
    return this.#digests.at(-1) ?? NO_DIGEST
  }

  hasControlDigest(digest: Uint8Array): boolean {
    return equals(digest, NO_DIGEST) || this.#digests.some((own) => equals(own, digest))
  }

  get written(): number {
    return this.base.local.length
  }

  get failure(): unknown {
    return this.base.closing ? (this.base.getLastError() ?? closedError()) : null
  }

  get isIndexer(): boolean {
    return this.base.isIndexer
  }

  confirm(): Promise<void> {
    return this.base.ack()
  }

  /** The acknowledgements at the end of the log carry nothing. */
  async worthDelivering(held: number): Promise<number> {
    let length = this.written
    while (length > held && (await isAck(this.base, length - 1))) length--
    return length
  }

  lengthTaken(writer: Uint8Array): Promise<number> {
    return lengthTaken(this.base, writer)
  }

  fetch(heads: Head[]): void {
    if (!this.base.closing) this.base.hintWakeup(heads)
  }

  setFetching(fetching: boolean): void {
    if (fetching === this.isFetching) return
    this.isFetching = fetching
    for (const core of this.#writerCores) setFetching(core, fetching)
  }

  /** Has Autobase go through nodes that are here. Gives the writers that it is then reading. */
  async takeIn(heads: Head[]): Promise<Uint8Array[]> {
    const { base } = this
    base.hintWakeup(heads)
    // Autobase reports its own failure, and is then restarted.
    await base.update().catch(noop)
    return writersRead(base)
  }

  /** Has a session of a writer's core fetch only when this log does. */
  adopt(core: Core): void {
    if (core.closing) return
    setFetching(core, this.isFetching)
    takeFromShorterPeers(sharedCoreOf(core))
    this.#writerCores.add(core)
    core.on('close', () => this.#writerCores.delete(core))
  }

  /** The keys of every writer that the space has had. */
  writers(): Uint8Array[] {
    return Array.from(this.ledger.facts.writers.keys(), (id) => fromId(id))
  }

  /** Copies, since Autobase changes its own. */
  heads(): Head[] {
    return this.base.heads().map(({ key, length }) => ({ key, length }))
  }

  batches(start: number, count: number): Promise<LogBlock[]> {
    return readBlocks(this.base.view.log, logBlock, start, count)
  }

  async steady(): Promise<void> {
    await flushed(this.base)
  }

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
    const again = Date.now() - this.#lastFailure.time < 2 * RESTART.most
    const wait = again ? Math.min(4 * this.#lastFailure.wait, RESTART.most) : RESTART.first
    this.#lastFailure = { time: Date.now(), wait }
    this.#options.failed(error)
    this.#restarting.request(wait)
  }

  async #restart(): Promise<void> {
    await this.#closeBase()
    await this.open()
    this.#options.updated()
  }

  async #closeBase(): Promise<void> {
    await this.base?.close()
    await this.store?.close()
  }

  #appended(): void {
    if (this.store.closing) return
    this.#unflushed = true
    this.#checkpoints.request(CHECKPOINT)
  }

  async #checkpoint(): Promise<void> {
    if (!this.#unflushed) return
    this.#unflushed = false
    await this.#options.db.checkpoint().catch((error) => {
      this.#unflushed = true
      throw error
    })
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
