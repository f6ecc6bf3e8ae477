// This folder decides which closings a device adopts. The inbox fetches what others tell of, the
// chooser picks among that, and the closer makes closings and votes.
import { Job } from '../../../async/job.js'
import { equals, toId } from '../../../base/bytes.js'
import type { Constants } from '../../../membership/entry.js'
import { maxArchiveBytes, type Archives } from '../archives.js'
import { hasMajority, votesOf, writerOf, type Closing } from '../rules/closing.js'
import type { VolumeLog } from '../volume-log.js'
import { Candidates, type Candidate } from './candidates.js'
import { Examiner } from './examiner.js'

interface InboxParts {
  space: Constants
  log: VolumeLog
  archives: Archives
  isFetching(): boolean
  isSeated(writer: string): boolean
  /** Whether a sound archive is from voters whose time this device knows to be over. */
  isOutdated(candidate: Candidate): boolean
  /** Decides among the sound closings and the adopted ones. Tells whether the chain has changed. */
  decide(): Promise<boolean>
  changed(): void
  failed(error: unknown): void
}

/** How many volumes ahead of the next one are fetched meanwhile, and how many are traced at once. */
const AHEAD = 6
const MOST_TRACED = 256
/** How long after the last sign of life an archive still counts as on its way, in milliseconds. */
const PATIENCE = 10_000

/** Fetches and checks the archives of the closings that peers and mirrors tell of. */
export class ClosingInbox {
  readonly candidates: Candidates
  /** The writers of the snapshots for which no witness has come in time. */
  refusedAuthors: string[] = []
  readonly #parts: InboxParts
  readonly #examiner: Examiner
  readonly #job: Job
  /** Counts the reasons for a run, and how many of them a run has dealt with. */
  readonly #news = { came: 0, read: 0 }
  readonly #doubtedSince = new WeakMap<Candidate, number>()
  #progressed = 0

  constructor(parts: InboxParts) {
    this.#parts = parts
    this.candidates = new Candidates(parts)
    this.#examiner = new Examiner(parts.space, parts.log, parts.archives)
    this.#job = new Job(() => this.#run(), parts.failed, parts.changed)
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  /** Whether there is news that has not been decided on. */
  get isDeciding(): boolean {
    return this.#news.read < this.#news.came
  }

  /** Whether an archive is on its way. One that never comes stops counting. */
  get isBusy(): boolean {
    return this.#coming.length > 0
  }

  /** Whether a takeover or a snapshot is, which a voter should see before it closes the volume itself. */
  get awaitsRival(): boolean {
    return this.#coming.some(({ closing: { terms } }) => terms.takeover || terms.snapshot)
  }

  /** Whether a sound closing of volume 0 has lost. */
  get hasStruckFirst(): boolean {
    return this.candidates.of(0).some(({ standing, examined }) => standing === 'lost' && examined)
  }

  /** Whether a sound snapshot waits for a witness, whose seat may be among the writes that follow it. */
  get doubtsSnapshot(): boolean {
    return this.#doubted.length > 0
  }

  /** Whether such a snapshot has yet to count as refused. */
  get awaitsWitness(): boolean {
    return this.#doubted.length > this.refusedAuthors.length
  }

  /** How many batches the longest history has that a closing tells of. */
  get batches(): number {
    return this.candidates.all.reduce(
      (most, { closing, standing }) =>
        standing === 'lost' ? most : Math.max(most, closing.terms.batches),
      0
    )
  }

  /** The voters' proposals for the live volume that are sound, and lack votes. */
  get pending(): Candidate[] {
    const { closed } = this.#parts.log
    return this.candidates.of(closed.count).filter(({ examined, closing: { terms } }) => {
      const isProposal = !terms.takeover && !terms.snapshot
      return examined && isProposal && closed.has(terms.volume - 1, terms.parent)
    })
  }

  /** Whether this closing may be about to be adopted. */
  awaits(id: string): boolean {
    return this.candidates.all.some((one) => one.id === id && one.standing !== 'lost')
  }

  offer(closings: readonly Closing[]): void {
    for (const closing of closings) if (this.candidates.add(closing)) this.#progressed = Date.now()
    this.check()
  }

  /** Goes on with what there is, in the background. To be called when the ledger has changed too. */
  check(): void {
    const { closed } = this.#parts.log
    if (this.candidates.isEmpty && closed.final === closed.count) return
    this.#news.came++
    this.#job.request()
  }

  /** For a decision that waits for something which may never come. */
  checkLater(): void {
    this.#job.request(PATIENCE / 10)
  }

  /** Resolves when all that is here has been decided. */
  settle(): Promise<void> {
    return this.#job.run()
  }

  /** The sessions close with the store. */
  close(): Promise<void> {
    for (const { download } of this.candidates.all) download?.range.destroy()
    return this.#job.stop()
  }

  get #doubted(): Candidate[] {
    return this.candidates.all.filter((one) => one.closing.terms.snapshot && one.isBeaten)
  }

  get #coming(): Candidate[] {
    if (!this.#parts.isFetching() || Date.now() - this.#progressed > PATIENCE) return []
    return this.candidates.all.filter((one) =>
      one.standing === 'lost' ? this.#hasNews(one) : !one.examined
    )
  }

  /** Whether a lost closing holds writes that this device lacks. */
  #hasNews({ closing: { terms }, isCarried }: Candidate): boolean {
    return !isCarried && !terms.snapshot && !this.#parts.log.live.frontier.holdsAll(terms.heads)
  }

  async #run(): Promise<void> {
    const { log, decide, changed } = this.#parts
    const { candidates } = this
    const { came } = this.#news
    for (let again = true; again;) {
      for (const [id, copy] of candidates.revoted) {
        await log.addVotes(copy)
        if (candidates.revoted.get(id) === copy) candidates.revoted.delete(id)
      }
      await this.#fetch()
      for (const candidate of candidates.all) await this.#review(candidate)
      again = await decide()
      if (!again) {
        await this.#fetch()
        again = await this.#carry()
      }
      await this.#tidy()
    }
    if (candidates.isEmpty) this.#examiner.rest()
    this.#noteRefusals()
    this.#news.read = came
    changed()
  }

  /** A witness may be among the writes that follow a snapshot, so those get time to come. */
  #noteRefusals(): void {
    const now = Date.now()
    this.refusedAuthors = this.#doubted.flatMap((candidate) => {
      const since = this.#doubtedSince.get(candidate) ?? now
      this.#doubtedSince.set(candidate, since)
      if (now - since >= PATIENCE / 2 && !this.isBusy)
        return writerOf(candidate.closing.terms.author)
      this.checkLater()
      return []
    })
  }

  /** Gives each candidate its standing. The result has how far each is from the chain. */
  #place(): Map<Candidate, number> {
    const { closed } = this.#parts.log
    const byId = new Map<string, Candidate>()
    const depths = new Map<Candidate, number>()
    /** Those that branch off before a final closing, and so are lost for good. */
    const late = new Set<Candidate | undefined>()
    for (const candidate of this.candidates.all) {
      const { volume, parent, snapshot } = candidate.closing.terms
      const before = byId.get(toId(parent))
      const hasParent = closed.has(volume - 1, parent)
      if (!snapshot && hasParent && this.#isVoid(candidate.closing)) {
        this.candidates.discard(candidate)
        continue
      }
      byId.set(candidate.id, candidate)
      if (snapshot || hasParent) {
        if (!snapshot && volume < closed.final) late.add(candidate)
        candidate.standing = candidate.isBeaten ? 'lost' : 'next'
        depths.set(candidate, 0)
      } else if (before) {
        if (late.has(before)) late.add(candidate)
        candidate.standing = before.standing === 'lost' ? 'lost' : 'ahead'
        depths.set(candidate, (depths.get(before) ?? Infinity) + 1)
      } else {
        if (volume <= closed.final) late.add(candidate)
        candidate.standing = 'orphan'
      }
      if (late.has(candidate)) candidate.standing = 'lost'
    }
    // A parent stays as long as its child, which only it shows to be lost.
    const named = new Set<string>()
    for (const candidate of [...byId.values()].toReversed()) {
      const isOver = late.has(candidate) && !named.has(candidate.id) && !this.#hasNews(candidate)
      if (isOver) this.candidates.discard(candidate)
      else named.add(toId(candidate.closing.terms.parent))
    }
    return depths
  }

  /** Whether a closing whose parent is in the chain is by no voter, or is a proposal that the chain has passed. */
  #isVoid({ terms: { takeover, volume, author }, votes }: Closing): boolean {
    const { closed } = this.#parts.log
    const voters = closed.rivalVotersOf(volume)
    const isByVoter = voters.length === 0 || voters.includes(writerOf(author))
    return !takeover && (!isByVoter || (volume < closed.count && votes.length === 0))
  }

  async #fetch(): Promise<void> {
    const { log, isFetching } = this.#parts
    const depths = this.#place()
    const { all } = this.candidates
    // What a snapshot is about to replace is not worth fetching, and may hold what was deleted.
    const replaced = this.#coming.reduce(
      (most, { closing: { terms } }) => (terms.snapshot ? Math.max(most, terms.volume) : most),
      -1
    )
    const downloads: Promise<void>[] = []
    let [tracing, carrying] = [0, 0]
    for (const candidate of all) {
      const { standing, closing, isTraced } = candidate
      const { volume, author, snapshot } = closing.terms
      if (!isFetching() && writerOf(author) !== log.writer) continue
      if (volume <= replaced && !snapshot) continue
      const isWanted =
        standing === 'lost'
          ? this.#hasNews(candidate) && carrying++ < MOST_TRACED
          : (depths.get(candidate) ?? Infinity) <= AHEAD
      if (isWanted) downloads.push(this.#download(candidate, 'whole'))
      else if (standing === 'orphan' && !isTraced && tracing++ < MOST_TRACED)
        downloads.push(this.#download(candidate, 'ancestors'))
    }
    await Promise.all(downloads)
    for (const candidate of this.candidates.all) await this.#trace(candidate)
  }

  async #download(candidate: Candidate, extent: 'ancestors' | 'whole'): Promise<void> {
    const { download, closing } = candidate
    if (download && (download.extent === extent || download.extent === 'whole')) return
    download?.range.destroy()
    const core = download?.core ?? (await this.#parts.archives.open(closing.terms.archive, true))
    const end = extent === 'whole' ? closing.terms.archive.length : 1
    candidate.download = { core, extent, range: core.download({ start: 0, end }) }
    this.#progressed = Date.now()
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
    if (core.byteLength > maxArchiveBytes(candidate.closing.terms))
      return this.candidates.refuse(candidate)
    if (candidate.isTraced || core.contiguousLength === 0) return
    const ancestors = await this.#parts.archives.ancestors(core)
    candidate.isTraced = true
    if (ancestors) this.offer(ancestors)
    else this.candidates.refuse(candidate)
  }

  async #review(candidate: Candidate): Promise<void> {
    if (candidate.standing !== 'next' || !isWhole(candidate)) return
    const { closing, download } = candidate
    if (!candidate.examined) this.#progressed = Date.now()
    const examined = (candidate.examined ??=
      download && (await this.#examiner.examine(download.core, closing)))
    if (!examined) return this.candidates.refuse(candidate)
    // A closing with more votes than voters is one that no peer takes, so it must never be adopted.
    const votes = votesOf(candidate.closing.votes, examined.voters)
    candidate.closing = { ...candidate.closing, votes }
    const { takeover, snapshot } = closing.terms
    const needsVoters = !snapshot && (!takeover || hasMajority(votes, examined.voters))
    if (needsVoters && this.#parts.isOutdated(candidate)) this.candidates.refuse(candidate)
  }

  /** Hands the live volume the writes of one lost closing. Tells whether there was any. */
  async #carry(): Promise<boolean> {
    const { log, archives } = this.#parts
    const owed = this.candidates.all.filter((one) => one.standing === 'lost' && this.#hasNews(one))
    const ids = new Set(owed.map(({ id }) => id))
    const next = owed.find((one) => isWhole(one) && !ids.has(toId(one.closing.terms.parent)))
    if (!next) return false
    for await (const page of archives.pages(next.closing.terms.archive, false)) {
      if (page) await log.take(page)
    }
    next.isCarried = true
    this.#progressed = Date.now()
    return true
  }

  /** Closes the downloads of what was dropped, and erases the archives that nothing names. */
  async #tidy(): Promise<void> {
    const { log, archives } = this.#parts
    const { dropped } = this.candidates
    for (let candidate; (candidate = dropped[0]); dropped.shift()) {
      if (!candidate.download) continue
      candidate.download.range.destroy()
      await candidate.download.core.close()
      const { archive } = candidate.closing.terms
      const isNamed = ({ terms }: Closing): boolean => equals(terms.archive.hash, archive.hash)
      const kept =
        log.closed.closings().findLast(isNamed) ??
        this.candidates.all.find((one) => isNamed(one.closing))
      if (!kept) await archives.erase(archive)
    }
  }
}

function isWhole({ download, closing }: Candidate): boolean {
  return download !== null && download.core.contiguousLength >= closing.terms.archive.length
}
