import { abandon, connectionTo, dial, divertPeers } from '../adapters/private/swarm-fields.js'
import type { Connection, Discovery, FoundPeer, Swarm } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { equals, toHex } from '../base/bytes.js'
import { DIALLED_SHARE, GUARANTEED, type Demand, type Priority } from './budget.js'
import { isAhead } from './is-ahead.js'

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
  /** Until this time a record in an idle topic does not clear its failures again. */
  doubtedUntil: number
  /** `absent` did not answer. `unreachable` answered through the DHT, and no path was found. */
  outcome: 'absent' | 'unreachable' | null
  forceRelay: boolean
  dialling: { connection: Connection; since: number } | null
  /** Until this time a first dial is taken to be on its way to success. */
  expectedUntil: number
}

/** How many peers a space lacks of those that it is guaranteed. */
interface Need {
  id: string
  priority: Priority
  missing: number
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
    return this.#expected(id).length > 0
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

  /** Dials a peer whose own call failed. False if no search has named that peer. */
  callBack(key: Uint8Array): boolean {
    const candidate = this.#candidates.get(toHex(key))
    if (!candidate) return false
    if (candidate.outcome !== 'unreachable') candidate.failures = 0
    this.update()
    return true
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

  #expected(id: string): Candidate[] {
    return this.#candidatesOf(id).filter(({ expectedUntil }) => isAhead(expectedUntil, EXPECTED))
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
      doubtedUntil: 0,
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
    if (!candidate.topics.has(id)) this.#clearFailures(candidate, id)
    candidate.topics.add(id)
    candidate.relayAddresses = relayAddresses
    candidate.named = true
    this.update()
  }

  /** A peer that has left many rooms leaves a record in each, and must not be dialled anew for each. */
  #clearFailures(candidate: Candidate, topic: string): void {
    if (candidate.failures === 0) return
    const isUrgent = [...this.#demands].some(
      ({ id, priority }) => id === topic && priority !== 'idle'
    )
    if (!isUrgent && isAhead(candidate.doubtedUntil, MINUTE)) return
    candidate.failures = 0
    candidate.doubtedUntil = Date.now() + MINUTE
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
    const needs = this.#needs()
    for (const candidate of this.#dialable(needs)) {
      const served = needs.filter(({ id, missing }) => missing > 0 && candidate.topics.has(id))
      const { named, failures, failedAt, outcome } = candidate
      const isNeeded = served.length > 0
      if (!named && failures >= RETRIES && (!isNeeded || outcome === 'absent')) continue
      const priority = served[0]?.priority ?? 'idle'
      const pause = Math.min(FIRST_PAUSE * 4 ** (failures - 1), LONGEST_PAUSE[priority])
      const hasRoom = swarm.connections.size + pending < swarm.maxPeers * DIALLED_SHARE
      if (failures > 0 && isAhead(failedAt + pause, pause)) {
        next = Math.min(next, failedAt + pause)
      } else if (pending < PARALLEL[priority] && (isNeeded || hasRoom)) {
        this.#dial(candidate)
        pending++
        if (failures === 0) for (const need of served) need.missing--
      }
    }
    for (const [key, { topics, seen, dialling, expectedUntil, publicKey }] of this.#candidates) {
      if (isAhead(expectedUntil, EXPECTED)) next = Math.min(next, expectedUntil)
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

  /** The spaces that lack peers, the most urgent first. A dial that looks well counts as a peer. */
  #needs(): Need[] {
    const rank = ({ priority }: Need): number => PRIORITIES.indexOf(priority)
    return Array.from(this.#demands, (demand) => {
      const peers = new Set(
        demand.connections().map(({ remotePublicKey }) => toHex(remotePublicKey))
      )
      for (const { publicKey } of this.#expected(demand.id)) peers.add(toHex(publicKey))
      const { id, priority } = demand
      return { id, priority, missing: GUARANTEED[priority] - peers.size }
    })
      .filter(({ missing }) => missing > 0)
      .toSorted((a, b) => rank(a) - rank(b) || b.missing - a.missing)
  }

  /** The peers with no connection, in the order of the needs that they would meet. */
  #dialable(needs: Need[]): Candidate[] {
    const swarm = this.#swarm
    if (swarm.suspended || swarm.destroyed || !this.#options.isOnline()) return []
    const rank = ({ topics }: Candidate): number => {
      const index = needs.findIndex(({ id }) => topics.has(id))
      return index < 0 ? needs.length : index
    }
    return [...this.#candidates.values()]
      .filter(({ topics, publicKey }) => topics.size > 0 && !connectionTo(swarm, publicKey))
      .toSorted((a, b) => rank(a) - rank(b) || a.failures - b.failures)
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
