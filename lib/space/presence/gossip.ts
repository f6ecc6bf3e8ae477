import { toId } from '../../base/bytes.js'
import { randomBytes } from '../../base/crypto.js'
import { encode, tryDecode } from '../../base/encoding.js'
import { LIMITS } from '../../base/limits.js'
import type { Owner } from '../../membership/entry.js'
import type { Access } from '../access.js'
import type { RemotePeer } from '../sync/peer-channels.js'
import { open, packet, seal, type Content, type Message, type Packet } from './messages.js'
import { RateLimit } from './rate-limit.js'
import { Sender } from './senders.js'

/** A message whose author is a member's device, heard for the first time. */
export interface Heard {
  author: Owner
  message: Message
  packet: Packet
  from: RemotePeer
}

/** The largest state, with room for what is around it. */
const MAX_PACKET = LIMITS.awareness + LIMITS.presence + 8192
/** A message can overtake its key or its author's seat. Each peer's last few wait for those. */
const EARLY = { most: 64, ms: 5000 }
/** How many bad messages a second a peer may send before the rest of its messages are ignored. */
const JUNK = 200
/** With up to this many peers a message goes to all of them, which makes up for a dead link. */
const FEW = 8
const MAX_REACHED = 512

const prefixOf = ({ report: { writer } }: RemotePeer): number =>
  new DataView(writer.buffer, writer.byteOffset).getUint32(0)

/** Floods sealed and signed messages among the members that are connected, directly or not. */
export class Gossip {
  readonly #access: Access
  readonly #connected: () => RemotePeer[]
  readonly #heard: (heard: Heard) => void
  readonly #session = randomBytes(16)
  readonly #senders = new Map<string, Sender>()
  readonly #junk = new WeakMap<RemotePeer, RateLimit>()
  readonly #early = new Map<RemotePeer, { packet: Packet; time: number }[]>()
  #seq = 0

  constructor(access: Access, connected: () => RemotePeer[], heard: (heard: Heard) => void) {
    this.#access = access
    this.#connected = connected
    this.#heard = heard
  }

  /** The peers that say that they have a seat. Only the key tells whether that is true. */
  get peers(): RemotePeer[] {
    const { roster } = this.#access
    return this.#connected().filter(({ report }) => {
      const seat = roster.seats.get(toId(report.writer))
      return seat && roster.person(seat.member)
    })
  }

  /** Null while this device has no seat, or no key that only members hold. */
  seal(content: Content): Packet | null {
    const { able, epoch, device, ledger } = this.#access
    if (!able || !epoch) return null
    const writer = this.#access.writerKey
    const message = { writer, session: this.#session, seq: ++this.#seq, content }
    return seal(message, device, epoch, ledger.space.discoveryKey)
  }

  send(value: Packet, peers = this.peers): void {
    const reached = new Set(value.reached)
    const rest = peers.filter((peer) => !reached.has(prefixOf(peer)))
    if (rest.length === 0) return
    if (peers.length > FEW) for (const peer of rest) reached.add(prefixOf(peer))
    const bytes = encode(packet, { ...value, reached: [...reached].slice(0, MAX_REACHED) })
    for (const peer of rest) peer.sendGossip(bytes)
  }

  forward({ packet: value, from, message }: Heard): void {
    const author = toId(message.writer)
    const others = this.peers.filter((peer) => peer !== from && toId(peer.report.writer) !== author)
    this.send(value, others)
  }

  receive(from: RemotePeer, bytes: Uint8Array): void {
    const junk = this.#junk.get(from) ?? new RateLimit(JUNK, JUNK)
    this.#junk.set(from, junk)
    if (!junk.allows()) return
    const value = bytes.length <= MAX_PACKET ? tryDecode(packet, bytes) : null
    const verdict = value ? this.#take(from, value) : 'bad'
    if (verdict === 'bad') junk.take()
    if (verdict !== 'early' || !value) return
    const waiting = this.#early.get(from) ?? []
    this.#early.set(from, [...waiting.slice(1 - EARLY.most), { packet: value, time: Date.now() }])
  }

  /** To be called when the members or the keys have changed. */
  retry(): void {
    for (const [from, waiting] of this.#early) {
      const left = waiting.filter(({ packet: value, time }) => {
        const age = Math.abs(Date.now() - time)
        return age < EARLY.ms && this.#take(from, { ...value, age: value.age + age }) === 'early'
      })
      if (left.length > 0) this.#early.set(from, left)
      else this.#early.delete(from)
    }
  }

  forget(peer: RemotePeer): void {
    this.#early.delete(peer)
  }

  #take(from: RemotePeer, value: Packet): 'done' | 'early' | 'bad' {
    const access = this.#access
    const id = toId(value.epoch)
    const key = access.epochKeys.get(id)
    if (!key || access.removed) return 'early'
    // Whoever was removed holds the earlier keys, and could repeat what was sealed under them.
    if (!access.isSafe(id)) return 'done'
    const opened = open(value, { id, key }, access.ledger.space.discoveryKey)
    if (!opened) return 'bad'
    const { message } = opened
    const seat = access.roster.seats.get(toId(message.writer))
    if (!seat) return 'early'
    if (seat.device === access.me.device || !access.roster.person(seat.member)) return 'done'
    const sender = this.#senders.get(seat.device) ?? new Sender()
    this.#senders.set(seat.device, sender)
    if (sender.hasSent(message) || !sender.isWithinRate(message)) return 'done'
    if (!opened.isSignedBy(seat.device)) return 'bad'
    sender.note(message)
    this.#heard({ author: seat, message, packet: value, from })
    return 'done'
  }
}
