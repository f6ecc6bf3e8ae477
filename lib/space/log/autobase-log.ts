import {
  createBase,
  lengthHeld,
  valueOfNode,
  type Base,
  type Views
} from '../../adapters/autobase.js'
import { coreKeyOf, type Core, type Corestore } from '../../adapters/corestore.js'
import { flushed, lengthTaken, writersRead } from '../../adapters/private/autobase-patches.js'
import type { WakeupProtocol } from '../../adapters/transport/hyperswarm.js'
import { Job } from '../../async/job.js'
import { closedError } from '../../async/resource.js'
import { noop } from '../../async/wait.js'
import { equals, fromId } from '../../base/bytes.js'
import { signingKeyPair } from '../../base/crypto.js'
import { tryDecode, type Encoding } from '../../base/encoding.js'
import type { Constants } from '../../membership/entry.js'
import { indexersOf } from '../../membership/indexers.js'
import { Ledger } from '../../membership/ledger.js'
import { encodeNode, knowsVolumes, type Node } from '../../membership/steps.js'
import type { Database } from '../../store/database.js'
import { Applier, entryOf } from './applier.js'
import {
  controlBlock,
  logBlock,
  NO_DIGEST,
  type Chained,
  type ControlBlock,
  type LogBlock
} from './blocks.js'
import type { ChainedLedger } from './chained-ledger.js'
import type { DurableAppends } from './durable-appends.js'
import { commonLength, Reordered, type BatchLog, type Head } from './history.js'
import { storeFor } from './space-cores.js'
import type { WriterCores } from './writer-cores.js'
import type { SpaceRecord } from './writer-record.js'

interface LogOptions {
  db: Database
  space: Constants
  record: SpaceRecord
  wakeup: WakeupProtocol | undefined
  chained: ChainedLedger
  cores: WriterCores
  appends: DurableAppends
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
/** How long a log that failed waits for its restart, at first and at most. */
const RESTART = { first: 100, most: 10_000 }

/** Volume 0: the history that Autobase keeps in order. No other module of the engine calls Autobase. */
export class AutobaseLog implements Omit<BatchLog, 'snapshot'> {
  readonly ledger: Ledger
  readonly writer: Uint8Array
  store!: Corestore
  base!: Base
  reorders = 0
  readonly #options: LogOptions
  /** Autobase closes itself on an error, such as a full disk. This opens it again. */
  readonly #restarting = new Job(
    () => this.restart(),
    (error) => this.#options.failed(error)
  )
  readonly #digests: Uint8Array[]
  readonly #underWay = new Set<Promise<unknown>>()
  /** The writers that are known to have run a release that has volumes. */
  readonly #upgraded = new Set<string>()
  #appending = false
  #stopped = false
  #lastFailure = { time: 0, wait: 0 }

  constructor(options: LogOptions) {
    this.#options = options
    this.ledger = options.chained.ledger
    this.#digests = options.chained.digests
    this.writer = coreKeyOf(signingKeyPair(options.record.writer).publicKey)
  }

  async open(): Promise<void> {
    const { db, space, record, wakeup, cores, updated } = this.#options
    const keyPair = signingKeyPair(record.writer)
    const store = (this.store = storeFor(db, space.discoveryKey, [keyPair], (core) =>
      cores.add(core)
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
    base.append = (...args) => this.#append(() => append(...args))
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
    await this.#restarting.stop()
    await this.#closeBase()
  }

  async append(node: Node, knock = false): Promise<void> {
    const { base } = this
    this.#appending = true
    try {
      await base.append(encodeNode(node, this.ledger.entries.length), { optimistic: knock })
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
    while (length > held && (await valueOfNode(this.base, this.writer, length - 1)) === null)
      length--
    return length
  }

  lengthTaken(writer: Uint8Array): Promise<number> {
    return lengthTaken(this.base, writer)
  }

  fetch(heads: Head[]): void {
    if (!this.base.closing) this.base.hintWakeup(heads)
  }

  /** Has Autobase go through nodes that are here. Gives the writers that it is then reading. */
  async takeIn(heads: Head[]): Promise<Uint8Array[]> {
    const { base } = this
    base.hintWakeup(heads)
    // Autobase reports its own failure, and is then restarted.
    await base.update().catch(noop)
    return writersRead(base)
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
    this.ledger.confirmed = confirmed
    return this.#options.chained.replace(
      kept,
      blocks.map((block) => ({ ...block, entry: entryOf(block) }))
    )
  }

  /** The indexers by all that Autobase has applied. The ledger may not have followed that yet. */
  async indexers(): Promise<string[]> {
    await this.steady()
    const blocks = await readWhole(this.base.view.control, controlBlock).catch((error) => {
      if (!(error instanceof Reordered)) throw error
    })
    if (!blocks) return this.indexers()
    return indexersOf(Ledger.of(this.ledger.space, blocks.map(entryOf)))
  }

  /** Both views as they are at one moment. */
  async views(): Promise<{ controls: ControlBlock[]; batches: LogBlock[] }> {
    await this.steady()
    const { control, log } = this.base.view
    const [controls, batches] = await Promise.all([
      readWhole(control, controlBlock),
      readWhole(log, logBlock)
    ])
    return { controls, batches }
  }

  /** Whether this writer's last node shows that it knows of volumes. False if it has none. */
  async isUpgraded(writer: string): Promise<boolean> {
    if (this.#upgraded.has(writer)) return true
    const key = fromId(writer)
    // What Autobase has taken drops for a moment when it starts, and when its indexers change.
    const length = equals(key, this.writer)
      ? this.written
      : Math.max(await this.lengthTaken(key), await lengthHeld(this.base, key))
    for (let index = length - 1; index >= 0; index--) {
      const value = await valueOfNode(this.base, key, index)
      if (value === null) continue
      if (!value || !knowsVolumes(value)) return false
      this.#upgraded.add(writer)
      return true
    }
    return false
  }

  /** Whether no seat is held by a device that has run only the first release. */
  async areAllUpgraded(): Promise<boolean> {
    const devices = new Map<string, boolean>()
    for (const [writer, { device }] of this.ledger.roster.seats) {
      devices.set(device, devices.get(device) || (await this.isUpgraded(writer)))
    }
    return [...devices.values()].every(Boolean)
  }

  /** Ends Autobase's own acknowledgements too. Gives what lets them go on. */
  async stopAppending(): Promise<() => void> {
    this.#stopped = true
    await Promise.allSettled(this.#underWay)
    return () => (this.#stopped = false)
  }

  #broken(error: unknown): void {
    const again = Date.now() - this.#lastFailure.time < 2 * RESTART.most
    const wait = again ? Math.min(4 * this.#lastFailure.wait, RESTART.most) : RESTART.first
    this.#lastFailure = { time: Date.now(), wait }
    this.#options.failed(error)
    this.#restarting.request(wait)
  }

  async restart(): Promise<void> {
    await this.#closeBase()
    await this.open()
    this.#options.updated()
  }

  async #closeBase(): Promise<void> {
    await this.base?.close()
    await this.store?.close()
  }

  #append(append: () => Promise<number>): Promise<number> {
    if (this.#stopped) return Promise.resolve(this.written)
    const done = this.#options.appends.run(append).finally(() => this.#underWay.delete(done))
    this.#underWay.add(done)
    return done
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

async function readWhole<T extends Chained>(view: Core, encoding: Encoding<T>): Promise<T[]> {
  const blocks: T[] = []
  for (const { length } = view; blocks.length < length;) {
    const more = await readBlocks(
      view,
      encoding,
      blocks.length,
      Math.min(CONTROL_CHUNK, length - blocks.length)
    )
    if (more.length === 0) throw new Reordered()
    for (const block of more) {
      if (!equals(block.previous, blocks.at(-1)?.digest ?? NO_DIGEST)) throw new Reordered()
      blocks.push(block)
    }
  }
  return blocks
}
