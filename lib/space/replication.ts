import { equals } from '../base/bytes.js'
import { Job } from '../base/queue.js'
import { noop } from '../base/wait.js'
import type { Network } from '../network/network.js'
import type { Topic } from '../network/topic.js'
import type { Database } from '../store/database.js'
import type { Core } from '../vendor/corestore.js'
import type { Log } from './log.js'
import { Peers, type Report } from './peers.js'
import type { Projection } from './projection.js'
import type { Standing } from './standing.js'

export type SyncState = 'disconnected' | 'connecting' | 'receiving' | 'sending' | 'synchronized'

export interface SyncStatus {
  state: SyncState
  peers: number
  /** Writes still in the outbox. */
  pending: number
  /** The log holds operations that only a later version of the app knows. */
  behind: boolean
  /** Batches of the log that the rows reflect, out of those known to exist. */
  progress: { done: number; total: number }
}

interface Parts {
  db: Database
  network: Network | null
  log: Log
  projection: Projection
  standing: Standing
  changed(): void
}

const SECOND = 1000
/** More heads than this in one report are not from an honest peer. */
const MAX_HEADS = 4096

/** Finds a space's peers, has Autobase fetch what they have, and knows who owes what. */
export class Replication {
  readonly topic: Topic | null
  readonly #parts: Parts
  readonly #peers: Peers
  readonly #own: Core
  readonly #reminder = new Job(async () => this.#remind(), noop)
  #reminders = 0

  private constructor(parts: Parts, first: Core, own: Core) {
    const { network, log, changed } = parts
    const { space } = log.ledger
    this.#parts = parts
    this.#own = own
    own.on('remote-contiguous-length', changed)
    this.#peers = new Peers(space, first, (report) => this.#heard(report))
    const lonely = (): boolean => this.#isLonely()
    const options = { announce: true, lonely, changed, patience: 300 * SECOND }
    this.topic = network?.join(space.discoveryKey, options) ?? null
  }

  static async open(parts: Parts): Promise<Replication> {
    const { db, log } = parts
    const first = db.store.get({ key: log.ledger.space.key })
    const own = db.store.get({ key: log.writer, active: false })
    await Promise.all([first.ready(), own.ready()])
    return new Replication(parts, first, own)
  }

  get reports(): Report[] {
    return this.#peers.reports
  }

  /** How long this device's own log is, and how much of it someone else is known to hold. */
  get written(): { length: number; held: number } {
    return { length: this.#own.length, held: this.#own.remoteContiguousLength }
  }

  /** Tells the peers where this device stands, if that has changed. */
  announce(): void {
    this.#peers.tell({ ...this.#position(), heads: this.#parts.log.heads() })
  }

  status(): SyncStatus {
    const { log, projection } = this.#parts
    const { reports } = this
    const { applied } = this.#position()
    const total = Math.max(applied, log.length, ...reports.map((report) => report.logLength))
    return {
      state: this.#state(),
      peers: reports.length,
      pending: projection.outbox.count,
      behind: projection.behind,
      progress: { done: applied, total }
    }
  }

  async close(): Promise<void> {
    this.topic?.leave()
    await this.#reminder.stop()
    await Promise.all([this.#peers.close(), this.#own.close()])
  }

  #position(): Omit<Report, 'heads'> {
    const { log, projection } = this.#parts
    return {
      controlLength: log.ledger.entries.length,
      controlDigest: log.controlDigest,
      logLength: log.length,
      applied: projection.position.length,
      appliedDigest: projection.position.digest
    }
  }

  #state(): SyncState {
    const { projection } = this.#parts
    const { reports } = this
    if (reports.length === 0) return this.topic?.connecting ? 'connecting' : 'disconnected'
    const own = this.#position()
    const size = (report: typeof own): number => report.controlLength + report.logLength
    if (reports.some((report) => size(report) > size(own))) return 'receiving'
    if (projection.outbox.count > 0) return 'sending'
    if (own.applied !== own.logLength || projection.isStale) return 'receiving'
    const apart = reports.filter((report) => !agree(report, own))
    if (apart.length === 0) return 'synchronized'
    const lags = (report: Report): boolean =>
      size(report) < size(own) || report.applied < own.applied
    return apart.every(lags) ? 'sending' : 'receiving'
  }

  #isLonely(): boolean {
    const { roster } = this.#parts.log.ledger
    const { standing } = this.#parts
    // Whoever holds an invite does the searching.
    const others = standing.seated ? Math.max(roster.seats.size, roster.members.size) - 1 : 1
    return this.reports.length < Math.min(others, 3)
  }

  #heard(report: Report | null): void {
    if (report) {
      this.#reminders = 0
      this.#hint(report)
    } else {
      this.topic?.restart()
    }
    this.#parts.changed()
  }

  #hint(report: Report): void {
    const { log } = this.#parts
    const own = log.heads()
    const news = report.heads
      .slice(0, MAX_HEADS)
      .filter(
        (head) => !own.some(({ key, length }) => length >= head.length && equals(key, head.key))
      )
    if (news.length === 0 || log.base.closing) return
    log.base.hintWakeup(news)
    this.#reminder.request(Math.min(200 * 2 ** this.#reminders, 60 * SECOND))
  }

  /** Autobase drops a hint that arrives while it is going through the earlier ones. */
  #remind(): void {
    this.#reminders++
    const own = this.#position()
    for (const report of this.reports) if (!agree(report, own)) this.#hint(report)
  }
}

function agree(a: Omit<Report, 'heads'>, b: Omit<Report, 'heads'>): boolean {
  return (
    a.logLength === b.logLength &&
    equals(a.controlDigest, b.controlDigest) &&
    equals(a.appliedDigest, b.appliedDigest)
  )
}
