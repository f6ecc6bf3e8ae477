import type { Core } from '../../adapters/corestore.js'
import type { Connection } from '../../adapters/hyperswarm.js'
import { lengthTaken } from '../../adapters/private/autobase-patches.js'
import { Job } from '../../async/job.js'
import { Abort, noop, Condition, type Signal } from '../../async/wait.js'
import { equals, toId } from '../../base/bytes.js'
import { checkMirrors, type MirrorKey } from '../../mirror/mirror-keys.js'
import type { Network } from '../../network/network.js'
import type { NetworkProblem, Topic } from '../../network/topic.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { Access } from '../access.js'
import type { AutobaseLog } from '../log/autobase-log.js'
import type { Projection } from '../projection/projection.js'
import { Mirroring } from './mirroring.js'
import { PeerChannels, type Report } from './peer-channels.js'
import { Receipts } from './receipts.js'

export type SyncState = 'disconnected' | 'connecting' | 'receiving' | 'sending' | 'synchronized'

/** Why nothing moves. `storage` is work on this device that has failed, and is being tried again. */
export type SyncProblem = NetworkProblem | 'mirror-full' | 'storage'

/** A device or a mirror that is connected. A mirror has no ids, nor has a device with no seat yet. */
export interface SyncPeer {
  deviceId: string | null
  memberId: string | null
  via: 'dht' | 'lan' | 'relay' | 'mirror'
  /** The round trip in milliseconds, or null until it has been measured. */
  rtt: number | null
}

export interface SyncStatus {
  state: SyncState
  /** Devices and mirrors that are connected. */
  peers: number
  /** Writes still in the outbox. */
  pending: number
  /** The log holds operations that only a later version of the app knows. */
  behind: boolean
  /** Batches of the log that the rows reflect, out of those known to exist. */
  progress: { done: number; total: number }
  problem: SyncProblem | null
}

interface Parts {
  db: Database
  network: Network | null
  mirrors: readonly MirrorKey[] | undefined
  notes: Keyspace
  log: AutobaseLog
  projection: Projection
  access: Access
  /** Resolves when the ledger holds all that Autobase has applied. */
  refresh(): Promise<void>
  /** Whether background work on this device has failed, and has not succeeded since. */
  isFailing(): boolean
  changed(): void
}

type Progress = Omit<Report, 'heads' | 'writer' | 'written'>

const SECOND = 1000
/** More heads than this in one report are not from an honest peer. */
const MAX_HEADS = 4096
/** How long `flushed` waits for a mirror that has stalled, once someone else holds the data. */
const STALLED = 5 * SECOND
/** How long closing waits for a connected mirror to fetch the last writes. */
const LAST_WORDS = SECOND

/** Finds a space's peers, has Autobase fetch what they have, and knows who owes what. */
export class Replication {
  readonly topic: Topic | null
  readonly mirroring: Mirroring | null = null
  readonly #parts: Parts
  readonly #peers: PeerChannels
  readonly #receipts: Receipts
  readonly #changes = new Condition()
  readonly #reminder = new Job(async () => this.#remind(), noop)
  readonly #confirming = new Job(
    () => this.#peers.confirm((writer) => lengthTaken(this.#parts.log.base, writer)),
    noop
  )
  #reminders = 0

  private constructor(parts: Parts, first: Core, receipts: Receipts) {
    const { network, log } = parts
    const { space } = log.ledger
    const changed = (): void => {
      this.#changes.fire()
      parts.changed()
    }
    const delivered = (length: number): void => void (receipts.note(length) && this.#changes.fire())
    this.#parts = parts
    this.#receipts = receipts
    this.#peers = new PeerChannels(space, first, {
      heard: (report) => this.#heard(report),
      confirmed: delivered
    })
    const lonely = (): boolean => this.#isLonely()
    const connections = (): Connection[] => this.#peers.connected.map((peer) => peer.connection)
    const options = { announce: true, lonely, connections, changed, patience: 300 * SECOND }
    this.topic = network?.join(space.discoveryKey, options) ?? null
    const keys = checkMirrors(parts.mirrors)
    if (!network || keys.length === 0) return
    const notes = parts.notes.sub('m')
    const { mirrors } = network
    this.mirroring = new Mirroring({ ...parts, mirrors, keys, notes, delivered, changed })
  }

  static async open(parts: Parts): Promise<Replication> {
    const { db, log, notes } = parts
    const receipts = await Receipts.open(log, notes)
    const first = db.store.get({ key: log.ledger.space.key })
    await first.ready()
    return new Replication(parts, first, receipts)
  }

  /** Where the connected devices stand. Mirrors cannot tell. */
  get reports(): Report[] {
    return this.#peers.reports
  }

  /** Whether there are only mirrors to ask, and the ledger and the log reflect all that they hold. */
  get mirrored(): boolean {
    return this.reports.length === 0 && this.mirroring?.drained === true
  }

  /** Tells the peers where this device stands, if that has changed. */
  announce(): void {
    const { log } = this.#parts
    const own = { heads: log.heads(), writer: log.writer, written: log.base.local.length }
    this.#peers.tell({ ...this.#position(), ...own })
    this.#confirming.request()
    this.mirroring?.follow()
  }

  status(): SyncStatus {
    const { log, projection } = this.#parts
    const { reports, mirroring } = this
    const { applied } = this.#position()
    const mirrors = mirroring?.states ?? []
    const lengths = reports.map((report) => report.logLength)
    if (mirroring && reports.length === 0 && mirrors.includes('receiving')) {
      lengths.push(mirroring.total)
    }
    const peers = reports.length + mirrors.filter(isLinked).length
    return {
      state: this.#state(mirrors),
      peers,
      problem: this.#problem(peers),
      pending: projection.outbox.count,
      behind: projection.behind,
      progress: { done: applied, total: Math.max(applied, log.length, ...lengths) }
    }
  }

  peers(): Map<Connection, SyncPeer> {
    const { network, log } = this.#parts
    const peers = new Map<Connection, SyncPeer>()
    if (!network) return peers
    for (const { connection, report } of this.#peers.connected) {
      const owner = log.ledger.facts.writers.get(toId(report.writer))
      // The members of an identity are its devices, and all of them are one person.
      const { charter } = log.ledger.facts
      const memberId = owner && (charter ? toId(charter.identity) : owner.member)
      const ids = { deviceId: owner?.device ?? null, memberId: memberId ?? null }
      peers.set(connection, { ...ids, ...network.routeOf(connection) })
    }
    for (const connection of this.mirroring?.connections ?? []) {
      const { rtt } = network.routeOf(connection)
      peers.set(connection, { deviceId: null, memberId: null, via: 'mirror', rtt })
    }
    return peers
  }

  /** Resolves once someone else can serve this device's log as it is now, and a mirror its files. */
  async flushed(signal: Signal): Promise<void> {
    const receipts = this.#receipts
    const { mirroring } = this
    const needed = await receipts.needed()
    if (!mirroring) return this.#changes.until(() => receipts.length >= needed, signal)

    this.#parts.network?.mirrors.hurry()
    const held = await mirroring.snapshot()
    const isSafe = (): boolean => (receipts.length >= needed || held.logs()) && held.files()
    await this.#changes.until(isSafe, signal)
    receipts.note(needed)
    // So that losing one of them, or the peer that answered first, loses nothing.
    const since = Date.now()
    while (!held.everywhere() && Date.now() - Math.max(since, mirroring.progressed) < STALLED) {
      await this.#changes.next(signal, SECOND)
    }
  }

  async close(): Promise<void> {
    this.topic?.leave()
    const heard = this.mirroring?.lastWords() ?? (() => true)
    for (const end = Date.now() + LAST_WORDS; !heard() && Date.now() < end;) {
      await this.#changes.next(new Abort(), end - Date.now())
    }
    await Promise.all([this.#reminder.stop(), this.#confirming.stop(), this.mirroring?.close()])
    await Promise.all([this.#peers.close(), this.#receipts.close()])
  }

  #position(): Progress {
    const { log, projection, access } = this.#parts
    return {
      controlLength: log.ledger.entries.length,
      controlDigest: log.controlDigest,
      logLength: log.length,
      applied: projection.position.length,
      appliedDigest: projection.position.digest,
      blind: (!access.member || access.removed) && access.keyring.keys.size === 0
    }
  }

  #state(mirrors: SyncState[]): SyncState {
    const { projection } = this.#parts
    const { reports } = this
    const awaited = reports.length === 0 && mirrors.includes('connecting')
    if (reports.length === 0 && !mirrors.some(isLinked)) {
      return awaited || this.topic?.connecting ? 'connecting' : 'disconnected'
    }
    const own = this.#position()
    const size = (report: Progress): number => report.controlLength + report.logLength
    // The mirror that has yet to answer may have more than the one that did.
    if (awaited || mirrors.includes('receiving')) return 'receiving'
    if (reports.some((report) => size(report) > size(own))) return 'receiving'
    if (projection.outbox.count > 0) return 'sending'
    if (!own.blind && (own.applied !== own.logLength || projection.isStale)) return 'receiving'
    const apart = reports.filter((report) => !agree(report, own))
    if (apart.length === 0) return mirrors.includes('sending') ? 'sending' : 'synchronized'
    const lags = (report: Report): boolean =>
      size(report) < size(own) || report.applied < own.applied
    return apart.every(lags) ? 'sending' : 'receiving'
  }

  #problem(peers: number): SyncProblem | null {
    if (this.#parts.isFailing()) return 'storage'
    if (peers > 0) return this.mirroring?.problem ?? null
    return this.topic?.problem ?? null
  }

  #isLonely(): boolean {
    const { roster } = this.#parts.log.ledger
    const { access } = this.#parts
    // Whoever holds an invite does the searching.
    const others = access.seated ? Math.max(roster.seats.size, roster.members.size) - 1 : 1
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

function isLinked(state: SyncState): boolean {
  return state !== 'disconnected' && state !== 'connecting'
}

function agree(a: Progress, b: Progress): boolean {
  return (
    a.logLength === b.logLength &&
    equals(a.controlDigest, b.controlDigest) &&
    (a.blind || b.blind || equals(a.appliedDigest, b.appliedDigest))
  )
}
