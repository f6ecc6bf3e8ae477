import { toBinary } from '../../base/bytes.js'
import { decode, encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { under, type Keyspace, type Writes } from '../../store/keyspace.js'
import { entryOf } from '../log/applier.js'
import type { LogBlock } from '../log/blocks.js'
import type { Head } from '../log/history.js'
import { logBlockOf, readNode, type Stamp } from '../log/stamp.js'
import type { Archives } from './archives.js'
import type { Closing } from './rules/closing.js'
import { noHistory, type Examined, type VolumeEnd } from './rules/examine.js'
import { Frontier } from './rules/frontier.js'
import { refOf } from './rules/write.js'
import {
  closedKey,
  closedVolume,
  VOLUME_KEY,
  volumeEnd,
  type ClosedVolume
} from './volume-records.js'

/** How many pages of batches are kept in memory, for a projection that is about to read them. */
const CACHED_PAGES = 16

/** The volumes that this device has adopted. It reads their batches from the archives. */
export class ClosedVolumes {
  end: VolumeEnd = noHistory()
  firstHeads: Head[] = []
  /** How long the ledger and the log were at the end of volume 0. Null while that is live. */
  firstLengths: { controlLength: number; logLength: number } | null = null
  readonly #archives: Archives
  readonly #volumes: Omit<ClosedVolume, 'controls'>[] = []
  readonly #cache = new Map<object, LogBlock[]>()

  constructor(archives: Archives) {
    this.#archives = archives
  }

  get count(): number {
    return this.#volumes.length
  }

  /** The closings from volume `start` on. */
  closings(start = 0, end = this.count): Closing[] {
    return this.#volumes.slice(start, end).map(({ closing }) => closing)
  }

  /** Empty for volume 0 while that is live, since its archive decides. */
  votersOf(volume: number): readonly string[] {
    return volume === this.count ? this.end.voters : (this.#volumes[volume]?.voters ?? [])
  }

  async load(keys: Keyspace): Promise<void> {
    const stored = await keys.get(VOLUME_KEY.end)
    if (!stored) return
    const { writers, firstHeads } = decode(volumeEnd, stored)
    const records = (await keys.scan(under(VOLUME_KEY.closed))).map(([, value]) =>
      decode(closedVolume, value)
    )
    const last = records.at(-1)
    if (!last) throw CeroError.CORRUPT('The record of a closed volume is missing')
    for (const record of records) this.#add(record)
    this.firstHeads = firstHeads
    this.end = {
      frontier: new Frontier(writers.map((writer) => ({ ...writer, ...refOf(writer) }))),
      controls: records.flatMap(({ controls }) =>
        controls.map((block) => ({ ...block, entry: entryOf(block) }))
      ),
      batches: last.closing.terms.batches,
      digest: last.digest,
      voters: last.nextVoters
    }
  }

  /** What to store for the next volume, and what adopts it once that is stored. */
  prepare(
    closing: Closing,
    { end, voters, pages }: Examined,
    firstHeads: Head[]
  ): { writes: Writes; adopt(): void } {
    const stamps = new Map<string, { stamp: Stamp; number: number }>()
    const numberOf = (block: LogBlock | null): number => {
      if (!block) return 0
      const { writer, member, device, role, cutoff } = block
      const name = `${toBinary(writer)}${role} ${cutoff}`
      const known = stamps.get(name) ?? {
        stamp: { member, device, role, cutoff },
        number: stamps.size + 1
      }
      stamps.set(name, known)
      return known.number
    }
    let { batches: start, digest } = this.end
    const batches = pages.map((page) => page.filter((block) => block !== null))
    const index = pages.map((page, i) => {
      const record = { start, digest, stamps: page.map(numberOf) }
      start += batches[i].length
      digest = batches[i].at(-1)?.digest ?? digest
      return record
    })
    const volume = {
      closing,
      voters: [...voters],
      nextVoters: [...end.voters],
      digest,
      stamps: Array.from(stamps.values(), ({ stamp }) => stamp),
      pages: index
    }
    const controls = end.controls.slice(this.end.controls.length)
    const record = encode(closedVolume, { ...volume, controls })
    return {
      writes: [
        [closedKey(this.count), record],
        [VOLUME_KEY.end, encode(volumeEnd, { writers: end.frontier.ends, firstHeads })]
      ],
      adopt: () => {
        // From its own bytes, so that it keeps no page of the archive in memory.
        const stored = decode(closedVolume, record)
        const own = stored.controls.map((block) => ({ ...block, entry: entryOf(block) }))
        this.#add(stored)
        this.end = { ...end, controls: [...this.end.controls, ...own] }
        this.firstHeads = firstHeads
        for (const [i, page] of stored.pages.entries()) this.#remember(page, batches[i])
      }
    }
  }

  /** The batches from `index` to the end of its page. */
  async batchesFrom(index: number): Promise<LogBlock[]> {
    const volume =
      this.#volumes[firstWhere(this.#volumes, ({ closing }) => closing.terms.batches > index)]
    const at = firstWhere(volume.pages, ({ start }) => start > index) - 1
    const page = volume.pages[at]
    const blocks = this.#cache.get(page) ?? (await this.#read(volume, at))
    this.#remember(page, blocks)
    return blocks.slice(index - page.start)
  }

  #add(volume: ClosedVolume): void {
    const { controls, closing } = volume
    this.firstLengths ??= { controlLength: controls.length, logLength: closing.terms.batches }
    this.#volumes.push(volume)
  }

  async #read(volume: Omit<ClosedVolume, 'controls'>, at: number): Promise<LogBlock[]> {
    const core = await this.#archives.open(volume.closing.terms.archive)
    const writes = await this.#archives.page(core, at, true).finally(() => core.close())
    const { stamps } = volume.pages[at]
    let { digest } = volume.pages[at]
    if (writes?.length !== stamps.length) throw CeroError.CORRUPT('An archive is damaged')
    return writes.flatMap((write, i) => {
      const node = stamps[i] > 0 ? readNode(write.payload) : null
      if (node?.type !== 'batch') return []
      const block = logBlockOf(digest, write, volume.stamps[stamps[i] - 1], node)
      digest = block.digest
      return block
    })
  }

  #remember(page: object, blocks: LogBlock[]): void {
    this.#cache.delete(page)
    this.#cache.set(page, blocks)
    for (const oldest of this.#cache.keys()) {
      if (this.#cache.size <= CACHED_PAGES) break
      this.#cache.delete(oldest)
    }
  }
}

/** The first position at which `test` holds, where it holds from there on. */
function firstWhere<T>(items: readonly T[], test: (item: T) => boolean): number {
  let [low, high] = [0, items.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (test(items[middle])) high = middle
    else low = middle + 1
  }
  return low
}
