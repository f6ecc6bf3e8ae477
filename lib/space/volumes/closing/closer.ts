import { Job } from '../../../async/job.js'
import { Queue } from '../../../async/queue.js'
import { equals } from '../../../base/bytes.js'
import type { KeyPair } from '../../../base/crypto.js'
import type { Constants } from '../../../membership/entry.js'
import { indexersOf } from '../../../membership/indexers.js'
import type { Ledger } from '../../../membership/ledger.js'
import { maxArchiveBytes, type ArchiveId, type Archives, type SealedArchive } from '../archives.js'
import { mayTakeOver } from '../rules/choice.js'
import { closingId, propose, type Closing, type Terms } from '../rules/closing.js'
import {
  areGone,
  CLOSE_AT,
  dueOf,
  isUnconfirmed,
  voterNewsOf,
  type Due,
  type LiveState,
  type VoterNews
} from '../rules/due.js'
import { examine, idleUpTo } from '../rules/examine.js'
import { headsOf } from '../rules/frontier.js'
import { paginate } from '../rules/page.js'
import { Stamper } from '../rules/stamper.js'
import { mayPropose } from '../rules/successors.js'
import { sizeOfWrite, type Write } from '../rules/write.js'
import type { VolumeLog } from '../volume-log.js'
import type { Ballots } from './ballots.js'
import type { ClosingInbox } from './closing-inbox.js'

/**
 * In milliseconds: when a device stops leaving a due closing to another, and how long a takeover
 * waits for the voters and for peers with news. Tests may change these.
 */
export const OVERDUE = { after: 60_000, takeover: 1000 }

/** Volume 0, for as long as Autobase holds it. */
export interface OpenFirstVolume {
  /** How many writes its views hold. */
  size: number
  /** How many of those are not confirmed. */
  unconfirmed: number
  /** All of its nodes in order. Null if it may not be closed now. */
  nodes(): Promise<Write[] | null>
}

interface CloserParts {
  space: Constants
  keyPair: KeyPair
  ledger: Ledger
  log: VolumeLog
  archives: Archives
  inbox: ClosingInbox
  ballots: Ballots
  first(): OpenFirstVolume | null
  isConnected(writer: string): boolean
  /** Whether a peer or a mirror has more of the history. */
  isReceiving(): boolean
  changed(): void
  failed(error: unknown): void
}

/** Lets the write that made a closing due reach the peers first, in milliseconds. */
const DELAY = 20
/** How long until a closing is looked at again, if it is left to another or has come to nothing. */
const LOOK_AGAIN = { first: 500, most: 600_000 }
/** An archive takes at most this many times the usual number of writes, and this many bytes. */
const LARGEST = { times: 16, bytes: 26 * 1024 * 1024 }

/** Closes the live volume when that is due: as a voter, or by a takeover. */
export class Closer {
  /** Set while this device is making an archive and proposing it. */
  isClosing = false
  /** An archive that it is storing, and that no closing names yet. */
  making: ArchiveId | null = null
  readonly #parts: CloserParts
  readonly #job: Job
  readonly #waiting: Job
  readonly #turns = new Queue()
  #isHeld = false
  #known: { basis: unknown[]; news: VoterNews & { voters: readonly string[] } } | null = null
  /** After a try that came to nothing: when to make the next, unless more is confirmed before. */
  #blocked: { attempt: string; confirmed: number; until: number; pause: number } | null = null
  /** Since when this closing has been due. */
  #due: { attempt: string; since: number } | null = null

  constructor(parts: CloserParts) {
    this.#parts = parts
    this.#job = new Job(() => this.#turns.run(() => this.#run()), parts.failed, parts.changed)
    this.#waiting = new Job(async () => this.check(), parts.failed)
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  get hasWork(): boolean {
    const due = this.#wanted()
    if (this.isClosing || !due) return this.isClosing
    return this.#blockedFor(due) === 0 && (!due.defers || this.#waitOf(due) === 0)
  }

  check(): void {
    const due = this.#wanted()
    if (!due) {
      this.#due = null
      return
    }
    const attempt = this.#attemptOf(due)
    if (this.#due?.attempt !== attempt) this.#due = { attempt, since: Date.now() }
    const wait = Math.max(this.#blockedFor(due), Math.min(this.#waitOf(due), LOOK_AGAIN.first))
    if (wait === 0) this.#job.request(DELAY)
    else this.#waiting.request(wait + 1)
  }

  /** Runs `task` while this device closes nothing by itself. */
  hold<T>(task: () => Promise<T>): Promise<T> {
    return this.#turns.run(async () => {
      this.#isHeld = true
      try {
        return await task()
      } finally {
        this.#isHeld = false
        this.check()
      }
    })
  }

  /** Within `hold`: closes the live volume by a takeover, however small it is. False if it cannot be. */
  takeOver(): Promise<boolean> {
    return this.#close(true)
  }

  /** Within `hold`: signs, stores and offers a closing that needs no vote. Tells whether it was adopted. */
  async publish(
    archive: SealedArchive,
    terms: Omit<Terms, 'author' | 'archive'>
  ): Promise<boolean> {
    const { space, log, inbox } = this.#parts
    const closing = await this.#store(archive, terms)
    inbox.offer([closing])
    this.making = null
    await inbox.settle()
    return log.closed.has(terms.volume, closingId(space.discoveryKey, closing))
  }

  async stop(): Promise<void> {
    await Promise.all([this.#waiting.stop(), this.#job.stop()])
    await this.#turns.idle()
  }

  get #isLeftBehind(): boolean {
    const { firstEnd, waiting } = this.#parts.log
    return firstEnd === null && waiting.length > 0
  }

  #wanted(canPropose = true): Due | null {
    const { log, ledger, ballots, isConnected } = this.#parts
    const { closed, live } = log
    const first = this.#parts.first()
    const isLeftBehind = this.#isLeftBehind
    const isYoung = first && first.size < CLOSE_AT.first && !isUnconfirmed(first.unconfirmed)
    if (this.#isHeld) return null
    const news = this.#voterNews()
    if (isYoung && !isLeftBehind && !ledger.roster.expectsCrowd && !news.isUrgent) return null
    const state: LiveState = {
      me: log.writer,
      ledger,
      ...news,
      volume: first ? 'first' : closed.count === 0 ? 'reopened' : 'later',
      writes: first?.size ?? live.order.length,
      bytes: live.bytes,
      unconfirmed: first?.unconfirmed ?? 0,
      isFinal: closed.final === closed.count,
      isLeftBehind,
      hasBallot: ballots.current !== null,
      isConnected
    }
    return dueOf(state, canPropose)
  }

  #voterNews(): VoterNews & { voters: readonly string[] } {
    const { log, ledger } = this.#parts
    const { closed, live } = log
    const { roster, entries, confirmed, final, staysOpen } = ledger
    const idle = idleUpTo(closed.end, live.frontier)
    const isRead =
      !log.firstEnd ||
      (entries.length === live.controls.length && final === closed.finalLengths.controls)
    const basis = [
      roster,
      entries.length,
      confirmed,
      final,
      staysOpen,
      closed.digest,
      idle.size,
      isRead
    ]
    if (this.#known?.basis.every((part, i) => part === basis[i])) return this.#known.news
    const voters = log.firstEnd ? closed.end.voters : indexersOf(ledger)
    const { gone, isUrgent } = voterNewsOf(ledger, voters, idle, closed.final === closed.count)
    this.#known = { basis, news: { voters, gone, isUrgent: isUrgent && isRead } }
    return this.#known.news
  }

  #attemptOf({ takeover }: Due): string {
    return `${this.#parts.log.closed.count} ${takeover}`
  }

  #blockedFor(due: Due): number {
    const blocked = this.#blocked
    if (blocked?.confirmed !== this.#parts.ledger.confirmed) return 0
    return blocked.attempt === this.#attemptOf(due) ? Math.max(0, blocked.until - Date.now()) : 0
  }

  /**
   * How much longer a due closing waits. Another device may be stuck, or a peer may only claim to
   * be it, so deferring ends. A second closing is then as safe as when the two are apart.
   */
  #waitOf(due: Due, attempt = this.#attemptOf(due)): number {
    const { inbox, isReceiving } = this.#parts
    const isHurried = !due.takeover && !due.defers && !inbox.awaitsRival
    if (isHurried) return 0
    if (inbox.isBusy) return LOOK_AGAIN.first
    const waited = this.#due?.attempt === attempt ? Date.now() - this.#due.since : 0
    // What waits for volume 0 to close cannot be received before that.
    const isBehind = !this.#isLeftBehind && isReceiving()
    return Math.max(0, (due.defers || isBehind ? OVERDUE.after : OVERDUE.takeover) - waited)
  }

  /** For a voter who may not propose: whether a takeover would have waited long enough by now. */
  #isTakeoverOverdue(): boolean {
    const due = this.#wanted(false)
    return due !== null && this.#waitOf(due, this.#due?.attempt) === 0
  }

  async #run(): Promise<void> {
    const due = this.#wanted()
    if (!due || this.#blockedFor(due) + this.#waitOf(due) > 0) return this.check()
    const attempt = this.#attemptOf(due)
    const { confirmed } = this.#parts.ledger
    this.isClosing = true
    try {
      if (!(await this.#close(due.takeover))) {
        const last = this.#blocked?.attempt === attempt ? this.#blocked.pause : 0
        const pause = Math.min(Math.max(2 * last, LOOK_AGAIN.first), LOOK_AGAIN.most)
        this.#blocked = { attempt, confirmed, pause, until: Date.now() + pause }
      }
    } finally {
      this.isClosing = false
    }
    this.#parts.changed()
  }

  async #close(isTakeover: boolean): Promise<boolean> {
    const { space, ledger, log, archives, inbox, ballots } = this.#parts
    const { count: volume, end: start, lastId: parent } = log.closed
    const { live } = log
    const first = this.#parts.first()
    const writes = first ? await first.nodes() : fitting(live.order.slice(), volume)
    if (!writes || !equals(log.lastId, parent)) return false
    const pages = paginate(writes)
    let [batches, takeover] = [start.batches + live.batchesIn(writes.length), isTakeover]
    let { voters } = start
    if (first) {
      // Only the archive of volume 0 tells its voters. They are earlier ones, if those never
      // confirmed their successors.
      const examined = examine(space, start, pages, new Stamper(space), log.signatures)
      if (!examined) return false
      takeover ||= areGone(examined.voters, ledger) && mayTakeOver(ledger.roster, log.writer)
      const isProposer = mayPropose(examined, log.writer)
      takeover ||= !isProposer && this.#isTakeoverOverdue()
      if (!takeover && !isProposer) return false
      batches = examined.end.batches
      voters = examined.voters
    }

    const archive = archives.seal(log.closed.ancestorsOf(volume), pages)
    const heads = headsOf(start.frontier, writes)
    const terms = { volume, parent, batches, heads, takeover, snapshot: null }
    if (archive.bytes > maxArchiveBytes(terms)) return false
    if (takeover) return this.publish(archive, terms)
    const proposal = await this.#store(archive, terms)
    if (await ballots.propose(proposal, voters)) inbox.offer([proposal])
    else await archives.erase(archive.id)
    this.making = null
    await inbox.settle()
    return true
  }

  async #store(archive: SealedArchive, terms: Omit<Terms, 'author' | 'archive'>): Promise<Closing> {
    const { space, keyPair, archives } = this.#parts
    this.making = archive.id
    await archives.store(archive.id, archive.blocks)
    return propose(space.discoveryKey, { ...terms, archive: archive.id }, keyPair)
  }
}

/** The first writes, as many as one archive should hold. */
function fitting(writes: Write[], volume: number): Write[] {
  let bytes = 0
  const end = writes.findIndex((write, i) => {
    bytes += sizeOfWrite(write)
    return i > 0 && (i >= LARGEST.times * CLOSE_AT.writes || bytes > LARGEST.bytes)
  })
  return end === -1 || volume === 0 ? writes : writes.slice(0, end)
}
