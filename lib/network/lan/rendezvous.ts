import type { Endpoint, Swarm } from '../../adapters/transport/hyperswarm.js'
import {
  createUdxSocket,
  createUdxStream,
  type UdxSocket,
  type UdxStream
} from '../../adapters/transport/udx.js'
import { noop } from '../../async/wait.js'
import { copy, toHex } from '../../base/bytes.js'
import { randomBytes } from '../../base/crypto.js'
import type { LanConnections } from './lan-connections.js'
import type { Presence } from './mdns.js'
import {
  decodeMessage,
  encodeMessage,
  openCard,
  packTags,
  sealCard,
  tagOf,
  TAGS,
  unpackTags,
  type LanCard,
  type LanMessage,
  type OfferedTopic
} from './messages.js'
import type { Neighbour } from './neighbours.js'

interface RendezvousOptions {
  swarm: Swarm
  connections: LanConnections
  topics(): Uint8Array[]
  isLocal(host: string): boolean
  heard(presence: Presence): void
}

interface SentOffer {
  neighbour: Neighbour
  /** By tag, in hex. */
  topics: Map<string, OfferedTopic>
  /** How many of the offers that were sent together have yet to be passed. */
  round: { open: number }
  since: number
}

interface AcceptedOffer {
  offered: OfferedTopic
  stream: UdxStream
  since: number
}

type Message<Type> = Extract<LanMessage, { type: Type }>

/** How long an offer waits for its answer, and an acceptance for its confirmation. */
const PATIENCE = 3000
/** A device changes its name this often, or once it has accepted this many offers under it. */
const NAME_LIFE = { ms: 900_000, offers: 4096 }
/** How many offers from one host are read between two sweeps. Each costs a hash for every topic. */
const OFFERS_PER_HOST = 64

/** The socket on which devices exchange the datagrams of messages.ts, and then their streams. */
export class Rendezvous {
  name = randomBytes(16)
  readonly port: number
  readonly #options: RendezvousOptions
  readonly #socket: UdxSocket
  readonly #sent = new Map<string, SentOffer>()
  readonly #accepted = new Map<string, AcceptedOffer>()
  /** The offers that were accepted under this name. A recording of one gets no answer. */
  readonly #used = new Set<string>()
  readonly #offersFrom = new Map<string, number>()
  #named = Date.now()
  #closed = false

  constructor(options: RendezvousOptions) {
    this.#options = options
    this.#socket = createUdxSocket(options.swarm)
    try {
      this.#socket.bind(0, '0.0.0.0')
    } catch (error) {
      // The failure to bind is the one to report.
      this.#socket.close().catch(noop)
      throw error
    }
    this.port = this.#socket.address().port
    this.#socket.on('message', (bytes: Uint8Array, from: Endpoint) => this.#read(bytes, from))
  }

  offer(neighbour: Neighbour, topics: Uint8Array[]): void {
    const round = { open: Math.ceil(topics.length / TAGS.most) }
    for (let start = 0; start < topics.length; start += TAGS.most) {
      const id = randomBytes(16)
      const offered = topics
        .slice(start, start + TAGS.most)
        .map((topic) => ({ topic, name: neighbour.name, id }))
      const tags = offered.map(tagOf)
      const byTag = new Map(tags.map((tag, i) => [toHex(tag), offered[i]]))
      this.#sent.set(toHex(id), { neighbour, topics: byTag, round, since: Date.now() })
      this.#send({ type: 'offer', id, name: this.name, tags: packTags(tags) }, neighbour)
    }
  }

  /** A pass to an offer that is out already says nothing of a topic that was joined since. */
  topicJoined(): void {
    for (const { round } of this.#sent.values()) round.open = Infinity
  }

  /** Forgets what has waited too long. Gives true if this device has a new name. */
  sweep(): boolean {
    const now = Date.now()
    const isOld = (since: number): boolean => Math.abs(now - since) > PATIENCE
    this.#offersFrom.clear()
    for (const [id, { since }] of this.#sent) if (isOld(since)) this.#sent.delete(id)
    for (const [id, { since, stream }] of this.#accepted) {
      if (!isOld(since)) continue
      this.#accepted.delete(id)
      stream.destroy()
    }
    if (Math.abs(now - this.#named) < NAME_LIFE.ms && this.#used.size < NAME_LIFE.offers)
      return false
    this.name = randomBytes(16)
    this.#named = now
    this.#used.clear()
    return true
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const { stream } of this.#accepted.values()) stream.destroy()
    this.#options.connections.destroyAll()
    await this.#socket.close()
  }

  #read(bytes: Uint8Array, from: Endpoint): void {
    if (this.#closed || from.port === 0 || !this.#options.isLocal(from.host)) return
    const message = decodeMessage(copy(bytes))
    if (message?.type === 'offer') this.#onOffer(message, from)
    else if (message?.type === 'pass') this.#onPass(message)
    else if (message?.type === 'accept') this.#onAccept(message, from)
    else if (message?.type === 'confirm') this.#onConfirm(message, from)
  }

  #onOffer({ id, name, tags }: Message<'offer'>, { host, port }: Endpoint): void {
    const { swarm, topics, heard } = this.#options
    const count = this.#offersFrom.get(host) ?? 0
    this.#offersFrom.set(host, count + 1)
    if (count >= OFFERS_PER_HOST || this.#used.has(toHex(id))) return
    if (swarm.suspended || swarm.destroyed) return
    // So it is enough that one of two devices gets the other's multicast.
    heard({ name, host, port })
    const theirs = unpackTags(tags)
    const offered = topics()
      .map((topic) => ({ topic, name: this.name, id }))
      .find((own) => theirs.has(toHex(tagOf(own))))
    if (!offered) return this.#send({ type: 'pass', id }, { host, port })
    const stream = this.#createStream()
    this.#used.add(toHex(id))
    this.#accepted.set(toHex(id), { offered, stream, since: Date.now() })
    const card = sealCard(this.#cardOf(stream), offered, 'accept')
    this.#send({ type: 'accept', id, tag: tagOf(offered), card }, { host, port })
  }

  #onPass({ id }: Message<'pass'>): void {
    const sent = this.#sent.get(toHex(id))
    this.#sent.delete(toHex(id))
    if (sent && --sent.round.open === 0) sent.neighbour.isStranger = true
  }

  #onAccept({ id, tag, card }: Message<'accept'>, from: Endpoint): void {
    const { connections } = this.#options
    const sent = this.#sent.get(toHex(id))
    const offered = sent?.topics.get(toHex(tag))
    const theirs = offered && openCard(card, offered, 'accept')
    if (!sent || !offered || !theirs) return
    this.#sent.delete(toHex(id))
    sent.neighbour.publicKey = theirs.publicKey
    if (connections.isOpenTo(theirs.publicKey) || !connections.wants(theirs.publicKey)) return
    const stream = this.#createStream()
    const own = sealCard(this.#cardOf(stream), offered, 'confirm')
    this.#send({ type: 'confirm', id, card: own }, from)
    connections.connect(this.#socket, stream, from, theirs)
  }

  #onConfirm({ id, card }: Message<'confirm'>, from: Endpoint): void {
    const { connections } = this.#options
    const accepted = this.#accepted.get(toHex(id))
    const theirs = accepted && openCard(card, accepted.offered, 'confirm')
    if (!accepted || !theirs) return
    this.#accepted.delete(toHex(id))
    if (!connections.wants(theirs.publicKey)) return accepted.stream.destroy()
    connections.connect(this.#socket, accepted.stream, from, theirs)
  }

  #createStream(): UdxStream {
    const stream = createUdxStream(this.#options.swarm)
    // A stream that fails ends its connection, or is forgotten by the next sweep.
    stream.on('error', noop)
    return stream
  }

  #cardOf(stream: UdxStream): LanCard {
    return { publicKey: this.#options.swarm.keyPair.publicKey, streamId: stream.id }
  }

  #send(message: LanMessage, { host, port }: Endpoint): void {
    this.#socket.trySend(encodeMessage(message), port, host)
  }
}
