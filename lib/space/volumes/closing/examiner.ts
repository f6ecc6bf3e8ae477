import type { Core } from '../../../adapters/corestore.js'
import { equals } from '../../../base/bytes.js'
import type { Constants } from '../../../membership/entry.js'
import { examineSnapshot, readSkeleton } from '../../snapshot/skeleton.js'
import type { Archives } from '../archives.js'
import { closingId, hasMajority, isSigned, writerOf, type Closing } from '../rules/closing.js'
import { examine, matches, takenOver, type Examined } from '../rules/examine.js'
import { Stamper } from '../rules/stamper.js'
import type { Write } from '../rules/write.js'
import type { VolumeLog } from '../volume-log.js'

/** Goes through an archive that is here whole. */
export class Examiner {
  readonly #space: Constants
  readonly #log: VolumeLog
  readonly #archives: Archives
  /** Kept from one archive to the next, so that the ledger is not folded again for each. */
  #stamper: Stamper | null = null

  constructor(space: Constants, log: VolumeLog, archives: Archives) {
    this.#space = space
    this.#log = log
    this.#archives = archives
  }

  /** Null unless it is sound. Its parent has to be in the chain, unless it is a snapshot. */
  async examine(core: Core, { terms }: Closing): Promise<Examined | null> {
    const author = writerOf(terms.author)
    const examined = await (terms.snapshot ? this.#snapshot(terms) : this.#volume(core, terms))
    if (!examined || !matches(terms, examined.end)) return null
    if (terms.takeover) return { ...examined, end: takenOver(examined.end, author) }
    return examined.voters.includes(author) ? examined : null
  }

  rest(): void {
    this.#stamper = null
  }

  async #snapshot(terms: Closing['terms']): Promise<Examined | null> {
    const skeleton = await readSkeleton(this.#space, this.#archives, terms, false)
    return skeleton && examineSnapshot(this.#space, terms, skeleton)
  }

  async #volume(
    core: Core,
    { volume, archive, takeover }: Closing['terms']
  ): Promise<Examined | null> {
    const { closed, signatures } = this.#log
    const space = this.#space.discoveryKey
    const ancestors = await this.#archives.ancestors(core)
    const own = closed.ancestorsOf(volume)
    // Else a device that walks back from a mirror's newest closing would find none to adopt.
    const isAncestor = (one: Closing, i: number): boolean =>
      equals(closingId(space, one), closingId(space, own[i])) &&
      isSigned(space, one) &&
      (one.terms.takeover ||
        one.terms.snapshot !== null ||
        hasMajority(one.votes, closed.votersOf(one.terms.volume)))
    if (ancestors?.length !== own.length || !ancestors.every(isAncestor)) return null
    const pages: Write[][] = []
    for (let index = 0; index < archive.length - 1; index++) {
      const page = await this.#archives.page(core, index, false)
      if (!page) return null
      pages.push(page)
    }
    this.#stamper ??= new Stamper(this.#space)
    return examine(this.#space, closed.endAt(volume), pages, this.#stamper, signatures, takeover)
  }
}
