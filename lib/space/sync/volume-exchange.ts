import { Job } from '../../async/job.js'
import { toId } from '../../base/bytes.js'
import type { Head } from '../log/history.js'
import { encodePage, decodePage, paginate } from '../volumes/rules/page.js'
import type { WriteRef } from '../volumes/rules/write.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import type { RemotePeer } from './peer-channels.js'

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

  /** A peer has said how much it holds of these writers. */
  heard(peer: RemotePeer, lengths: Head[]): void {
    const exchange = this.#exchangeWith(peer)
    const isFirst = exchange.holds === null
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
      offered: { summary: '', time: 0 }
    }
    this.#exchanges.set(peer, exchange)
    return exchange
  }

  async #take(): Promise<void> {
    const { volumes, ledger } = this.#log
    const pages = await Promise.all(
      this.#pages.splice(0).map((page) => decodePage(ledger.space, page))
    )
    await volumes.take(pages.flatMap((page) => page ?? []))
  }

  #serve(peer: RemotePeer, relay: boolean): void {
    const { revision, volumes, fetching } = peer.report
    const { count } = this.#log.volumes.closed
    if (revision === 0) return
    const exchange = this.#exchangeWith(peer)
    if (fetching) this.#offerClosings(peer, exchange)
    if (count === 0 || volumes === 0) return
    this.#tell(peer, exchange)
    if (fetching && volumes >= count) this.#send(peer, exchange, relay)
  }

  #offerClosings(peer: RemotePeer, exchange: Exchange): void {
    const { volumes: log, inbox } = this.#log
    const { volumes, lastClosing, writer } = peer.report
    const { count } = log.closed
    const ballots =
      volumes <= count
        ? inbox.pending.filter((one) => one.examined?.voters.includes(toId(writer)))
        : []
    // With the peer's own last one, so that it notices if that is not ours.
    const differs = volumes < count || (volumes === count && toId(lastClosing) !== toId(log.lastId))
    if (!differs && ballots.length === 0) return
    const start = Math.max(0, volumes - 1)
    const stretch = Math.floor(start / (CLOSINGS_AT_ONCE / 2))
    const summary = `${count} ${stretch} ${ballots.map(({ id, closing }) => id + closing.votes.length)}`
    this.#resending.request(RESEND)
    if (summary === exchange.offered.summary && Date.now() - exchange.offered.time < RESEND) return
    exchange.offered = { summary, time: Date.now() }
    const closings = differs ? log.closed.closings(start, start + CLOSINGS_AT_ONCE) : []
    peer.sendClosings([...closings, ...ballots.map(({ closing }) => closing)])
  }

  #tell(peer: RemotePeer, { told }: Exchange): void {
    const news = this.#log.volumes.live.frontier.ends.filter(
      ({ id, length }) => told.get(id) !== length
    )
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
