import { Job } from '../../async/job.js'
import { Queue } from '../../async/queue.js'
import { equals } from '../../base/bytes.js'
import type { KeyPair } from '../../base/crypto.js'
import { decode, encode } from '../../base/encoding.js'
import type { Constants } from '../../membership/entry.js'
import { voidExits } from '../../membership/epochs/exits.js'
import { indexersOf } from '../../membership/indexers.js'
import type { Ledger } from '../../membership/ledger.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import { maxArchiveBytes, type Archives } from './archives.js'
import type { Candidate, ClosingInbox } from './closing-inbox.js'
import { oustedOf } from './rules/choice.js'
import {
  closing,
  firstAncestor,
  propose,
  shouldVote,
  voteFor,
  votesOf,
  writerOf,
  type Closing
} from './rules/closing.js'
import { examine } from './rules/examine.js'
import { paginate } from './rules/page.js'
import { Stamper } from './rules/stamper.js'
import { sizeOfWrite, type Write } from './rules/write.js'
import type { VolumeLog } from './volume-log.js'
import { VOLUME_KEY } from './volume-records.js'

/**
 * A volume closes at this many writes or bytes. Volume 0 closes sooner, since each of its nodes
 * costs a newcomer over a millisecond. Timing never decides validity, so tests may change these.
 */
export const CLOSE_AT = { first: 256, writes: 768, bytes: 8 * 1024 * 1024 }

/** After how many milliseconds a voter stops leaving a due closing to an earlier one. */
export const OVERDUE = { after: 60_000 }

/** Volume 0, for as long as it is live. */
export interface OpenFirstVolume {
  /** How many writes its views hold. */
  size: number
  /** All of its nodes in order. Null if it may not be closed now. */
  nodes(): Promise<Write[] | null>
}

interface CloserParts {
  db: Database
  keys: Keyspace
  space: Constants
  keyPair: KeyPair
  ledger: Ledger
  log: VolumeLog
  archives: Archives
  inbox: ClosingInbox
  first(): OpenFirstVolume | null
  isConnected(writer: string): boolean
  changed(): void
  failed(error: unknown): void
}

/** Lets the write that made a closing due reach the peers first, in milliseconds. */
const DELAY = 20
/** How long until a closing is looked at again, if it is left to another or volume 0 is blocked. */
const LOOK_AGAIN = { first: 500, most: 600_000 }

/** A voter's part: it proposes a closing when one is due, and signs one for each volume. */
export class Closer {
  /** Set while this device is making an archive and proposing it. */
  isClosing = false
  readonly #parts: CloserParts
  readonly #job: Job
  readonly #waiting: Job
  /** Whatever changes the ballot takes its turn here. */
  readonly #ballots = new Queue()
  /** The closing that this device has proposed or voted for, as it is stored. */
  #ballot: Closing | null = null
  /** While volume 0 cannot be closed: when to look again. */
  #blocked: { until: number; pause: number } | null = null
  /** Since when the closing of this volume has been left to an earlier voter. */
  #deferred: { volume: number; since: number } | null = null

  constructor(parts: CloserParts) {
    this.#parts = parts
    this.#job = new Job(() => this.#run(), parts.failed, parts.changed)
    this.#waiting = new Job(async () => this.check(), parts.failed)
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  get hasWork(): boolean {
    return this.isClosing || this.#isDue()
  }

  async open(): Promise<void> {
    const stored = await this.#parts.keys.get(VOLUME_KEY.ballot)
    if (!stored) return
    this.#ballot = decode(closing, stored)
    this.#parts.inbox.offer([this.#ballot])
  }

  check(): void {
    const volume = this.#parts.log.closed.count
    const couldPropose = this.#couldPropose()
    const isDeferring = couldPropose && this.#hasEarlierVoter()
    if (!isDeferring) this.#deferred = null
    else if (this.#deferred?.volume !== volume) this.#deferred = { volume, since: Date.now() }

    if (couldPropose && (!isDeferring || this.#isOverdue())) this.#job.request(DELAY)
    else if (isDeferring) this.#waiting.request(LOOK_AGAIN.first)
    else if (this.#blocked && this.#blocked.until > Date.now())
      this.#waiting.request(this.#blocked.until - Date.now() + 1)
  }

  /** Adds this device's vote to one of them, if it should and has not. It is on the disk first. */
  vote(candidates: Candidate[]): Promise<void> {
    return this.#ballots.run(() => this.#vote(candidates))
  }

  async #vote(candidates: Candidate[]): Promise<void> {
    const { space, keyPair, log, ledger } = this.#parts
    if (this.#current?.votes.some(({ publicKey }) => equals(publicKey, keyPair.publicKey))) return
    // A vote for one that has a vote already makes it final.
    const chosen = candidates
      .toSorted((a, b) => b.closing.votes.length - a.closing.votes.length)
      .find(({ closing: one, examined }) => {
        const voters = examined?.voters ?? []
        return shouldVote(one, voters, log.writer, oustedOf(voters, ledger))
      })
    if (!chosen) return
    const vote = voteFor(space.discoveryKey, chosen.closing, keyPair)
    const voted = { ...chosen.closing, votes: [...chosen.closing.votes, vote] }
    await this.#keep(voted)
    // More votes may have come meanwhile.
    const votes = votesOf([vote, ...chosen.closing.votes], chosen.examined?.voters ?? [])
    chosen.closing = { ...voted, votes }
  }

  /** Takes back a ballot that no other device has seen. */
  withdraw(): Promise<void> {
    return this.#ballots.run(async () => {
      await this.#parts.keys.write([[VOLUME_KEY.ballot, null]])
      this.#ballot = null
    })
  }

  async stop(): Promise<void> {
    await Promise.all([this.#waiting.stop(), this.#job.stop()])
  }

  get #current(): Closing | null {
    return this.#ballot?.terms.volume === this.#parts.log.closed.count ? this.#ballot : null
  }

  async #keep(ballot: Closing): Promise<void> {
    const { db, keys } = this.#parts
    await keys.put(VOLUME_KEY.ballot, encode(closing, ballot))
    // A vote that a power cut took could be given again, to another closing.
    await db.flush()
    this.#ballot = ballot
  }

  #isDue(): boolean {
    return this.#couldPropose() && (!this.#hasEarlierVoter() || this.#isOverdue())
  }

  /**
   * An earlier voter may be stuck, or a peer may only claim to be it. A second proposal is as safe
   * as when the two are apart: it is no vote, and the first voter signs only to make a majority.
   */
  #isOverdue(): boolean {
    const { log, inbox } = this.#parts
    if (this.#deferred?.volume !== log.closed.count || inbox.isBusy) return false
    return Date.now() - this.#deferred.since >= OVERDUE.after
  }

  get #voters(): readonly string[] {
    const { log, ledger, first } = this.#parts
    return first() ? indexersOf(ledger) : log.closed.end.voters
  }

  #hasEarlierVoter(): boolean {
    const { log, ledger, isConnected } = this.#parts
    const voters = this.#voters
    const ousted = oustedOf(voters, ledger)
    return voters
      .slice(0, voters.indexOf(log.writer))
      .some((id) => !ousted.includes(id) && isConnected(id))
  }

  /** Whether a closing is due, and this device may propose it unless an earlier voter does. */
  #couldPropose(): boolean {
    const { log, ledger, isConnected } = this.#parts
    const first = this.#parts.first()
    const size = first?.size ?? log.live.order.length
    if (size === 0 || (first && size < CLOSE_AT.first)) return false
    const voters = this.#voters
    const own = voters.indexOf(log.writer)
    if (own === -1 || this.#current) return false
    // Of three, the earliest that is online proposes, once a later one is there to sign.
    const ousted = oustedOf(voters, ledger)
    const isThere = (id: string): boolean => !ousted.includes(id) && isConnected(id)
    if (ousted.includes(log.writer)) return false
    if (voters.length > 1 && !voters.slice(own + 1).some(isThere)) return false
    if (first) return !this.#blocked || Date.now() >= this.#blocked.until
    if (size >= CLOSE_AT.writes || log.live.bytes >= CLOSE_AT.bytes) return true
    const isRead =
      ledger.entries.length === log.live.controls.length &&
      ledger.confirmed === log.closed.end.controls.length
    return isRead && (indexersOf(ledger).join() !== voters.join() || voidExits(ledger).size > 0)
  }

  async #run(): Promise<void> {
    if (!this.#isDue()) return
    this.isClosing = true
    try {
      const first = this.#parts.first()
      const proposed = await this.#propose(first)
      if (first && !proposed) {
        const pause = Math.min(2 * (this.#blocked?.pause ?? LOOK_AGAIN.first / 2), LOOK_AGAIN.most)
        this.#blocked = { pause, until: Date.now() + pause }
      }
    } finally {
      this.isClosing = false
    }
    this.#parts.changed()
  }

  async #propose(first: OpenFirstVolume | null): Promise<boolean> {
    const { space, keyPair, log, archives, inbox } = this.#parts
    const { count: volume, end: start } = log.closed
    const parent = log.lastId
    const { live } = log
    const writes = first ? await first.nodes() : fitting(live.order.slice())
    if (!writes || log.closed.count !== volume) return false
    const pages = paginate(writes)
    // Only the archive of volume 0 has to be gone through to know its voters.
    const examined = first && examine(space, start, pages, new Stamper(space), log.signatures)
    if (first && !examined?.voters.includes(writerOf(keyPair.publicKey))) return false
    const batches = examined ? examined.end.batches : start.batches + live.batchesIn(writes.length)

    const { id: archive, blocks } = archives.seal(log.closed.closings(firstAncestor(volume)), pages)
    if (blocks.reduce((sum, block) => sum + block.length, 0) > maxArchiveBytes(volume)) return false
    const proposal = propose(
      space.discoveryKey,
      { volume, parent, archive, batches, snapshot: null },
      keyPair
    )
    await archives.store(archive, blocks)
    await this.#ballots.run(async () => {
      if (log.closed.count !== volume || this.#current) return archives.erase(archive)
      await this.#keep(proposal)
      inbox.offer([proposal])
    })
    await inbox.settle()
    return true
  }
}

/** The first writes, as many as one archive should hold. */
function fitting(writes: Write[]): Write[] {
  let bytes = 0
  const end = writes.findIndex((write, i) => {
    bytes += sizeOfWrite(write)
    return i > 0 && (i >= 2 * CLOSE_AT.writes || bytes > 2 * CLOSE_AT.bytes)
  })
  return end === -1 ? writes : writes.slice(0, end)
}
