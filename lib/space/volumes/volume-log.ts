// After its first closing, a space's history is its closed volumes and then the live one. This
// folder keeps those, and closes the live volume when that is due. The rules are in rules/.
import { Queue } from '../../async/queue.js'
import { EMPTY, toId } from '../../base/bytes.js'
import type { KeyPair } from '../../base/crypto.js'
import { decode, encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Constants } from '../../membership/entry.js'
import type { Database } from '../../store/database.js'
import { under, type Keyspace, type Writes } from '../../store/keyspace.js'
import type { LogBlock } from '../log/blocks.js'
import type { BatchLog, Head } from '../log/history.js'
import { MAX_NODE } from '../log/stamp.js'
import type { Archives } from './archives.js'
import { ClosedVolumes, type ChainChange } from './closed-volumes.js'
import { LiveVolume } from './live-volume.js'
import { acceptAny, SignatureCache, writeNext } from './rules/accept.js'
import {
  closing as closingRecord,
  closingId,
  votesOf,
  writerOf,
  type Closing
} from './rules/closing.js'
import type { Examined, VolumeEnd } from './rules/examine.js'
import { decodePage, encodePage } from './rules/page.js'
import { Stamper } from './rules/stamper.js'
import { backedOf } from './rules/successors.js'
import { sizeOfWrite, type Write } from './rules/write.js'
import { firstEnd, liveKey, VOLUME_KEY, type FirstEnd } from './volume-records.js'

interface VolumeLogParts {
  db: Database
  keys: Keyspace
  space: Constants
  keyPair: KeyPair
  archives: Archives
  /** Stores something of this device's own that peers are about to get. */
  appending(store: () => Promise<void>): Promise<void>
  updated(): void
}

/** What a device that leaves Autobase takes along. */
export interface FirstVolume {
  /** Its nodes that the archive lacks. */
  late: Write[]
  heads: Head[]
  indexers: string[]
  /** How many nodes this device has written there. */
  written: number
}

/**
 * How many bytes of writes may wait for others that they depend on, and after how many milliseconds
 * they give way to newer ones. Neither decides validity, so tests may change these.
 */
export const WAITING = { bytes: 32 * 1024 * 1024, patience: 30_000 }

/** When a waiting write came, and whom to tell if it is dropped. */
interface Arrival {
  time: number
  dropped?(write: Write): void
}

export class VolumeLog implements Omit<BatchLog, 'snapshot'> {
  readonly closed: ClosedVolumes
  readonly signatures: SignatureCache
  /** The id of this device's writer. */
  readonly writer: string
  live: LiveVolume
  /** Null until this device has left Autobase. It never goes back, even if volume 0 is live again. */
  firstEnd: FirstEnd | null = null
  /** Set if volume 0 was live again at the start: the closing of it that was given up. */
  givenUp: Closing | null = null
  /** Writes that are here, and whose turn has not come. They are never stored. */
  waiting: Write[] = []
  reorders = 0
  readonly #parts: VolumeLogParts
  readonly #stamper: Stamper
  /** Whatever changes the history takes its turn here, and stores it before it shows. */
  readonly #turns = new Queue()
  readonly #arrivals = new WeakMap<Write, Arrival>()

  constructor(parts: VolumeLogParts) {
    this.#parts = parts
    this.writer = writerOf(parts.keyPair.publicKey)
    this.closed = new ClosedVolumes(parts.space.discoveryKey, parts.archives)
    this.signatures = new SignatureCache(parts.space.discoveryKey)
    this.#stamper = new Stamper(parts.space)
    this.live = new LiveVolume(this.closed.end, this.#stamper)
  }

  async open(): Promise<void> {
    const { keys, space } = this.#parts
    const left = await keys.get(VOLUME_KEY.left)
    if (!left) return
    this.firstEnd = decode(firstEnd, left)
    await this.closed.load(keys)
    const givenUp = this.closed.count === 0 && (await keys.get(VOLUME_KEY.givenUp))
    if (givenUp) this.givenUp = decode(closingRecord, givenUp)
    const writes: Write[] = []
    for (const [, bytes] of await keys.scan(under(VOLUME_KEY.live))) {
      const page = await decodePage(space, bytes, true)
      if (!page) throw CeroError.CORRUPT('A stored write is damaged')
      writes.push(...page)
    }
    this.signatures.trust(writes)
    const frontier = this.closed.end.frontier.copy()
    const { accepted } = acceptAny(frontier, writes, this.signatures)
    if (accepted.length < writes.length) throw CeroError.CORRUPT('A stored write is missing')
    this.live = new LiveVolume(this.closed.end, this.#stamper)
    this.live.add(frontier, accepted)
  }

  get length(): number {
    return this.closed.end.batches + this.live.batches.length
  }

  get confirmed(): number {
    return this.closed.end.batches + this.live.confirmed
  }

  get written(): number {
    return this.live.frontier.lengthOf(this.writer)
  }

  /** The id of the last closing. */
  get lastId(): Uint8Array {
    return this.closed.lastId
  }

  /** Whether this device's writes confirm the order of the live volume. */
  get isLead(): boolean {
    return this.closed.end.voters[0] === this.writer
  }

  async batches(start: number, count: number): Promise<LogBlock[]> {
    const blocks: LogBlock[] = []
    while (blocks.length < count && start + blocks.length < this.closed.end.batches) {
      for (const block of await this.closed.batchesFrom(start + blocks.length)) blocks.push(block)
    }
    const from = start + blocks.length - this.closed.end.batches
    if (blocks.length >= count) return blocks.slice(0, count)
    return blocks.concat(this.live.batches.slice(from, from + count - blocks.length))
  }

  async steady(): Promise<void> {}

  /** Signs and adds a write of this device's. */
  append(payload: Uint8Array): Promise<void> {
    const { keyPair, keys, appending, updated } = this.#parts
    return this.#turns.run(async () => {
      const frontier = this.live.frontier.copy()
      const writes = writeNext(frontier, payload, keyPair, this.lastId, this.signatures)
      await appending(() => keys.write(recordsOf(writes)))
      if (this.live.add(frontier, writes)) this.reorders++
      updated()
    })
  }

  /** As the lead, confirms the writes that have come in. */
  async confirm(): Promise<void> {
    const { order } = this.live
    if (!this.isLead) return
    if (order.slice(order.confirmed).some(({ payload }) => payload.length > 0))
      await this.append(EMPTY)
  }

  /**
   * Takes writes from anyone, in any order. Those that cannot be accepted yet wait. `dropped` hears
   * of each for which there is no room, now or later.
   */
  take(writes: readonly Write[], dropped?: (write: Write) => void): Promise<void> {
    const arrival = { time: Date.now(), dropped }
    for (const write of writes) {
      if (this.live.frontier.holds(write) || write.payload.length > 2 * MAX_NODE) continue
      this.#arrivals.set(write, arrival)
      this.waiting.push(write)
    }
    return this.#turns.run(async () => {
      const offered = this.waiting.splice(0)
      const frontier = this.live.frontier.copy()
      const { accepted, waiting } = this.firstEnd
        ? acceptAny(frontier, offered, this.signatures)
        : { accepted: [], waiting: offered }
      this.#keepWaiting(waiting)
      // On Autobase, writes that wait are a reason to close volume 0.
      if (!this.firstEnd && waiting.length > 0) this.#parts.updated()
      if (accepted.length === 0) return
      await this.#parts.keys.write(recordsOf(accepted)).catch((error) => {
        this.#keepWaiting(accepted)
        throw error
      })
      if (this.live.add(frontier, accepted)) this.reorders++
      this.#parts.updated()
    })
  }

  /** Makes the next volume a closed one, or starts the chain anew from a snapshot. */
  adopt(
    closing: Closing,
    examined: Examined,
    first: FirstVolume | null,
    switched: () => void
  ): Promise<void> {
    return this.#turns.run(async () => {
      const { end } = examined
      const change = this.closed.adopt(closing, examined)
      const left = first && {
        heads: first.heads,
        backed: backedOf({ ...first, id: this.writer }, examined),
        controlLength: end.controls.length,
        logLength: end.batches
      }
      const writes = [...change.writes]
      if (left) writes.push([VOLUME_KEY.left, encode(firstEnd, left)])
      if (closing.terms.snapshot) writes.push([VOLUME_KEY.erasing, EMPTY])
      const apply = (): void => {
        change.apply()
        this.firstEnd ??= left
      }
      const archived = closing.terms.snapshot ? await this.#archivedPast(end) : []
      await this.#switch(
        end,
        { writes, apply },
        [...archived, ...(first?.late ?? [])],
        first?.written
      )
      switched()
      this.#parts.updated()
    })
  }

  /** Makes Autobase's nodes the live volume, with no closing. */
  reopen({ late, heads, indexers, written }: FirstVolume, switched: () => void): Promise<void> {
    return this.#turns.run(async () => {
      const left = { heads, backed: indexers, controlLength: 0, logLength: 0 }
      const apply = (): void => {
        this.firstEnd = left
      }
      await this.#switch(
        this.closed.end,
        { writes: [[VOLUME_KEY.left, encode(firstEnd, left)]], apply },
        late,
        written
      )
      switched()
      this.#parts.updated()
    })
  }

  /** Makes `volume` live again, with the writes of all that followed it. */
  rewind(volume: number): Promise<void> {
    return this.#turns.run(async () => {
      const end = this.closed.endAt(volume)
      const { writes, apply } = this.closed.rewind(volume)
      const givenUp = volume === 0 ? this.closed.closings(0, 1) : []
      const records = givenUp.map(
        (one) => [VOLUME_KEY.givenUp, encode(closingRecord, one)] as const
      )
      await this.#switch(
        end,
        { writes: [...writes, ...records], apply },
        await this.#archivedPast(end)
      )
      this.#parts.updated()
    })
  }

  /** Adds the votes on a copy of an adopted closing, which may make it final. */
  addVotes(copy: Closing): Promise<void> {
    const { keys, space, updated } = this.#parts
    const { closed } = this
    return this.#turns.run(async () => {
      const { volume } = copy.terms
      if (!closed.has(volume, closingId(space.discoveryKey, copy))) return
      const [own] = closed.closings(volume, volume + 1)
      const votes = votesOf([...own.votes, ...copy.votes], closed.votersOf(volume))
      if (votes.length <= own.votes.length) return
      const change = closed.revote({ ...own, votes })
      await keys.write(change.writes)
      change.apply()
      updated()
    })
  }

  lengthOf(writer: Uint8Array): number {
    return this.live.frontier.lengthOf(toId(writer))
  }

  whileUnchanged(task: () => Promise<void>): Promise<void> {
    return this.#turns.run(task)
  }

  idle(): Promise<void> {
    return this.#turns.idle()
  }

  async #archivedPast({ frontier }: VolumeEnd): Promise<Write[]> {
    const pages: Write[][] = []
    for await (const page of this.closed.writesPast(frontier)) pages.push(page)
    return pages.flat()
  }

  /**
   * Starts the live volume from `end`, in one commit. The writes that `end` lacks are carried into
   * it, those of `more` too, so none is missing at any moment.
   */
  async #switch(
    end: VolumeEnd,
    change: ChainChange,
    more: Write[],
    written = this.written
  ): Promise<void> {
    const { db, keys } = this.#parts
    const before = this.live.order.slice()
    const frontier = end.frontier.copy()
    const taken = this.waiting.length
    const held = [...before, ...more, ...this.waiting]
    const { accepted, waiting } = acceptAny(frontier, held, this.signatures)
    // Else this device would sign a second write with a length that it has used.
    if (frontier.lengthOf(this.writer) < written) {
      throw CeroError.CORRUPT("A closing does not fit this device's own writes", {
        writer: this.writer
      })
    }
    const [old, carried] = [new Set(before), new Set(accepted)]
    const gone = before
      .filter((write) => !carried.has(write))
      .map((write) => [liveKey(write), null] as const)
    const added = recordsOf(accepted.filter((write) => !old.has(write)))
    db.useVolumes()
    await keys.write([...gone, ...added, ...change.writes])

    const isFirst = this.firstEnd === null
    change.apply()
    this.waiting.splice(0, taken)
    this.#keepWaiting(waiting)
    this.live = new LiveVolume(this.closed.end, this.#stamper)
    this.live.add(frontier, accepted)
    if (before.length + more.length > 0 || isFirst) this.reorders++
  }

  /**
   * Drops what does not fit, starting with what has waited long. A peer sends that again, and a
   * carrier is read again. A write that a closing left waiting has no arrival, and is never stale.
   */
  #keepWaiting(writes: Write[]): void {
    const all = [...this.waiting, ...writes]
    const oldest = Date.now() - WAITING.patience
    const isStale = (write: Write): boolean => (this.#arrivals.get(write)?.time ?? oldest) < oldest
    let bytes = 0
    this.waiting = []
    for (const write of [...all.filter((one) => !isStale(one)), ...all.filter(isStale)]) {
      bytes += sizeOfWrite(write)
      if (bytes <= WAITING.bytes) this.waiting.push(write)
      else this.#arrivals.get(write)?.dropped?.(write)
    }
  }
}

const recordsOf = (writes: readonly Write[]): Writes =>
  writes.map((write) => [liveKey(write), encodePage([write])])
