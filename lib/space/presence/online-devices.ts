import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { byteLength, equals, toHex, toId } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { fromJson, type Json } from '../../base/json.js'
import { LIMITS } from '../../base/limits.js'
import type { Owner } from '../../membership/entry.js'
import type { Access } from '../access.js'
import type { RemotePeer } from '../sync/peer-channels.js'
import { Gossip, type Heard } from './gossip.js'
import type { Content } from './messages.js'
import { RateLimit } from './rate-limit.js'
import { costOf, STATE_EVERY } from './senders.js'

/**
 * While anyone is watching, each device repeats its state every `beat` milliseconds. It is gone
 * after `silence` without one, or `lost` after its connection has ended. Tests may change these.
 */
export const PRESENCE_TIMES = { beat: 5000, silence: 17_000, lost: 1500 }

/** What the hub is told when the list or a state in it may have changed. */
export const PRESENCE_TOPIC = 'presence'

/** A message from a device that is online. It is not stored. */
export interface Broadcast {
  /** What its sender called it. */
  name: string
  /** Null if it was left out. */
  data: Json
  /** Who sent it. */
  memberId: string
  /** From which of their devices. */
  deviceId: string
}

export interface OnlineDevice extends Owner {
  topics: ReadonlyMap<string, Uint8Array>
}

interface OnlineHost {
  peers(): RemotePeer[]
  changed(): void
  broadcast(broadcast: Broadcast): void
}

/** The last state of one session of a device. */
interface Session extends OnlineDevice {
  heard: Heard
  watching: boolean
  sentAt: number
  expires: number
}

/** How long a broadcast waits for this device's seat or key. */
const UNSENT = 5000
/** How many sessions of one device are remembered. */
const SESSIONS = 8

/**
 * Who is online in a space, with what state, and their broadcasts. A space where nobody watches
 * costs one message for each connection: a state then holds for as long as that connection does.
 */
export class OnlineDevices {
  readonly #access: Access
  readonly #host: OnlineHost
  readonly #gossip: Gossip
  readonly #own = new Map<string, Uint8Array>()
  readonly #sessions = new Map<string, Session>()
  /** By device and session: the number of its last state or farewell, since an earlier one may come later. */
  readonly #latest = new Map<string, Map<string, number>>()
  readonly #rate = new RateLimit(LIMITS.broadcasts, LIMITS.broadcasts)
  // These jobs only read memory and send, so they cannot fail.
  readonly #telling = new Job(async () => this.#tell(), noop)
  readonly #beating = new Job(async () => this.#beat(), noop)
  #expiring: ReturnType<typeof setTimeout> | undefined
  #unsent: { content: Content; time: number }[] = []
  #greeted = new Set<RemotePeer>()
  #epoch: string | null = null
  #toldAt = 0
  #watching = false
  #closed = false

  constructor(access: Access, host: OnlineHost) {
    this.#access = access
    this.#host = host
    this.#gossip = new Gossip(access, host.peers, (heard) => this.#heard(heard))
  }

  /** The other devices. From the first call on, this device is watching. */
  list(): OnlineDevice[] {
    this.#watch()
    // A device that has restarted after a crash has two sessions for a while. The later one counts.
    return [...new Map([...this.#sessions.values()].map((one) => [one.device, one])).values()]
  }

  /** This device's state, by topic. */
  get own(): ReadonlyMap<string, Uint8Array> {
    return this.#own
  }

  set(topic: string, data: Uint8Array | null): void {
    const old = this.#own.get(topic)
    if (data ? old && equals(old, data) : !old) return
    if (data) this.#own.set(topic, data)
    else this.#own.delete(topic)
    this.#tellSoon()
  }

  broadcast(name: string, json: string | null): void {
    const content = { type: 'broadcast', name, json } as const
    if (!this.#rate.take(costOf(content))) {
      const max = LIMITS.broadcasts
      const message = `Too many broadcasts: the limit is ${max} a second, and each 4 KiB counts as one`
      throw CeroError.LIMIT_EXCEEDED(message, { limit: 'broadcasts', size: max + 1, max })
    }
    this.#unsent.push({ content, time: Date.now() })
    this.#sendBroadcasts()
  }

  receive(from: RemotePeer, bytes: Uint8Array): void {
    if (!this.#closed) this.#gossip.receive(from, bytes)
  }

  /** To be called when the members or the keys have changed. */
  rosterChanged(): void {
    if (this.#closed) return
    const { roster, removed, able, epoch } = this.#access
    this.#drop(({ heard }) => removed || !roster.seats.has(toId(heard.message.writer)))
    this.#gossip.retry()
    const id = able && epoch ? epoch.id : null
    // Peers that have heard of a removal ignore what was sealed before it.
    if (id !== this.#epoch) this.#greeted.clear()
    this.#epoch = id
    this.peersChanged()
    this.#sendBroadcasts()
  }

  /** Tells new peers who is here. */
  peersChanged(): void {
    if (this.#closed || !this.#epoch) return
    const { peers } = this.#gossip
    const newcomers = peers.filter((peer) => !this.#greeted.has(peer))
    if (newcomers.length === 0) return
    for (const peer of newcomers) this.#greeted.add(peer)
    this.#tellSoon()
    if (!this.#isWatched) return
    for (const { heard, sentAt } of this.#sessions.values()) {
      if (!this.#access.isSafe(toId(heard.packet.epoch))) continue
      const age = Math.max(0, Date.now() - sentAt)
      this.#gossip.send({ ...heard.packet, age, reached: [] }, newcomers)
    }
  }

  /** The device at the other end may still be there by way of others, and then says so at once. */
  peerLeft(peer: RemotePeer): void {
    this.#greeted.delete(peer)
    this.#gossip.forget(peer)
    if (this.#closed) return
    for (const session of this.#sessions.values()) {
      if (!equals(session.heard.message.writer, peer.report.writer)) continue
      session.expires = Math.min(session.expires, Date.now() + PRESENCE_TIMES.lost)
    }
    this.#expire()
    if (this.#isWatched) this.#tellSoon()
  }

  async close(): Promise<void> {
    if (this.#greeted.size > 0) this.#send({ type: 'gone' })
    this.#closed = true
    clearTimeout(this.#expiring)
    await Promise.all([this.#telling.stop(), this.#beating.stop()])
  }

  get #isWatched(): boolean {
    if (this.#watching) return true
    for (const { watching } of this.#sessions.values()) if (watching) return true
    return false
  }

  #watch(): void {
    if (this.#watching || this.#closed) return
    const wasWatched = this.#isWatched
    this.#watching = true
    if (!wasWatched) this.#startBeating()
    else this.#tellSoon()
  }

  /** Until now nobody had a reason to repeat their state, so those who are connected get time to. */
  #startBeating(): void {
    const connected = new Set(this.#gossip.peers.map(({ report }) => toId(report.writer)))
    for (const session of this.#sessions.values()) {
      if (!connected.has(toId(session.heard.message.writer))) continue
      session.expires = Date.now() + PRESENCE_TIMES.silence
    }
    this.#expire()
    this.#beat()
  }

  #beat(): void {
    if (!this.#isWatched) return
    this.#tellSoon()
    this.#beating.request(PRESENCE_TIMES.beat)
  }

  #tellSoon(): void {
    this.#telling.request(Math.min(STATE_EVERY, this.#toldAt + STATE_EVERY - Date.now()))
  }

  #tell(): void {
    if (this.#greeted.size === 0) return
    if (Math.abs(Date.now() - this.#toldAt) < STATE_EVERY) return this.#tellSoon()
    this.#toldAt = Date.now()
    const topics = Array.from(this.#own, ([topic, data]) => ({ topic, data }))
    this.#send({ type: 'state', watching: this.#watching, topics })
  }

  #send(content: Content): boolean {
    const packet = this.#gossip.seal(content)
    if (packet) this.#gossip.send(packet)
    return packet !== null
  }

  #sendBroadcasts(): void {
    this.#unsent = this.#unsent.filter(
      ({ content, time }) => Date.now() - time < UNSENT && !this.#send(content)
    )
  }

  #heard(heard: Heard): void {
    const { content, session, seq } = heard.message
    if (content.type === 'broadcast') return this.#heardBroadcast(heard, content)
    const id = heard.author.device + toHex(session)
    if (seq < (this.#latest.get(heard.author.device)?.get(id) ?? 0)) return
    this.#noteLatest(heard.author.device, id, seq)
    const wasWatched = this.#isWatched
    // A farewell also ends a session that the device left behind in a crash.
    if (content.type === 'gone') this.#drop(({ device }) => device === heard.author.device)
    else this.#sessions.set(id, sessionOf(heard, content))
    if (wasWatched || this.#isWatched) this.#gossip.forward(heard)
    if (!wasWatched && this.#isWatched) this.#startBeating()
    this.#expire()
    this.#host.changed()
  }

  #noteLatest(device: string, id: string, seq: number): void {
    const latest = this.#latest.get(device) ?? new Map<string, number>()
    this.#latest.set(device, latest)
    latest.delete(id)
    latest.set(id, seq)
    // A device that keeps starting sessions must not fill the memory, nor push out any but its own.
    if (latest.size <= SESSIONS) return
    const [oldest] = latest.keys()
    latest.delete(oldest)
    this.#sessions.delete(oldest)
  }

  #heardBroadcast(heard: Heard, { name, json }: { name: string; json: string | null }): void {
    if (byteLength(name) > LIMITS.name || byteLength(json ?? '') > LIMITS.broadcast) return
    let data: Json
    try {
      data = json === null ? null : fromJson(json, 'data')
    } catch {
      // No honest device sends this, and every peer drops it.
      return
    }
    this.#gossip.forward(heard)
    this.#host.broadcast({
      name,
      data,
      memberId: heard.author.member,
      deviceId: heard.author.device
    })
  }

  #expire(): void {
    clearTimeout(this.#expiring)
    if (!this.#isWatched) return
    const now = Date.now()
    this.#drop(({ expires }) => expires <= now)
    if (this.#sessions.size === 0) return
    const next = Math.min(...Array.from(this.#sessions.values(), ({ expires }) => expires))
    this.#expiring = setTimeout(() => this.#expire(), Math.min(next - now, PRESENCE_TIMES.silence))
  }

  #drop(isGone: (session: Session) => boolean): void {
    const { size } = this.#sessions
    for (const [id, session] of this.#sessions) if (isGone(session)) this.#sessions.delete(id)
    if (this.#sessions.size < size) this.#host.changed()
  }
}

function sessionOf(heard: Heard, state: Extract<Content, { type: 'state' }>): Session {
  const sentAt = Date.now() - heard.packet.age
  return {
    member: heard.author.member,
    device: heard.author.device,
    topics: new Map(state.topics.map(({ topic, data }) => [topic, data])),
    watching: state.watching,
    heard,
    sentAt,
    expires: sentAt + PRESENCE_TIMES.silence
  }
}
