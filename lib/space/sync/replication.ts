// Syncing: finding a space's peers and mirrors, fetching what they have, and knowing who owes what.
import type { Core } from '../../adapters/corestore.js'
import type { Connection } from '../../adapters/transport/hyperswarm.js'
import { Job } from '../../async/job.js'
import { Abort, Condition, noop, type Signal } from '../../async/wait.js'
import { equals, toId } from '../../base/bytes.js'
import type { Network } from '../../network/network.js'
import type { Topic } from '../../network/topic.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { Access } from '../access.js'
import type { Head } from '../log/history.js'
import type { OnlineDevices } from '../presence/online-devices.js'
import { isCancel } from '../projection/outbox.js'
import type { Projection } from '../projection/projection.js'
import { NO_ID } from '../volumes/rules/write.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import { FirstNodes } from './first-nodes.js'
import { listPeers } from './list-peers.js'
import { Mirroring } from './mirroring.js'
import { PeerChannels, REVISION, type RemotePeer, type Report } from './peer-channels.js'
import { prefetchWriters } from './prefetch-writers.js'
import type { PreviewExchange } from './preview-exchange.js'
import { Receipts } from './receipts.js'
import { StandbyState } from './standby-state.js'
import { isIn, recallOf, type Standby } from './standby.js'
import {
  agree,
  isLinked,
  sizeOf,
  stateOf,
  type Progress,
  type SyncPeer,
  type SyncProblem,
  type SyncState,
  type SyncStatus
} from './sync-status.js'
import { VolumeExchange } from './volume-exchange.js'

interface ReplicationParts {
  db: Database
  network: Network | null
  mirrors: Uint8Array[]
  notes: Keyspace
  log: SpaceHistory
  projection: Projection
  access: Access
  online: OnlineDevices
  previews: PreviewExchange
  /** Resolves when the ledger is up to date. */
  refresh(): Promise<void>
  /** Whether background work on this device has failed, and has not succeeded since. */
  isFailing(): boolean
  /** Whether the rows are being made again, have yet to be given a key, or have history to erase. */
  isReplaying(): boolean
  /** A core with writes from before the snapshot has been erased. */
  erased(): void
  changed(): void
  failed(error: unknown): void
}

const SECOND = 1000
/** More heads than this in one message are not from an honest peer. */
const MAX_HEADS = 4096
/** How long `flushed` waits for a mirror that has stalled, once someone else holds the data. */
const STALLED = 5 * SECOND
/** How long closing waits for a connected mirror to fetch the last writes. */
const LAST_WRITES = SECOND

export class Replication {
  readonly topic: Topic | null
  readonly mirroring: Mirroring | null = null
  readonly #parts: ReplicationParts
  readonly #channels: PeerChannels
  readonly #receipts: Receipts
  readonly #exchange: VolumeExchange
  readonly #firstNodes: FirstNodes
  readonly #changes = new Condition()
  // These jobs fail only when the log does, which reports that itself.
  readonly #reminder = new Job(async () => this.#remind(), noop)
  readonly #answering = new Job(() => this.#answerPeers(), noop)
  /** The peers that were behind when they came, and have not been told of the writers yet. */
  readonly #newcomers = new WeakSet<RemotePeer>()
  readonly #standby: StandbyState
  #reminders = 0

  private constructor(parts: ReplicationParts, first: Core, receipts: Receipts) {
    const { network, log } = parts
    const { space } = log.ledger
    const changed = (): void => {
      this.#changes.fire()
      parts.changed()
    }
    const delivered = (length: number): void => {
      parts.previews.changed()
      if (!receipts.note(length)) return
      if (this.standby) changed()
      else this.#changes.fire()
    }
    this.#parts = parts
    this.#receipts = receipts
    this.#standby = new StandbyState({ ...parts, peers: () => this.#channels.all })
    this.#firstNodes = new FirstNodes(log, () => this.#members)
    const exchange = (this.#exchange = new VolumeExchange(log, () => this.#channels.all, parts))
    this.#channels = new PeerChannels(space, first, {
      reported: (peer, isFirst) => this.#reported(peer, isFirst),
      recalled: parts.changed,
      named: (writers) => {
        if (log.first) prefetchWriters(log.first.store, writers.slice(0, MAX_HEADS))
      },
      lengths: (peer, lengths) => exchange.heard(peer, lengths),
      closings: (closings) => log.inbox.offer(closings),
      page: (page) => exchange.received(page),
      gossip: (peer, packet) => parts.online.receive(peer, packet),
      preview: (peer, message) => parts.previews.receive(peer, message),
      withdrawn: (peer, length) => parts.previews.withdrawn(peer, length),
      blocks: (peer, blocks) => this.#firstNodes.receive(peer, blocks),
      confirmed: delivered,
      left: (peer) => {
        parts.online.peerLeft(peer)
        this.topic?.restart()
        parts.changed()
      }
    })
    const lonely = (): boolean => this.#isLonely()
    const connections = (): Connection[] => this.#members.map((peer) => peer.connection)
    const options = { announce: true, lonely, connections, changed }
    this.topic = network?.join(space.discoveryKey, options) ?? null
    const keys = parts.mirrors
    if (!network || keys.length === 0) return
    const notes = parts.notes.sub('m')
    const volumeNotes = parts.notes.sub('v')
    const { mirrors } = network
    this.mirroring = new Mirroring({
      ...parts,
      mirrors,
      keys,
      notes,
      volumeNotes,
      delivered,
      changed
    })
  }

  static async open(parts: ReplicationParts): Promise<Replication> {
    const { db, log, notes } = parts
    const receipts = await Receipts.open(log, notes)
    const first = db.store.get({ key: log.ledger.space.key })
    await first.ready()
    log.writerCores.add(first)
    return new Replication(parts, first, receipts)
  }

  /** Where the connected devices stand, those that are out too. Mirrors cannot tell. */
  get reports(): Report[] {
    return this.#channels.all.map((peer) => peer.report)
  }

  /** How many of this device's nodes someone else holds. */
  get delivered(): number {
    return this.#receipts.length
  }

  /** Whether a member who is connected has the snapshot that this device has. */
  get isSnapshotShared(): boolean {
    const id = this.#parts.log.snapshot?.id
    return !!id && this.#members.some(({ report }) => equals(report.snapshot, id))
  }

  /** Whether the members who are connected have refused this device's snapshot, and so all that follows it. */
  get isSnapshotRefused(): boolean {
    return this.#parts.log.isSnapshotDisputed && this.#members.length > 0 && !this.isSnapshotShared
  }

  get connected(): RemotePeer[] {
    return this.#channels.all
  }

  /** Whether there are only mirrors to ask, and the ledger and the log reflect all that they hold. */
  get mirrored(): boolean {
    return this.#members.length === 0 && this.mirroring?.drained === true
  }

  get hasHeardAll(): boolean {
    const { length } = this.#parts.log.ledger.entries
    const isComing = (state: SyncState): boolean => state === 'connecting' || state === 'receiving'
    if (this.mirroring?.states.some(isComing)) return false
    return this.#members.every(({ report }) => report.controlLength <= length)
  }

  /** Whether a mirror or another member is connected, or there is no other member. */
  get reachesOthers(): boolean {
    const { roster, me } = this.#parts.access
    const isOther = (id?: string): boolean => !!id && id !== me.member && !!roster.person(id)
    const here = this.#members.map(({ report }) => roster.seats.get(toId(report.writer))?.member)
    if (here.some(isOther) || this.mirroring?.states.some(isLinked)) return true
    return ![...roster.members.keys()].some(isOther)
  }

  /** Set while this device is out of the space. */
  get standby(): Standby | null {
    return this.#standby.current
  }

  get mayOweEpoch(): boolean {
    return this.#standby.mayOweEpoch
  }

  get isFetching(): boolean {
    return this.#standby.isFetching
  }

  isConnected(writer: string): boolean {
    return this.reports.some(
      (report) => report.revision > 0 && report.fetching && toId(report.writer) === writer
    )
  }

  demand(): () => void {
    return this.#standby.demand()
  }

  /** To be called once the ledger has been read for the first time. */
  async start(): Promise<void> {
    await this.#standby.update()
  }

  /** Tells the peers where this device stands, if that has changed. */
  announce(): void {
    const { log, access } = this.#parts
    const { closed, firstEnd } = log.volumes
    const own = { heads: log.heads(), writer: log.writer, written: log.written }
    if (!access.removed) this.#standby.current = null
    log.setFetching(this.isFetching)
    const report = {
      ...this.#progress(),
      ...own,
      revision: REVISION,
      standby: this.standby,
      volumes: closed.count,
      lastClosing: closed.lastId,
      fetching: log.isFetching,
      hasLeft: firstEnd !== null,
      final: closed.final,
      chain: closed.digest
    }
    // The first release gets no further than volume 0, and would wait for the rest for ever.
    this.#channels.tell(report, { ...report, ...firstEnd })
    if (log.first && this.#channels.all.some((peer) => this.#hasReopened(peer)))
      log.followReopened()
    this.#exchange.serve()
    this.#firstNodes.send()
    this.#answering.request()
    this.mirroring?.follow()
  }

  status(): SyncStatus {
    const { log, projection } = this.#parts
    const { mirroring, isFetching } = this
    const own = this.#progress()
    const reports = this.#members.map((peer) => peer.report)
    const mirrors = mirroring?.states ?? []
    const lengths = isFetching ? reports.map((report) => report.logLength) : []
    if (isFetching && mirroring && reports.length === 0 && mirrors.includes('receiving')) {
      lengths.push(mirroring.total)
    }
    const peers = reports.length + mirrors.filter(isLinked).length
    const state = stateOf({
      own,
      peers: reports,
      mirrors,
      searching: this.topic?.connecting ?? false,
      hasPendingWrites: projection.outbox.count > 0,
      isReplaying: this.#parts.isReplaying() || projection.outbox.previews.length > 0
    })
    return {
      state: isFetching || peers === 0 ? state : this.#stateOnStandby(),
      peers,
      problem: this.#problem(peers),
      pending: projection.outbox.count,
      behind: projection.behind,
      progress: { done: own.applied, total: Math.max(own.applied, log.length, ...lengths) }
    }
  }

  peers(): Map<Connection, SyncPeer> {
    const { network, log } = this.#parts
    if (!network) return new Map()
    return listPeers(network, log.ledger, this.#members, this.mirroring?.connections ?? [])
  }

  /** Resolves once someone else can serve this device's log as it is now, and a mirror its files. */
  async flushed(signal: Signal): Promise<void> {
    const receipts = this.#receipts
    const { mirroring } = this
    const needed = await receipts.needed()
    if (!mirroring) return this.#changes.until(() => receipts.length >= needed, signal)

    this.#parts.network?.mirrors.hurry()
    const held = await mirroring.check()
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
    this.#exchange.serve(true)
    const isDelivered = this.mirroring?.holdsAllNow() ?? (() => true)
    for (const end = Date.now() + LAST_WRITES; !isDelivered() && Date.now() < end;) {
      await this.#changes.next(new Abort(), end - Date.now())
    }
    await Promise.all([
      this.#reminder.stop(),
      this.#answering.stop(),
      this.#firstNodes.close(),
      this.mirroring?.close(),
      this.#exchange.close()
    ])
    await Promise.all([this.#channels.close(), this.#receipts.close()])
  }

  /**
   * The connected devices, less those that are out. One that takes itself to be in, and whose
   * ledger has news, may know better. One on standby may keep an order that nobody else has.
   */
  get #members(): RemotePeer[] {
    const { log } = this.#parts
    const { facts, roster } = log.ledger
    return this.#channels.all.filter(({ report: { writer, standby, controlDigest } }) => {
      if (standby) return false
      const owner = facts.writers.get(toId(writer))
      return !owner || isIn(roster, owner) || !log.hasControlDigest(controlDigest)
    })
  }

  #progress(): Progress {
    const { log, projection, access } = this.#parts
    const { isLedgerOnly = false } = access.participant
    return {
      controlLength: log.ledger.entries.length,
      controlDigest: log.controlDigest,
      logLength: log.length,
      applied: projection.position.length,
      appliedDigest: projection.position.digest,
      snapshot: log.snapshot?.id ?? NO_ID,
      blind: (!access.member || access.removed || isLedgerOnly) && access.keyring.keys.size === 0
    }
  }

  /** A device that is out is owed nothing, and still owes its last nodes, such as its leave. */
  #stateOnStandby(): SyncState {
    const { log, access, projection } = this.#parts
    const isKnown = log.ledger.facts.writers.has(access.writer)
    const isRefused = log.isSnapshotOwn ? log.isSnapshotDisputed : this.isSnapshotRefused
    const isOwing = isKnown && this.delivered < log.written && !isRefused
    // A writer that never had a seat can withdraw nothing until it is let in.
    const hasPending = projection.outbox.groups.some((group) => isKnown || !isCancel(group))
    return isOwing || hasPending ? 'sending' : 'synchronized'
  }

  #problem(peers: number): SyncProblem | null {
    if (this.#parts.isFailing() || this.#exchange.isFailing) return 'storage'
    if (peers > 0) return this.mirroring?.problem ?? null
    return this.topic?.problem ?? null
  }

  #isLonely(): boolean {
    const { access } = this.#parts
    const { roster } = access.ledger
    // Whoever holds an invite does the searching.
    let seats = roster.seats.size
    if (roster.standIns.size > 0)
      seats = [...roster.seats.values()].filter(({ member }) => roster.person(member)).length
    const others = access.seated ? Math.max(seats, roster.headcount) - 1 : 1
    return this.#members.length < Math.min(others, 3)
  }

  /**
   * Whether a peer has given up its closing of volume 0. One who is out needs that closing to show for
   * it. A member may also keep one that is struck here, by entries that Autobase cannot take in.
   */
  #hasReopened(peer: RemotePeer): boolean {
    const { hasLeft, volumes } = peer.report
    if (!hasLeft) return false
    const [isMember, isStruck] = [
      this.#members.includes(peer),
      this.#parts.log.inbox.hasStruckFirst
    ]
    return volumes === 0 ? isMember || isStruck : isMember && isStruck
  }

  #reported(peer: RemotePeer, isFirst: boolean): void {
    if (isFirst && this.#parts.log.first && sizeOf(peer.report) < sizeOf(this.#progress()))
      this.#newcomers.add(peer)
    if (peer.report.hasLeft) this.#parts.log.peerLeftFirst()
    this.#reminders = 0
    this.#fetchHeads(peer.report)
    this.#parts.changed()
    if (isFirst) this.#parts.online.peersChanged()
  }

  /** Sends each peer its receipt, and what else it is owed. */
  async #answerPeers(): Promise<void> {
    const { log, changed } = this.#parts
    if (await this.#standby.update()) changed()
    for (const peer of this.#channels.all) {
      const { writer, written, standby } = peer.report
      if (this.#newcomers.has(peer) && !standby) peer.nameWriters(await this.#writers())
      this.#newcomers.delete(peer)
      if (written > peer.confirmed) peer.confirm(await log.lengthTaken(writer))
      peer.answer(standby ? await recallOf(log, standby, this.standby !== null) : 'none')
    }
  }

  /** Without this list a peer finds each writer through the nodes of the one before. */
  #writers(): Promise<Head[]> {
    const { log } = this.#parts
    const keys = log.writers().slice(0, MAX_HEADS)
    return Promise.all(keys.map(async (key) => ({ key, length: await log.lengthTaken(key) })))
  }

  #fetchHeads(report: Report): void {
    const { log } = this.#parts
    // A peer that has closed volume 0 sends that closing, and then its writes.
    if (report.hasLeft) return
    const own = log.heads()
    const isHeld = (head: Head): boolean =>
      own.some(({ key, length }) => length >= head.length && equals(key, head.key))
    const news = report.heads.slice(0, MAX_HEADS).filter((head) => !isHeld(head))
    if (news.length === 0) return
    log.fetch(news)
    this.#reminder.request(Math.min(200 * 2 ** this.#reminders, 10 * SECOND))
  }

  /** Autobase drops a hint that arrives while it is going through the earlier ones. */
  #remind(): void {
    this.#reminders++
    if (!this.isFetching) return
    const own = this.#progress()
    for (const { report, confirmed } of this.#channels.all) {
      const isOwed = report.standby ? confirmed < report.written : !agree(report, own)
      if (isOwed) this.#fetchHeads(report)
    }
  }
}
