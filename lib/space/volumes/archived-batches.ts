import { toBinary } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import type { LogBlock } from '../log/blocks.js'
import { logBlockOf, readNode, type Stamp } from '../log/stamp.js'
import type { Archives } from './archives.js'
import type { Examined, VolumeEnd } from './rules/examine.js'
import type { ClosedVolume } from './volume-records.js'

/** How many pages of batches are kept in memory, for a projection that is about to read them. */
const CACHED_PAGES = 16

/** What turns the writes of an archive into batches again, with no ledger. */
export function indexPages(
  { batches, digest }: VolumeEnd,
  pages: Examined['pages']
): Pick<ClosedVolume, 'stamps' | 'pages'> {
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
  const index = pages.map((page) => {
    const record = { start: batches, digest, stamps: page.map(numberOf) }
    const blocks = page.filter((block) => block !== null)
    batches += blocks.length
    digest = blocks.at(-1)?.digest ?? digest
    return record
  })
  return { stamps: Array.from(stamps.values(), ({ stamp }) => stamp), pages: index }
}

/** Reads the batches of closed volumes from their archives. */
export class ArchivedBatches {
  readonly #archives: Archives
  readonly #cache = new Map<object, LogBlock[]>()

  constructor(archives: Archives) {
    this.#archives = archives
  }

  /** The batches from `index` to the end of its page. */
  async from(volumes: readonly ClosedVolume[], index: number): Promise<LogBlock[]> {
    const volume = volumes[firstWhere(volumes, ({ closing }) => closing.terms.batches > index)]
    const at = firstWhere(volume.pages, ({ start }) => start > index) - 1
    const page = volume.pages[at]
    const blocks = this.#cache.get(page) ?? (await this.#read(volume, at))
    this.#remember(page, blocks)
    return blocks.slice(index - page.start)
  }

  /** Takes the batches of a volume that has just been examined. */
  keep(volume: ClosedVolume, pages: Examined['pages']): void {
    for (const [i, page] of volume.pages.entries()) {
      this.#remember(
        page,
        pages[i].filter((block) => block !== null)
      )
    }
  }

  async #read(volume: ClosedVolume, at: number): Promise<LogBlock[]> {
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
