import type { Core, Corestore } from '../../../adapters/corestore.js'
import { Job } from '../../../async/job.js'
import { Queue } from '../../../async/queue.js'
import { EMPTY, equals, fromId, toId } from '../../../base/bytes.js'
import { decode, encode, uint } from '../../../base/encoding.js'
import type { Database } from '../../../store/database.js'
import { under, type Keyspace } from '../../../store/keyspace.js'
import type { Head } from '../../log/history.js'
import { eraseCore } from '../../log/space-cores.js'
import { closingId } from '../../volumes/rules/closing.js'
import { decodePage } from '../../volumes/rules/page.js'
import { NO_ID, type Write } from '../../volumes/rules/write.js'
import type { SpaceHistory } from '../../volumes/space-history.js'
import type { CarrierBlock, CarrierBlocks } from './carrier-blocks.js'
import { availableOf, carrierOf, fingerprintOf, type Carrier } from './carrier.js'
import { DroppedWrites } from './dropped-writes.js'

interface ReaderParts {
  db: Database
  log: SpaceHistory
  store: Corestore
  blocks: CarrierBlocks
  /** The carriers that are here, with no value, and the length at which others were erased. */
  notes: Keyspace
  /** A live carrier, which every mirror should hold. */
  found(core: Core): void
  /** A listed core that is no carrier, and so a writer of volume 0. */
  foundWriter(head: Head): void
  /** A carrier has been erased that may hold writes from before the snapshot. */
  erased(): void
  changed(): void
  failed(error: unknown): void
}

/** More than this many are not from honest devices. */
const MAX_CARRIERS = 1024
/** How many erased carriers are remembered. A mirror lists 32. */
const REMEMBERED = 256
/** How long after the last sign of life a carrier still counts as on its way, in milliseconds. */
const PATIENCE = 10_000
const WHOLE = -1

/** Reads the carriers on a space's mirrors, and knows which writes they hold. */
export class CarrierReader {
  readonly #parts: ReaderParts
  readonly #carriers = new Map<string, Carrier>()
  readonly #erased = new Map<string, number>()
  readonly #job: Job
  readonly #turns = new Queue()
  /** What mirrors listed before the notes were read. Null afterwards. */
  #early: Head[] | null = []
  /** Counts what there is to read, and how much of that has been. */
  #news = { came: 1, read: 0 }
  #lastId: Uint8Array
  readonly #dropped: DroppedWrites

  constructor(parts: ReaderParts) {
    this.#parts = parts
    this.#dropped = new DroppedWrites(parts.log.volumes)
    this.#lastId = parts.log.volumes.lastId
    this.#job = new Job(() => this.#turns.run(() => this.#run()), parts.failed)
    this.#job.request()
  }

  /** The carriers that were made since the last closing. */
  get current(): Carrier[] {
    return [...this.#carriers.values()].filter(
      (one) => one.state === 'live' && this.#isCurrent(one)
    )
  }

  get live(): Core[] {
    return this.current.map(({ core }) => core)
  }

  /** Whether a mirror may hold something that the history has yet to take in. */
  get isBusy(): boolean {
    const { log } = this.#parts
    if (this.#news.read < this.#news.came || this.#lastId !== log.volumes.lastId) return true
    if (this.#dropped.mayBeDue) return true
    const isComing = (carrier: Carrier): boolean =>
      carrier.state === 'live'
        ? carrier.read < availableOf(carrier.core)
        : this.#isUnanswered(carrier) || this.#isDecided(carrier)
    return (
      log.isFetching &&
      (log.inbox.isDeciding ||
        log.inbox.isBusy ||
        log.late.isBusy ||
        [...this.#carriers.values()].some(isComing))
    )
  }

  /** How many blocks of that carrier are here. */
  heldOf(key: Uint8Array): number {
    return this.#carriers.get(toId(key))?.core.contiguousLength ?? 0
  }

  /** Whether it reads that core, and so erases it in its own time. */
  has(key: Uint8Array): boolean {
    return this.#carriers.has(toId(key))
  }

  listed(heads: readonly Head[]): void {
    const { log, foundWriter } = this.#parts
    this.#early?.push(...heads)
    for (const head of this.#early ? [] : heads) {
      const id = toId(head.key)
      if (log.ledger.facts.writers.has(id) || id === toId(log.ledger.space.key)) foundWriter(head)
      else if (head.length > (this.#erased.get(id) ?? -1)) this.#add(head.key)
      const carrier = this.#carriers.get(id)
      if (carrier) carrier.listed = head.length
    }
  }

  /** Runs `append` while no carrier is erased, and then reads the one whose key that gives. */
  async afterAppend(append: () => Promise<Uint8Array>): Promise<void> {
    await this.#turns.run(async () => this.#add(await append()))
    this.#news.came++
    await this.#job.run()
  }

  /** To be called when the history may have changed. */
  follow(): void {
    const { lastId } = this.#parts.log.volumes
    const isWaiting = [...this.#carriers.values()].some(
      ({ state, covers }) => state === 'unknown' && covers
    )
    if (lastId !== this.#lastId) this.#wake()
    else if (isWaiting || this.#dropped.mayBeDue) this.#job.request()
    this.#lastId = lastId
  }

  /** The sessions close with the store. */
  close(): Promise<void> {
    for (const { ranges } of this.#carriers.values())
      for (const range of ranges.values()) range.destroy()
    return this.#job.stop()
  }

  #isCurrent({ parent }: Carrier): boolean {
    const { lastId, firstEnd } = this.#parts.log.volumes
    return parent !== null && firstEnd !== null && equals(parent.id, lastId)
  }

  /** Whether its closing has been adopted or has lost, so that it can be read or erased. */
  #isDecided({ parent }: Carrier): boolean {
    return parent !== null && !this.#parts.log.inbox.awaits(toId(parent.id))
  }

  #wake(): void {
    this.#news.came++
    this.#job.request()
  }

  #add(key: Uint8Array): void {
    const known = this.#carriers.get(toId(key))
    if (known?.state === 'unknown') this.#wake()
    if (known || this.#carriers.size >= MAX_CARRIERS || this.#parts.store.closing) return
    const core = this.#parts.store.get({ key, active: true })
    const carrier = carrierOf(core)
    const grew = (): void => {
      carrier.progressed = Date.now()
      this.#wake()
    }
    for (const event of ['append', 'download']) core.on(event, grew)
    this.#carriers.set(toId(key), carrier)
    this.#wake()
  }

  async #run(): Promise<void> {
    const { came } = this.#news
    if (this.#early) await this.#load()
    const carriers = [...this.#carriers.values()]
    await Promise.all(carriers.map((carrier) => this.#probe(carrier)))
    // The newest closing may be in a carrier that has not answered yet, and cover the others.
    const isSure = !this.#parts.log.inbox.isBusy && !carriers.some(this.#isUnanswered)
    await Promise.all(carriers.map((carrier) => this.#judge(carrier, isSure)))
    if (carriers.some(this.#isUnanswered) || !isSure) this.#job.request(PATIENCE / 10)
    const writes = await Promise.all(carriers.map((carrier) => this.#read(carrier)))
    if (writes.some((some) => some.length > 0)) {
      await this.#parts.log.volumes.take(writes.flat(), this.#dropped.note)
      // A carrier of an earlier volume may be done with now.
      if (this.current.length < this.#carriers.size) this.#job.request()
    }
    if (this.#dropped.mayBeDue) await this.#readDropped()
    this.#news.read = came
    this.#parts.changed()
  }

  /** A device may vanish before a mirror has any block of its carrier, and then none is coming. */
  readonly #isUnanswered = ({ core, covers, progressed }: Carrier): boolean => {
    const isEmpty =
      core.opened && core.peers.some((peer) => peer.remoteSynced) && availableOf(core) === 0
    return (
      !covers &&
      !isEmpty &&
      !core.closing &&
      this.#parts.log.isFetching &&
      Date.now() - progressed < PATIENCE
    )
  }

  async #load(): Promise<void> {
    for (const [id, value] of await this.#parts.notes.scan(under(''))) {
      if (value.length > 0) this.#erased.set(id, decode(uint, value))
      else this.#add(fromId(id))
    }
    const early = this.#early ?? []
    this.#early = null
    this.listed(early)
  }

  /** Block `index` if it is here. Else it is asked for. */
  async #block(carrier: Carrier, index: number): Promise<CarrierBlock | 'garbage' | null> {
    const { core, ranges } = carrier
    const bytes = await core.get(index, { wait: false })
    if (bytes) return this.#parts.blocks.open(bytes) ?? 'garbage'
    if (!ranges.has(index)) ranges.set(index, core.download({ start: index, end: index + 1 }))
    return null
  }

  async #probe(carrier: Carrier): Promise<void> {
    const { log, blocks, notes, foundWriter } = this.#parts
    const { core } = carrier
    await core.ready()
    const length = Math.min(core.length, availableOf(core))
    if (carrier.state === 'live' || core.length === 0) return
    if (blocks.isCarrier(core) === false) {
      this.#carriers.delete(toId(core.key))
      foundWriter({ key: core.key, length: core.length })
      return core.close()
    }
    if (length <= carrier.covered) return
    if (carrier.ranges.size === 0) await notes.put(toId(core.key), EMPTY)
    const [first, last] = await Promise.all(
      [0, length - 1].map((index) => this.#block(carrier, index))
    )
    if (!first || !last) return
    const closings = first === 'garbage' ? [] : first.closings
    const closing = closings.at(-1)
    const id = closing ? closingId(log.ledger.space.discoveryKey, closing) : NO_ID
    carrier.parent = { id, heads: closing?.terms.heads ?? [] }
    carrier.covers = first !== 'garbage' && last !== 'garbage' ? last.covers : []
    carrier.covered = length
    log.inbox.offer(closings)
  }

  async #judge(carrier: Carrier, isSure: boolean): Promise<void> {
    const { log, notes, found } = this.#parts
    const { core, parent, covers, covered, state } = carrier
    if (!parent || !covers || !this.#isDecided(carrier)) return
    // What the archives lack of another volume's carrier is carried again by this device.
    const isTaken = (): boolean => log.volumes.live.frontier.holdsAll([...covers, ...parent.heads])
    if (!this.#isCurrent(carrier) && isTaken() && covered >= availableOf(core)) {
      await this.#erase(carrier)
    } else if (state === 'unknown' && (isSure || core.contiguousLength === core.length)) {
      carrier.state = 'live'
      // Its blocks may all be here, so nothing else would show that they have yet to be read.
      this.#wake()
      carrier.ranges.set(WHOLE, core.download({ start: 0, end: WHOLE }))
      await notes.put(toId(core.key), EMPTY)
      found(core)
    }
  }

  /** It stays among the carriers meanwhile, since a core that is opened as it is erased breaks. */
  async #erase(carrier: Carrier): Promise<void> {
    const { key } = carrier.core
    const { covered, parent } = carrier
    const { closed } = this.#parts.log.volumes
    const mayPredate = !closed.ids(0).some((id) => parent && equals(id, parent.id))
    carrier.listed = 0
    for (const range of carrier.ranges.values()) range.destroy()
    carrier.state = 'unknown'
    try {
      await eraseCore(this.#parts.db, key)
      await this.#remember(toId(key), covered)
      if (mayPredate) this.#parts.erased()
    } finally {
      this.#carriers.delete(toId(key))
      this.#dropped.forget(carrier)
    }
    if (carrier.listed > covered) this.#add(key)
  }

  async #remember(id: string, length: number): Promise<void> {
    this.#erased.delete(id)
    this.#erased.set(id, length)
    const old = [...this.#erased.keys()].slice(0, -REMEMBERED)
    for (const one of old) this.#erased.delete(one)
    await this.#parts.notes.write([
      [id, encode(uint, length)],
      ...old.map((one) => [one, null] as const)
    ])
  }

  async #read(carrier: Carrier): Promise<Write[]> {
    const { core, state, read } = carrier
    if (state !== 'live' || read >= core.contiguousLength) return []
    const count = core.contiguousLength - read
    const blocks = await Promise.all(
      Array.from({ length: count }, (_, i) => this.#block(carrier, read + i))
    )
    const writes: Write[] = []
    for (const [i, block] of blocks.entries()) {
      if (!block || block === 'garbage') continue
      carrier.covers = block.covers
      for (const key of block.carriers) if (!this.#erased.has(toId(key))) this.#add(key)
      for (const write of await this.#writesIn(carrier, read + i, block)) {
        carrier.writes.add(fingerprintOf(write))
        writes.push(write)
      }
    }
    carrier.read = carrier.covered = read + count
    return writes
  }

  async #writesIn(carrier: Carrier, index: number, { page }: CarrierBlock): Promise<Write[]> {
    const writes = (await decodePage(this.#parts.log.ledger.space, page)) ?? []
    this.#dropped.readFrom({ carrier, index }, writes)
    return writes
  }

  async #readDropped(): Promise<void> {
    const writes = await this.#dropped.due(async ({ carrier, index }) => {
      const block = await this.#block(carrier, index)
      return block && block !== 'garbage' ? this.#writesIn(carrier, index, block) : []
    })
    if (writes.length > 0) {
      // Until the writes are taken, nothing else shows that the reader is busy.
      this.#wake()
      await this.#parts.log.volumes.take(writes, this.#dropped.note)
    }
    if (this.#dropped.mayBeDue) this.#job.request()
  }
}
