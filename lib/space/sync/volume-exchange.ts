import { Job } from '../../async/job.js'
import { equals, toHex, toId } from '../../base/bytes.js'
import type { Head } from '../log/history.js'
import type { Closing } from '../volumes/rules/closing.js'
import type { Frontier } from '../volumes/rules/frontier.js'
import { encodePage, decodePage, paginate } from '../volumes/rules/page.js'
import type { WriteRef } from '../volumes/rules/write.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import type { RemotePeer, Report } from './peer-channels.js'

/** What is known of one peer, and what it has been told. */
interface Exchange {
  /** By writer: what it says that it holds, and what it has been sent. Null until it has said. */
  holds: Map<string, number> | null
  sent: Map<string, number>
  /** What it has been told that this device holds. */
  told: Map<string, number>
  /** The pages that it has not confirmed, by their last write. */
  underWay: { last: WriteRef; bytes: number }[]
  /** When it last confirmed one, or was sent the first. */
  progressed: number
  /** The closings that it was last sent, and when. */
  offered: { summary: string; time: number }
  /** Since when it has had this many volumes, and been behind on this device's chain. */
  behind: { volumes: number; since: number } | null
  /** The frontier that it was last told of. */
  toldOf: Frontier | null
  /** Whether this device has asked for its live writes, and whether it has asked for this device's. */
  hasAsked: boolean
  isAsking: boolean
}

/** How many bytes may be on their way to one peer. */
const WINDOW = 1024 * 1024
/** How long the writes of others are held back, since their authors send them too. */
const RELAY_DELAY = 100
/** How long until what was not taken in is sent again. */
const RESEND = 10_000
const CLOSINGS_AT_ONCE = 1024
/** More writers than this are not from an honest peer. */
const MAX_WRITERS = 65_536

/** Sends each peer the closings and the writes after volume 0 that it lacks, and takes in its own. */
export class VolumeExchange {
  readonly #log: SpaceHistory
  readonly #peers: () => RemotePeer[]
  readonly #exchanges = new WeakMap<RemotePeer, Exchange>()
  readonly #pages: Uint8Array[] = []
  readonly #taking: Job
  readonly #relaying: Job
  readonly #resending: Job

  constructor(
    log: SpaceHistory,
    peers: () => RemotePeer[],
    host: { failed(error: unknown): void; changed(): void }
  ) {
    this.#log = log
    this.#peers = peers
    this.#taking = new Job(() => this.#take(), host.failed, host.changed)
    this.#relaying = new Job(async () => this.serve(true), host.failed)
    this.#resending = new Job(async () => this.serve(true), host.failed)
  }

  get isFailing(): boolean {
    return this.#taking.isFailing
  }

  /** A peer has said how much it holds of these writers. With none, it asks for the live writes. */
  heard(peer: RemotePeer, lengths: Head[]): void {
    const exchange = this.#exchangeWith(peer)
    const isFirst = exchange.holds === null || lengths.length === 0
    exchange.isAsking ||= lengths.length === 0
    const holds = (exchange.holds ??= new Map())
    for (const { key, length } of lengths)
      if (holds.size < MAX_WRITERS) holds.set(toId(key), length)
    const open = exchange.underWay.filter(({ last }) => (holds.get(last.id) ?? 0) < last.length)
    const isNews = open.length < exchange.underWay.length
    if (isNews) exchange.progressed = Date.now()
    exchange.underWay = open
    this.#serve(peer, isFirst || isNews)
  }

  received(page: Uint8Array): void {
    this.#pages.push(page)
    this.#taking.request()
  }

  /** To be called when this device or a peer has news. `relay` also passes on the writes of others. */
  serve(relay = false): void {
    for (const peer of this.#peers()) this.#serve(peer, relay)
  }

  async close(): Promise<void> {
    await Promise.all([this.#taking.stop(), this.#relaying.stop(), this.#resending.stop()])
  }

  #exchangeWith(peer: RemotePeer): Exchange {
    const exchange = this.#exchanges.get(peer) ?? {
      holds: null,
      sent: new Map(),
      told: new Map(),
      underWay: [],
      progressed: 0,
      offered: { summary: '', time: 0 },
      behind: null,
      toldOf: null,
      hasAsked: false,
      isAsking: false
    }
    this.#exchanges.set(peer, exchange)
    return exchange
  }

  async #take(): Promise<void> {
    const { volumes, ledger, inbox } = this.#log
    const pages = await Promise.all(
      this.#pages.splice(0).map((page) => decodePage(ledger.space, page))
    )
    await volumes.take(pages.flatMap((page) => page ?? []))
    // Not for each page, since a judgement reads all that waits.
    if (inbox.doubtsSnapshot) inbox.checkLater()
  }

  #serve(peer: RemotePeer, relay: boolean): void {
    const { revision, hasLeft, fetching } = peer.report
    const { firstEnd, closed } = this.#log.volumes
    if (revision === 0) return
    const exchange = this.#exchangeWith(peer)
    if (fetching) this.#offerClosings(peer, exchange)
    if (firstEnd && hasLeft) this.#tell(peer, exchange)
    this.#askForWrites(peer, exchange)
    if (!firstEnd) return
    // A peer on Autobase takes such writes as a sign that volume 0 has to be closed.
    if (!hasLeft && closed.count === 0) exchange.holds ??= new Map()
    if (fetching && (exchange.isAsking || !this.#isCatchingUp(peer.report, exchange)))
      this.#send(peer, exchange, relay)
  }

  /** A device that lacks a peer's snapshot is sent no writes for a while, and on Autobase none at all. */
  #askForWrites(peer: RemotePeer, exchange: Exchange): void {
    const { hasLeft, standby } = peer.report
    if (exchange.hasAsked || !hasLeft || standby || !this.#log.inbox.doubtsSnapshot) return
    exchange.hasAsked = true
    peer.sendLengths([])
  }

  #isOnChain({ volumes, lastClosing }: Report): boolean {
    const { closed } = this.#log.volumes
    return closed.has(volumes - 1, lastClosing)
  }

  /** The live writes are of no use to it yet. One that stays behind may need them to accept a closing. */
  #isCatchingUp(report: Report, exchange: Exchange): boolean {
    const { count, start } = this.#log.volumes.closed
    const { volumes, snapshot } = report
    const lacksStart = start !== null && !equals(start.id, snapshot)
    if (!lacksStart && (volumes >= count || !this.#isOnChain(report))) {
      exchange.behind = null
      return false
    }
    if (exchange.behind?.volumes !== volumes) exchange.behind = { volumes, since: Date.now() }
    return Date.now() - exchange.behind.since < RESEND
  }

  #offerClosings(peer: RemotePeer, exchange: Exchange): void {
    const { volumes: log, inbox } = this.#log
    const { report } = peer
    const { closed } = log
    const ballots =
      report.volumes <= closed.count
        ? inbox.pending.filter((one) => one.examined?.voters.includes(toId(report.writer)))
        : []
    // With volume 0 live again here and still on Autobase there, neither has a chain.
    const isReopened = log.firstEnd !== null && !report.hasLeft && inbox.hasStruckFirst
    const differs = isReopened || !equals(report.chain, closed.digest)
    if (!differs && ballots.length === 0) return
    // A peer that follows this chain needs no reminder for each volume that it adopts.
    const place = this.#isOnChain(report)
      ? Math.floor(report.volumes / (CLOSINGS_AT_ONCE / 2))
      : toHex(report.chain)
    const votes = ballots.map(({ id, closing }) => id + closing.votes.length)
    const summary = `${toHex(closed.digest)} ${place} ${votes}`
    this.#resending.request(RESEND)
    if (summary === exchange.offered.summary && Date.now() - exchange.offered.time < RESEND) return
    exchange.offered = { summary, time: Date.now() }
    const closings = [
      ...(differs ? this.#closingsFor(report) : []),
      ...ballots.map(({ closing }) => closing)
    ]
    if (closings.length > 0) peer.sendClosings(closings)
  }

  #closingsFor({ volumes, final, snapshot }: Report): Closing[] {
    const { closed } = this.#log.volumes
    const { start } = closed
    // With the peer's own last one, so that it notices if that is not ours.
    const next = Math.max(0, Math.min(volumes, closed.count) - 1)
    const takeovers = closed
      .closings(Math.min(final, closed.final))
      .filter(({ terms }) => terms.takeover)
    // Those that lost tell which writes were made after which closing, and so what is struck.
    const lost = this.#log.inbox.candidates.all.filter(({ standing }) => standing === 'lost')
    return [
      ...new Set([
        ...(start && !equals(start.id, snapshot) ? [start.closing] : []),
        ...takeovers.slice(0, CLOSINGS_AT_ONCE),
        ...closed.closings(next, next + CLOSINGS_AT_ONCE),
        ...lost
          .slice(0, CLOSINGS_AT_ONCE)
          .flatMap(({ closing }) => (closing.terms.snapshot ? [] : closing))
      ])
    ]
  }

  #tell(peer: RemotePeer, exchange: Exchange): void {
    const { frontier } = this.#log.volumes.live
    const { told } = exchange
    if (exchange.toldOf === frontier) return
    exchange.toldOf = frontier
    const news = frontier.ends.filter(({ id, length }) => told.get(id) !== length)
    for (const { id, length } of news) told.set(id, length)
    if (news.length > 0) peer.sendLengths(news)
  }

  #send(peer: RemotePeer, exchange: Exchange, relay: boolean): void {
    const { live, writer } = this.#log.volumes
    const { holds, sent } = exchange
    if (!holds) return
    if (exchange.underWay.length > 0 && Date.now() - exchange.progressed >= RESEND) {
      exchange.underWay = []
      sent.clear()
    }
    const missing = live.order.after((id) => Math.max(holds.get(id) ?? 0, sent.get(id) ?? 0))
    if (missing.length + exchange.underWay.length > 0) this.#resending.request(RESEND)
    if (missing.length === 0) return
    if (!relay && !missing.some(({ id }) => id === writer))
      return this.#relaying.request(RELAY_DELAY)

    let bytes = exchange.underWay.reduce((sum, page) => sum + page.bytes, 0)
    if (bytes === 0) exchange.progressed = Date.now()
    for (const writes of paginate(missing)) {
      if (bytes >= WINDOW) return
      const page = encodePage(writes)
      for (const { id, length } of writes) sent.set(id, length)
      exchange.underWay.push({ last: writes[writes.length - 1], bytes: page.length })
      bytes += page.length
      peer.sendPage(page)
    }
  }
}
