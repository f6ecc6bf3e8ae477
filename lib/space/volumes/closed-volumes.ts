import { concat, equals, fromUtf8, toId } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import { decode, encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { under, type Keyspace, type Writes } from '../../store/keyspace.js'
import { entryOf } from '../log/applier.js'
import { NO_DIGEST, type LogBlock } from '../log/blocks.js'
import { Reordered } from '../log/history.js'
import { ArchivedBatches, indexPages } from './archived-batches.js'
import type { Archives } from './archives.js'
import { closingId, firstAncestor, hasMajority, writerOf, type Closing } from './rules/closing.js'
import { noHistory, type Examined, type VolumeEnd } from './rules/examine.js'
import { Frontier, type WriterEnd } from './rules/frontier.js'
import type { Control } from './rules/stamper.js'
import { NO_ID, refOf, type Write } from './rules/write.js'
import { closedKey, closedVolume, VOLUME_KEY, type ClosedVolume } from './volume-records.js'

/** A change of the chain: what to store, and what makes it show once that is stored. */
export interface ChainChange {
  writes: Writes
  apply(): void
}

/** The closing of a snapshot, and the history that it stands for. */
export interface ChainStart {
  id: Uint8Array
  closing: Closing
  end: VolumeEnd
}

interface Adopted extends ClosedVolume {
  id: Uint8Array
  /** How many control entries the history has at its end. */
  controlLength: number
}

/** The chain of volumes that this device has adopted, from volume 0 or from a snapshot on. */
export class ClosedVolumes {
  end: VolumeEnd = noHistory()
  start: ChainStart | null = null
  /** How many volumes are final. Those after them are provisional, and a rival may replace them. */
  final = 0
  /** Two devices with the same digest have nothing to tell each other of their chains. */
  digest = NO_DIGEST
  readonly #space: Uint8Array
  readonly #archives: Archives
  readonly #batches: ArchivedBatches
  #volumes: Adopted[] = []
  #controls: Control[] = []

  /** `space` is the discovery key. */
  constructor(space: Uint8Array, archives: Archives) {
    this.#space = space
    this.#archives = archives
    this.#batches = new ArchivedBatches(archives)
  }

  get count(): number {
    return this.#offset + this.#volumes.length
  }

  get lastId(): Uint8Array {
    return this.#volumes.at(-1)?.id ?? NO_ID
  }

  /** How many batches and control entries lie under final closings. */
  get finalLengths(): { batches: number; controls: number } {
    const last = this.#at(this.final - 1)
    return { batches: last?.closing.terms.batches ?? 0, controls: last?.controlLength ?? 0 }
  }

  /** Whether that is the id of this chain's closing of `volume`. Volume -1 has zeros. */
  has(volume: number, id: Uint8Array): boolean {
    const own = volume === -1 && !this.start ? NO_ID : this.#at(volume)?.id
    return own !== undefined && equals(own, id)
  }

  /** The closings from volume `start` on, as far as no snapshot has replaced them. */
  closings(start = 0, end = this.count): Closing[] {
    return this.#slice(start, end).map(({ closing }) => closing)
  }

  ids(start: number, end = this.count): Uint8Array[] {
    return this.#slice(start, end).map(({ id }) => id)
  }

  /** What the archive of `volume` starts with. */
  ancestorsOf(volume: number): Closing[] {
    return this.closings(firstAncestor(volume), volume)
  }

  /** Empty for volume 0 while that is live, since its archive decides. */
  votersOf(volume: number): readonly string[] {
    return volume === this.count ? this.end.voters : (this.#at(volume)?.voters ?? [])
  }

  /** The voters of a rival closing. Empty for volume 0, where each archive has its own. */
  rivalVotersOf(volume: number): readonly string[] {
    return volume === 0 ? [] : this.votersOf(volume)
  }

  /** How many control entries there are at the end of a closed volume. */
  controlLengthOf(volume: number): number {
    return this.#at(volume)?.controlLength ?? 0
  }

  /** The history as it was when `count` volumes were closed. */
  endAt(count: number): VolumeEnd {
    return count === this.count ? this.end : this.#endOf(this.#slice(0, count))
  }

  async load(keys: Keyspace): Promise<void> {
    for (const [, value] of await keys.scan(under(VOLUME_KEY.closed))) {
      const record = decode(closedVolume, value)
      if (!record.closing.terms.snapshot && !this.has(this.count - 1, record.closing.terms.parent))
        throw CeroError.CORRUPT('The record of a closed volume is missing')
      this.#add(record)
    }
    this.#changed(this.#endOf(this.#volumes))
  }

  /** Adds the next volume, or replaces the whole chain with a snapshot. */
  adopt(closing: Closing, { end, voters, pages }: Examined): ChainChange {
    const { snapshot, volume } = closing.terms
    const before = snapshot ? noHistory() : this.end
    const record = encode(closedVolume, {
      closing,
      voters: [...voters],
      nextVoters: [...end.voters],
      idle: snapshot ? [...end.idle] : [],
      writers: end.frontier.ends.filter((writer) => !before.frontier.holds(writer)),
      controls: end.controls
        .slice(before.controls.length)
        .map((block) => ({ block, volume: block.volume })),
      digest: end.digest,
      ...indexPages(before, pages)
    })
    const replaced = snapshot ? this.rewind(0) : null
    return {
      writes: [...(replaced?.writes ?? []), [closedKey(volume), record]],
      apply: () => {
        replaced?.apply()
        // From its own bytes, so that it keeps no page of the archive in memory.
        this.#batches.keep(this.#add(decode(closedVolume, record)), pages)
        this.#changed({ ...end, controls: this.#controls.slice() })
      }
    }
  }

  /** Gives up the volumes from `count` on. */
  rewind(count: number): ChainChange {
    const gone = this.closings(count)
    return {
      writes: gone.map(({ terms }) => [closedKey(terms.volume), null]),
      apply: () => {
        this.#volumes = this.#slice(0, count)
        this.#controls = this.#controls.slice(0, this.#volumes.at(-1)?.controlLength ?? 0)
        this.final = Math.min(this.final, count)
        this.#changed(this.#endOf(this.#volumes))
      }
    }
  }

  /** Replaces an adopted closing with a copy that has more votes. */
  revote(closing: Closing): ChainChange {
    const own = this.#at(closing.terms.volume) as Adopted
    return {
      writes: [[closedKey(closing.terms.volume), encode(closedVolume, { ...own, closing })]],
      apply: () => {
        own.closing = closing
        this.#changed(this.end)
      }
    }
  }

  /** The batches from `index` to the end of its page. */
  async batchesFrom(index: number): Promise<LogBlock[]> {
    if (index < (this.start?.end.batches ?? 0)) throw new Reordered()
    const { lastId, count } = this
    const isKept = (): boolean => this.has(count - 1, lastId)
    const blocks = await this.#batches.from(this.#volumes, index).catch((error) => {
      // The archive of a volume that has been given up may be erased at any moment.
      throw isKept() ? error : new Reordered()
    })
    if (!isKept()) throw new Reordered()
    return blocks
  }

  /** Page by page and in order, the archived writes that `frontier` lacks. */
  async *writesPast(frontier: Frontier): AsyncGenerator<Write[]> {
    for (const { closing } of this.#volumes.slice()) {
      const { snapshot, heads, archive } = closing.terms
      if (snapshot || frontier.holdsAll(heads)) continue
      for await (const page of this.#archives.pages(archive, true)) {
        if (!page) throw CeroError.CORRUPT('An archive is damaged')
        yield page.filter((write) => !frontier.holds(write))
      }
    }
  }

  get #offset(): number {
    return this.#volumes[0]?.closing.terms.volume ?? 0
  }

  #at(volume: number): Adopted | undefined {
    return this.#volumes[volume - this.#offset]
  }

  #slice(start: number, end: number): Adopted[] {
    return this.#volumes.slice(Math.max(0, start - this.#offset), Math.max(0, end - this.#offset))
  }

  #add(record: ClosedVolume): Adopted {
    for (const { block, volume } of record.controls)
      this.#controls.push({ ...block, volume, entry: entryOf(block) })
    const id = closingId(this.#space, record.closing)
    const adopted = { ...record, id, controlLength: this.#controls.length }
    this.#volumes.push(adopted)
    return adopted
  }

  #endOf(volumes: readonly Adopted[]): VolumeEnd {
    const last = volumes.at(-1)
    if (!last) return noHistory()
    const ends = new Map<string, WriterEnd>()
    let idle = new Set(volumes[0].idle)
    for (const { closing, writers } of volumes) {
      const { takeover, snapshot, author } = closing.terms
      for (const writer of writers) {
        const end = { ...writer, ...refOf(writer) }
        ends.set(end.id, end)
        if (!snapshot) idle.delete(end.id)
      }
      if (!takeover) continue
      idle = new Set(ends.keys())
      idle.delete(writerOf(author))
    }
    const { batches, heads } = last.closing.terms
    return {
      frontier: new Frontier(
        ends.values(),
        heads.map(({ key }) => toId(key))
      ),
      controls: this.#controls.slice(0, last.controlLength),
      batches,
      digest: last.digest,
      voters: last.nextVoters,
      idle
    }
  }

  #changed(end: VolumeEnd): void {
    const [first] = this.#volumes
    this.end = end
    if (!first?.closing.terms.snapshot) this.start = null
    else if (this.start?.id !== first.id)
      this.start = { id: first.id, closing: first.closing, end: this.#endOf([first]) }

    if (this.start) this.final = Math.max(this.final, this.#offset + 1)
    for (let next; (next = this.#at(this.final)); this.final++) {
      if (!hasMajority(next.closing.votes, next.voters)) break
    }
    const votes = this.closings(this.final).flatMap((closing) =>
      closing.terms.takeover ? closing.votes.map(({ publicKey }) => publicKey) : []
    )
    const parts = concat([this.lastId, fromUtf8(`${this.final} `), ...votes])
    this.digest = first ? hash('chain', parts).subarray(0, 16) : NO_DIGEST
  }
}
