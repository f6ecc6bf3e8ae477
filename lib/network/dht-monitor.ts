import {
  beforeHandshake,
  forgetAddress,
  isRegistering,
  registerNow,
  registrationsOf,
  skipSilentNodes,
  testFirewall,
  type Registration
} from '../adapters/private/swarm-fields.js'
import type { DhtReply, Endpoint, Swarm } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { Abort, Condition, noop } from '../async/wait.js'
import { askRegistrations, dropSilentNodes, isAnnounced, isSame, pingAny } from './dht-probe.js'
import { isAhead } from './is-ahead.js'

interface MonitorOptions {
  /** Whether the swarm is Cero's, and so may be changed. */
  own: boolean
  /** `isOnline` has changed. */
  changed(): void
  /** The DHT answers after an outage, a sleep or a change of address, or has forgotten this device. */
  back(): void
}

const SECOND = 1000
const INTERVAL = { online: 5 * SECOND, offline: SECOND }
/** A check that starts this much too late shows that the device was asleep. */
const SLEPT = 5 * SECOND
/** How long topics, and calls from peers, wait for this device to be registered again. */
const REGISTERING = { topics: 5 * SECOND, calls: 8 * SECOND, poll: 50 }
/** How long a connection has to show that it survived. */
const SURVIVAL = 2500
/** Repairs that do not help are spaced out, after the first few. A minute of health ends that. */
const REPAIRS = { free: 4, firstPause: 10 * SECOND, longestPause: 600 * SECOND, healthyChecks: 12 }

/**
 * Notices an outage, a sleep, a new public address and a DHT that has lost its records, and makes
 * this device reachable again. None of these changes an interface, so HyperDHT takes minutes.
 */
export class DhtMonitor {
  isOnline = true
  readonly #swarm: Swarm
  readonly #options: MonitorOptions
  readonly #life = new Abort()
  // A check fails only as the swarm or this monitor ends. Otherwise the job repeats it.
  readonly #job = new Job(() => this.#check(), noop)
  #timer: ReturnType<typeof setTimeout> | undefined
  #survival: ReturnType<typeof setTimeout> | undefined
  /** When the next check is meant to start. */
  #due = Infinity
  #checks = 0
  /** The registrations at the last check. */
  #known: Registration[] | null = null
  /** Nodes that answered once. They may outlast the bootstrap nodes. */
  #nodes: Endpoint[] = []
  #publicHost: string | null = null
  #repairs = { count: 0, notBefore: 0, healthyChecks: 0 }

  constructor(swarm: Swarm, options: MonitorOptions) {
    this.#swarm = swarm
    this.#options = options
    // With no registration HyperDHT tells a caller to come directly, which a NAT lets time out.
    if (options.own) beforeHandshake(swarm, () => this.#untilRegistered())
    this.checkNow()
  }

  checkNow(): void {
    this.#job.request()
  }

  close(): void {
    this.#life.abort()
    clearTimeout(this.#timer)
    clearTimeout(this.#survival)
    void this.#job.stop()
  }

  get #isStopped(): boolean {
    return this.#life.aborted || this.#swarm.suspended || this.#swarm.destroyed
  }

  async #check(): Promise<void> {
    clearTimeout(this.#timer)
    if (!this.#isStopped) await this.#probe()
    if (this.#life.aborted || this.#swarm.destroyed) return
    const wait = this.isOnline ? INTERVAL.online : INTERVAL.offline
    this.#due = Date.now() + wait
    this.#timer = setTimeout(() => this.checkNow(), wait)
  }

  async #probe(): Promise<void> {
    const swarm = this.#swarm
    const due = Math.min(this.#due, Date.now())
    const registrations = registrationsOf(swarm)
    const reply = await this.#ask(registrations)
    if (this.#isStopped) return
    const wasOnline = this.isOnline
    this.isOnline = reply !== null
    if (this.isOnline !== wasOnline) this.#options.changed()
    if (!reply) return
    const wasAway = !wasOnline || Date.now() - due > SLEPT
    if (wasAway || this.#mayRepair(await this.#isHealthy(reply, registrations))) {
      await this.#repair(reply)
    }
    this.#publicHost = reply.to.host
  }

  #ask(registrations: Registration[] | null): Promise<DhtReply | null> {
    const swarm = this.#swarm
    const turn = this.#checks++
    if (this.isOnline && registrations?.length) {
      this.#nodes = registrations.map(({ relayAddress }) => relayAddress)
      return askRegistrations(swarm, registrations, registrations[turn % registrations.length])
    }
    const nodes = [...this.#nodes, ...swarm.dht.toArray().slice(0, 3)]
    return pingAny(swarm, nodes.length > 0 ? [nodes[turn % nodes.length]] : [])
  }

  async #isHealthy(reply: DhtReply, asked: Registration[] | null): Promise<boolean> {
    const swarm = this.#swarm
    if (!asked) return (this.#publicHost ?? reply.to.host) === reply.to.host
    const current = registrationsOf(swarm)
    if (asked === current) {
      if (asked.length === 0) return isRegistering(swarm)
      const registration = asked.find(({ relayAddress }) => isSame(relayAddress, reply.from))
      if (!registration || !reply.value || !isSame(registration.peerAddress, reply.to)) return false
    }
    if (current === this.#known) return true
    // HyperDHT has registered again by itself, which hides a new address or a DHT that forgot.
    this.#known = current
    return (this.#publicHost ?? reply.to.host) === reply.to.host && isAnnounced(swarm)
  }

  #mayRepair(isHealthy: boolean): boolean {
    const repairs = this.#repairs
    repairs.healthyChecks = isHealthy ? repairs.healthyChecks + 1 : 0
    if (repairs.healthyChecks >= REPAIRS.healthyChecks) repairs.count = repairs.notBefore = 0
    if (isHealthy || isAhead(repairs.notBefore, REPAIRS.longestPause)) return false
    if (++repairs.count >= REPAIRS.free) {
      const pause = REPAIRS.firstPause * 2 ** (repairs.count - REPAIRS.free)
      repairs.notBefore = Date.now() + Math.min(pause, REPAIRS.longestPause)
    }
    return true
  }

  async #repair(reply: DhtReply): Promise<void> {
    const swarm = this.#swarm
    if (this.#isStopped) return
    const hasMoved = swarm.dht.host !== null && swarm.dht.host !== reply.to.host
    if (this.#options.own && hasMoved) forgetAddress(swarm)
    this.#dropDeadConnections()
    await dropSilentNodes(swarm, this.#nodes)
    if (this.#isStopped) return
    await this.#register()
    if (this.#isStopped) return
    if (this.#options.own) testFirewall(swarm)
    this.#options.back()
  }

  async #register(): Promise<void> {
    const swarm = this.#swarm
    const before = registrationsOf(swarm)
    if (!before) return
    await this.#poll(REGISTERING.topics, () => {
      const now = registrationsOf(swarm)
      if (now !== before && now?.length) return true
      registerNow(swarm)
      skipSilentNodes(swarm)
      return false
    })
    this.#known = registrationsOf(swarm)
  }

  #untilRegistered(): Promise<void> {
    const swarm = this.#swarm
    const isReady = (): boolean => !swarm.dht.firewalled || registrationsOf(swarm)?.length !== 0
    // A call that has come through shows that the network is back.
    if (!isReady() && !this.isOnline) this.checkNow()
    return this.#poll(REGISTERING.calls, isReady)
  }

  /** HyperDHT has no event for a registration. */
  async #poll(ms: number, isDone: () => boolean): Promise<void> {
    const end = Date.now() + ms
    while (!this.#isStopped && !isDone() && isAhead(end, ms)) {
      await new Condition().next(new Abort(), REGISTERING.poll)
    }
  }

  /** A dead connection takes a quarter of a minute to time out, and blocks a new one meanwhile. */
  #dropDeadConnections(): void {
    const checked = [...this.#swarm.connections].flatMap((connection) => {
      const { rawStream } = connection
      if (rawStream?.packetsReceived === undefined || connection.destroying) return []
      connection.sendKeepAlive()
      return { connection, rawStream, received: rawStream.packetsReceived }
    })
    clearTimeout(this.#survival)
    this.#survival = setTimeout(() => {
      for (const { connection, rawStream, received } of checked) {
        if (!connection.destroying && rawStream.packetsReceived === received) connection.destroy()
      }
    }, SURVIVAL)
  }
}
