import type { Connection, Discovery, FoundPeer, Swarm } from '../adapters/hyperswarm.js'
import { abandon, connectionTo, dial, divertPeers } from '../adapters/private/swarm-fields.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { equals, toHex } from '../base/bytes.js'
import { DIALLED_SHARE, GUARANTEED, type Demand, type Priority } from './budget.js'

/** A device that a search has named, or that was connected. */
interface Candidate extends FoundPeer {
  topics: Set<string>
  /** When it was last named or connected. */
  seen: number
  /** Whether a search has named it since it was last dialled. */
  named: boolean
  /** Failed dials and short-lived connections in a row, and when the last of them ended. */
  failures: number
  failedAt: number
  /** `absent` did not answer. `unreachable` answered through the DHT, and no path was found. */
  outcome: 'absent' | 'unreachable' | null
  forceRelay: boolean
  dialling: { connection: Connection; since: number } | null
  /** Until this time a first dial is taken to be on its way to success. */
  expectedUntil: number
}

interface DialerOptions {
  /** Whether the swarm is Cero's, and so may be changed. */
  own: boolean
  isOnline(): boolean
  changed(): void
}

const SECOND = 1000
const MINUTE = 60 * SECOND
const PRIORITIES: Priority[] = ['waiting', 'active', 'idle']
/** How many dials may be under way when one more starts. Dead peers must not hold up a join. */
const PARALLEL: Record<Priority, number> = { waiting: 32, active: 16, idle: 8 }
/** The pause after a failure is four times the one before, up to these. */
const FIRST_PAUSE = 250
const LONGEST_PAUSE: Record<Priority, number> = {
  waiting: SECOND,
  active: 30 * SECOND,
  idle: 5 * MINUTE
}
/** After this many failures a peer is left alone until a search names it. It dials once it is back. */
const RETRIES = 5
/** A connection that lasted this long clears the failures before it. */
const STABLE = MINUTE
const EXPECTED = 5 * SECOND
/** A dial this old gives way to a call from the same peer. */
const SLOW_DIAL = 2 * SECOND
/** A record in the DHT does not last this long. */
const FORGET = 30 * MINUTE
const UNREACHABLE = /HOLEPUNCH|^(REMOTE_ABORTED|RELAY_ABORTED|ETIMEDOUT)$/

/**
 * Decides whom to dial and when, in place of Hyperswarm, whose one queue stops at its limit and
 * knows nothing of spaces. A lost peer is dialled once for all the spaces that it shared.
 */
export class Dialer {
  readonly #swarm: Swarm
  readonly #demands: Iterable<Demand>
  readonly #options: DialerOptions
  readonly #candidates = new Map<string, Candidate>()
  readonly #topics = new Map<string, { users: number; undo(): void }>()
  // Only an app's `relayThrough` or firewall can throw here, and the job then tries again.
  readonly #job = new Job(async () => this.#dialDue(), noop)
  #timer: ReturnType<typeof setTimeout> | undefined
  #closed = false

  constructor(swarm: Swarm, demands: Iterable<Demand>, options: DialerOptions) {
    this.#swarm = swarm
    this.#demands = demands
    this.#options = options
    if (options.own) swarm.server.prependListener('connection', (call) => this.#giveWay(call))
  }

  /** How many of the swarm's connections in the making are this dialer's. */
  get pending(): number {
    return [...this.#candidates.values()].filter(({ dialling }) => dialling).length
  }

  /** Takes over the peers that a topic finds. Returns what ends that. */
  follow(id: string, discovery: Discovery): () => void {
    const topic = this.#topics.get(id) ?? {
      users: 0,
      undo: divertPeers(discovery, (peer) => this.#found(id, peer))
    }
    this.#topics.set(id, topic)
    topic.users++
    return () => {
      if (--topic.users > 0) return
      topic.undo()
      this.#topics.delete(id)
      for (const candidate of this.#candidates.values()) candidate.topics.delete(id)
    }
  }

  /** Dials the peer again when this connection ends, if it served a space. */
  watch(connection: Connection): void {
    const since = Date.now()
    const known = this.#candidates.get(toHex(connection.remotePublicKey))
    if (known) known.outcome = null
    // This must run before the spaces hear of the end, and no longer list the connection.
    connection.prependListener('close', () => this.#lost(connection, Date.now() - since))
  }

  /** Whether a peer of the topic has just been found, and should be there in a moment. */
  isExpecting(id: string): boolean {
    return this.#candidatesOf(id).some(({ expectedUntil }) => expectedUntil > Date.now())
  }

  isDialling(id: string): boolean {
    return this.#candidatesOf(id).some(({ dialling, failures }) => dialling && failures === 0)
  }

  isConnected(id: string): boolean {
    return this.#candidatesOf(id).some(
      ({ publicKey, dialling }) => !dialling && connectionTo(this.#swarm, publicKey)
    )
  }

  hasUnreachable(id: string): boolean {
    return this.#candidatesOf(id).some(({ outcome }) => outcome === 'unreachable')
  }

  /** Looks again at who should be dialled. */
  update(): void {
    this.#job.request()
  }

  /** Forgets every failure, and gives up the dials that began on the network as it was. */
  reset(): void {
    for (const candidate of this.#candidates.values()) {
      if (this.#isSlow(candidate)) this.#cancel(candidate)
      candidate.failures = 0
      candidate.outcome = null
    }
    this.update()
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
    void this.#job.stop()
  }

  #candidatesOf(id: string): Candidate[] {
    return [...this.#candidates.values()].filter(({ topics }) => topics.has(id))
  }

  #candidate(publicKey: Uint8Array): Candidate {
    const candidate = this.#candidates.get(toHex(publicKey)) ?? {
      publicKey,
      relayAddresses: [],
      topics: new Set(),
      seen: 0,
      named: false,
      failures: 0,
      failedAt: 0,
      outcome: null,
      forceRelay: false,
      dialling: null,
      expectedUntil: 0
    }
    this.#candidates.set(toHex(publicKey), candidate)
    candidate.seen = Date.now()
    return candidate
  }

  #found(id: string, { publicKey, relayAddresses }: FoundPeer): void {
    if (equals(publicKey, this.#swarm.keyPair.publicKey)) return
    const candidate = this.#candidate(publicKey)
    // A record outlives its device, so only a record in a new topic is a sign of life.
    if (!candidate.topics.has(id)) candidate.failures = 0
    candidate.topics.add(id)
    candidate.relayAddresses = relayAddresses
    candidate.named = true
    this.update()
  }

  #lost(connection: Connection, lasted: number): void {
    if (this.#closed) return
    const candidate = this.#candidate(connection.remotePublicKey)
    for (const demand of this.#demands) {
      if (demand.connections().includes(connection)) candidate.topics.add(demand.id)
    }
    if (lasted >= STABLE) candidate.failures = 0
    this.#failed(candidate)
  }

  #failed(candidate: Candidate): void {
    candidate.failures++
    candidate.failedAt = Date.now()
    candidate.expectedUntil = 0
    this.update()
  }

  #dialDue(): void {
    const swarm = this.#swarm
    const now = Date.now()
    let next = Infinity
    let pending = this.pending
    for (const { candidate, priority, guaranteed } of this.#wanted()) {
      const pause = Math.min(FIRST_PAUSE * 4 ** (candidate.failures - 1), LONGEST_PAUSE[priority])
      const due = candidate.failures === 0 ? now : candidate.failedAt + pause
      const hasRoom = swarm.connections.size + pending < swarm.maxPeers * DIALLED_SHARE
      if (due > now) {
        next = Math.min(next, due)
      } else if (pending < PARALLEL[priority] && (guaranteed || hasRoom)) {
        this.#dial(candidate)
        pending++
      }
    }
    for (const [key, { topics, seen, dialling, expectedUntil, publicKey }] of this.#candidates) {
      if (expectedUntil > now) next = Math.min(next, expectedUntil)
      const isStale = now - seen > FORGET && !connectionTo(swarm, publicKey)
      if (!dialling && (topics.size === 0 || isStale)) this.#candidates.delete(key)
    }
    clearTimeout(this.#timer)
    if (next === Infinity) return
    // The jitter keeps two peers that lost each other from dialling in the same moment.
    const wait = next - now + Math.random() * FIRST_PAUSE
    this.#timer = setTimeout(() => {
      this.update()
      this.#options.changed()
    }, wait)
  }

  /** The peers worth a dial, the most needed first. */
  #wanted(): { candidate: Candidate; priority: Priority; guaranteed: boolean }[] {
    const swarm = this.#swarm
    if (swarm.suspended || swarm.destroyed || !this.#options.isOnline()) return []
    const apart = [...this.#candidates.values()].filter(
      ({ publicKey }) => !connectionTo(swarm, publicKey)
    )
    if (apart.length === 0) return []
    const short = [...this.#demands]
      .map((demand) => ({
        id: demand.id,
        priority: demand.priority,
        has: demand.connections().length
      }))
      .filter(({ priority, has }) => has < GUARANTEED[priority])
      .toSorted(
        (a, b) => PRIORITIES.indexOf(a.priority) - PRIORITIES.indexOf(b.priority) || a.has - b.has
      )
    return apart
      .flatMap((candidate) => {
        const { topics, named, failures, outcome } = candidate
        const index = short.findIndex(({ id }) => topics.has(id))
        const guaranteed = index >= 0
        const isWorthIt = named || failures < RETRIES || (guaranteed && outcome !== 'absent')
        if (topics.size === 0 || !isWorthIt) return []
        const priority = guaranteed ? short[index].priority : 'idle'
        return { candidate, priority, guaranteed, rank: guaranteed ? index : short.length }
      })
      .toSorted((a, b) => a.rank - b.rank || a.candidate.failures - b.candidate.failures)
  }

  #dial(candidate: Candidate): void {
    const since = Date.now()
    candidate.named = false
    const connection = dial(this.#swarm, candidate, candidate.forceRelay)
    if (!connection) {
      candidate.outcome = 'absent'
      return this.#failed(candidate)
    }
    const dialling = { connection, since }
    candidate.dialling = dialling
    if (candidate.failures === 0) candidate.expectedUntil = since + EXPECTED
    let code = ''
    connection.on('error', (error: { code?: string }) => (code = String(error.code)))
    connection.on('open', () => {
      if (candidate.dialling === dialling) candidate.dialling = null
      this.update()
    })
    connection.on('close', () => {
      if (candidate.dialling === dialling) this.#dialFailed(candidate, code)
    })
    this.#options.changed()
  }

  #dialFailed(candidate: Candidate, code: string): void {
    candidate.dialling = null
    const isUnreachable = UNREACHABLE.test(code)
    if (isUnreachable && this.#swarm.relayThrough && !candidate.forceRelay) {
      candidate.forceRelay = true
      return this.update()
    }
    candidate.outcome = isUnreachable ? 'unreachable' : 'absent'
    this.#failed(candidate)
    this.#options.changed()
  }

  /** Hyperswarm refuses half of the calls that cross a dial, even one that is going nowhere. */
  #giveWay(call: Connection): void {
    const candidate = this.#candidates.get(toHex(call.remotePublicKey))
    if (candidate && this.#isSlow(candidate)) this.#cancel(candidate)
  }

  #isSlow({ dialling }: Candidate): boolean {
    return dialling !== null && Date.now() - dialling.since > SLOW_DIAL
  }

  #cancel(candidate: Candidate): void {
    if (candidate.dialling) abandon(this.#swarm, candidate.dialling.connection)
    candidate.dialling = null
  }
}
