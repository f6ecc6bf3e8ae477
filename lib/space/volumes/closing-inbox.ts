import type { Core } from '../../adapters/corestore.js'
import { Job } from '../../async/job.js'
import { equals, toId } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import type { Constants } from '../../membership/entry.js'
import { MAX_ARCHIVE_BLOCKS, maxArchiveBytes, type Archives } from './archives.js'
import {
  closingId,
  firstAncestor,
  hasMajority,
  isSigned,
  votesOf,
  writerOf,
  type Closing,
  type Vote
} from './rules/closing.js'
import { examine, type Examined } from './rules/examine.js'
import { Stamper } from './rules/stamper.js'
import type { Write } from './rules/write.js'
import type { VolumeLog } from './volume-log.js'

/** A closing that this device has heard of, and has not adopted. */
export interface Candidate {
  readonly id: string
  closing: Closing
  /** `ancestors` fetches block 0 of its archive, and `whole` all of it. */
  download: { core: Core; extent: 'ancestors' | 'whole'; range: { destroy(): void } } | null
  /** Whether the closings in block 0 have been taken in. */
  isTraced: boolean
  /** Set once its archive is here and has been found sound. */
  examined: Examined | null
}

interface InboxParts {
  space: Constants
  log: VolumeLog
  archives: Archives
  isFetching(): boolean
  isSeated(writer: string): boolean
  /** Whether a sound archive is from voters whose time this device knows to be over. */
  isOutdated(examined: Examined): boolean
  /** Decides among the next volume's sound closings. Tells whether it adopted one. */
  decide(candidates: Candidate[]): Promise<boolean>
  changed(): void
  failed(error: unknown): void
}

/** How many volumes ahead of the next one are fetched meanwhile. */
const AHEAD = 6
/** How many closings of one volume are kept, of how many volumes, and how many are traced at once. */
const MOST = { ofVolume: 8, volumes: 65_536, traced: 256, refused: 1024 }
/** How long after the last sign of life an archive still counts as on its way, in milliseconds. */
const PATIENCE = 10_000

/** Fetches and checks the archives of the closings that peers and mirrors tell of. */
export class ClosingInbox {
  readonly #parts: InboxParts
  /** By volume. */
  readonly #candidates = new Map<number, Candidate[]>()
  readonly #dropped: Candidate[] = []
  /** The ids of closings that have been refused or reported. */
  readonly #refused = new Set<string>()
  readonly #job: Job
  #stamper: Stamper | null = null
  #progressed = 0

  constructor(parts: InboxParts) {
    this.#parts = parts
    this.#job = new Job(() => this.#run(), parts.failed, parts.changed)
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  /** Whether an archive is on its way. One that never comes stops counting. */
  get isBusy(): boolean {
    if (!this.#parts.isFetching() || Date.now() - this.#progressed > PATIENCE) return false
    return this.#all.some(({ examined }) => !examined)
  }

  /** How many batches the longest history has that a closing tells of. */
  get batches(): number {
    return this.#all.reduce((most, { closing }) => Math.max(most, closing.terms.batches), 0)
  }

  /** The next volume's closings that are sound, and lack votes. */
  get pending(): Candidate[] {
    return (
      this.#candidates.get(this.#parts.log.closed.count)?.filter(({ examined }) => examined) ?? []
    )
  }

  offer(closings: readonly Closing[]): void {
    for (const closing of closings) this.#offer(closing)
    this.check()
  }

  /** Forgets a closing for good, and erases its archive. */
  reject(candidate: Candidate): void {
    this.#refuse(candidate.id)
    this.#drop(candidate)
  }

  /** Goes on with what there is, in the background. */
  check(): void {
    if (this.#candidates.size + this.#dropped.length > 0) this.#job.request()
  }

  /** Resolves when all that is here has been decided. */
  settle(): Promise<void> {
    return this.#job.run()
  }

  /** The sessions close with the store. */
  close(): Promise<void> {
    for (const { download } of this.#all) download?.range.destroy()
    return this.#job.stop()
  }

  get #all(): Candidate[] {
    return [...this.#candidates.values()].flat()
  }

  #idOf(closing: Closing): string {
    return toId(closingId(this.#parts.space.discoveryKey, closing))
  }

  #offer(closing: Closing): void {
    const { log, space, failed } = this.#parts
    const { volume, archive } = closing.terms
    const id = this.#idOf(closing)
    const [adopted] = log.closed.closings(volume, volume + 1)
    const others = this.#candidates.get(volume) ?? []
    const known = others.find((one) => one.id === id)
    if (this.#refused.has(id) || (adopted && this.#idOf(adopted) === id)) return
    const fresh = closing.votes.filter(
      (vote) => !known?.closing.votes.some((own) => equals(own.publicKey, vote.publicKey))
    )
    if ((known && fresh.length === 0) || !isSigned(space.discoveryKey, closing)) return
    if (adopted) {
      if (!hasMajority(closing.votes, log.closed.votersOf(volume))) return
      this.#refuse(id)
      const message =
        'A voter has signed two closings of one volume, so some peers may have another order'
      return failed(CeroError.CORRUPT(message, { reason: 'double-vote', volume }))
    }
    if (known) return this.#addVotes(known, fresh)
    const isFar = volume > log.closed.count + AHEAD
    if (isFar && this.#candidates.size >= MOST.volumes) return
    if (archive.length < 2 || archive.length > MAX_ARCHIVE_BLOCKS) return
    this.#progressed = Date.now()
    const all = [...others, { id, closing, download: null, isTraced: false, examined: null }]
    this.#candidates.set(volume, all)
    if (all.length > MOST.ofVolume)
      this.#drop(all.reduce((least, one) => (this.#worth(one) < this.#worth(least) ? one : least)))
  }

  /** A closing with more votes than voters is one that no peer takes, so it must never be adopted. */
  #addVotes(candidate: Candidate, fresh: Vote[]): void {
    const { closing, examined } = candidate
    const voters = examined?.voters ?? this.#parts.log.closed.votersOf(closing.terms.volume)
    const all = [...fresh, ...closing.votes]
    // Strangers can add votes too, and the voters of a later volume are not known yet.
    const votes = voters.length > 0 ? votesOf(all, voters) : all.slice(0, 32)
    candidate.closing = { ...closing, votes }
  }

  /**
   * Anyone who has had the outer key can sign closings. They must not push out a voter's, and least
   * of all this device's ballot, whose archive would be erased.
   */
  #worth({ closing: { terms, votes }, examined }: Candidate): number {
    const { log, isSeated } = this.#parts
    const author = writerOf(terms.author)
    if (author === log.writer || votes.some(({ publicKey }) => writerOf(publicKey) === log.writer))
      return 4
    const isVoter = log.closed.end.voters.includes(author)
    return Number(isVoter) + Number(isSeated(author)) + Number(examined !== null)
  }

  #refuse(id: string): void {
    if (this.#refused.size >= MOST.refused) this.#refused.clear()
    this.#refused.add(id)
  }

  #drop(candidate: Candidate): void {
    const { volume } = candidate.closing.terms
    const rest = this.#candidates.get(volume)?.filter((one) => one !== candidate) ?? []
    if (rest.length > 0) this.#candidates.set(volume, rest)
    else this.#candidates.delete(volume)
    this.#dropped.push(candidate)
  }

  async #run(): Promise<void> {
    const { log, decide, changed } = this.#parts
    for (let adopted = true; adopted;) {
      const next = log.closed.count
      await this.#fetch(next)
      for (const candidate of this.#candidates.get(next) ?? []) await this.#review(candidate)
      adopted = this.pending.length > 0 && (await decide(this.pending))
      if (adopted) for (const candidate of this.#candidates.get(next) ?? []) this.#drop(candidate)
      await this.#tidy()
    }
    if (this.#candidates.size === 0) this.#stamper = null
    changed()
  }

  /** Closes the downloads of what was dropped, and erases the archives that nothing names. */
  async #tidy(): Promise<void> {
    const { log, archives } = this.#parts
    for (let candidate; (candidate = this.#dropped[0]); this.#dropped.shift()) {
      if (!candidate.download) continue
      candidate.download.range.destroy()
      await candidate.download.core.close()
      const { archive } = candidate.closing.terms
      const isNamed = ({ terms }: Closing): boolean => equals(terms.archive.hash, archive.hash)
      const kept =
        log.closed.closings().findLast(isNamed) ?? this.#all.find((one) => isNamed(one.closing))
      if (!kept) await archives.erase(archive)
    }
  }

  async #fetch(next: number): Promise<void> {
    const { log, isFetching } = this.#parts
    const { voters } = log.closed.end
    const { lastId } = log
    const downloads: Promise<void>[] = []
    const all = this.#all
    const ids = new Set(all.map(({ id }) => id))
    let tracing = 0
    for (const candidate of all) {
      const { volume, parent, author } = candidate.closing.terms
      const isByVoter = voters.length === 0 || voters.includes(writerOf(author))
      const isOrphan = volume > next && !ids.has(toId(parent))
      if (volume === next && !(isByVoter && equals(parent, lastId))) this.#drop(candidate)
      else if (!isFetching() && writerOf(author) !== log.writer) continue
      else if (volume <= next + AHEAD && isByVoter)
        downloads.push(this.#download(candidate, 'whole'))
      else if (isOrphan && !candidate.isTraced && tracing++ < MOST.traced)
        downloads.push(this.#download(candidate, 'ancestors'))
    }
    await Promise.all(downloads)
    for (const candidate of this.#all) await this.#trace(candidate)
  }

  async #download(candidate: Candidate, extent: 'ancestors' | 'whole'): Promise<void> {
    const { download, closing } = candidate
    if (download && (download.extent === extent || download.extent === 'whole')) return
    download?.range.destroy()
    const core = download?.core ?? (await this.#parts.archives.open(closing.terms.archive, true))
    const end = extent === 'whole' ? closing.terms.archive.length : 1
    candidate.download = { core, extent, range: core.download({ start: 0, end }) }
    if (download) return
    core.on('download', () => {
      this.#progressed = Date.now()
      this.#job.request()
    })
  }

  /** A mirror tells only of the newest closings. Their archives name the ones before. */
  async #trace(candidate: Candidate): Promise<void> {
    const core = candidate.download?.core
    if (!core) return
    const isTooLarge = core.byteLength > maxArchiveBytes(candidate.closing.terms.volume)
    if (isTooLarge) return this.reject(candidate)
    if (candidate.isTraced || core.contiguousLength === 0) return
    const ancestors = await this.#parts.archives.ancestors(core)
    candidate.isTraced = true
    if (ancestors) this.offer(ancestors)
    else this.reject(candidate)
  }

  async #review(candidate: Candidate): Promise<void> {
    const { terms } = candidate.closing
    const core = candidate.download?.core
    if (!core || core.contiguousLength < terms.archive.length) return
    const examined = candidate.examined ?? (await this.#examine(core, candidate.closing))
    if (!examined?.voters.includes(writerOf(terms.author))) return this.reject(candidate)
    if (this.#parts.isOutdated(examined)) return this.reject(candidate)
    this.#progressed = Date.now()
    candidate.examined = examined
    candidate.closing = {
      ...candidate.closing,
      votes: votesOf(candidate.closing.votes, examined.voters)
    }
  }

  async #examine(core: Core, { terms }: Closing): Promise<Examined | null> {
    const { space, log, archives } = this.#parts
    const ancestors = await archives.ancestors(core)
    const own = log.closed.closings(firstAncestor(terms.volume))
    const isAncestor = (one: Closing, i: number): boolean =>
      this.#idOf(one) === this.#idOf(own[i]) &&
      isSigned(space.discoveryKey, one) &&
      hasMajority(one.votes, log.closed.votersOf(one.terms.volume))
    if (ancestors?.length !== own.length || !ancestors.every(isAncestor)) return null
    const pages: Write[][] = []
    for (let index = 0; index < terms.archive.length - 1; index++) {
      const page = await archives.page(core, index, false)
      if (!page) return null
      pages.push(page)
    }
    this.#stamper ??= new Stamper(space)
    const examined = examine(space, log.closed.end, pages, this.#stamper, log.signatures)
    return examined?.end.batches === terms.batches ? examined : null
  }
}
