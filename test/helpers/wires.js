// Peers whose links a test decides. Hyperswarm cannot be split into groups, so these dial each
// other by key: the DHT, the sockets and the encryption are real, and only discovery is left out.
import fs from '#fs'
import os from '#os'
import path from '#path'
import { Cero } from 'cero'
import EventEmitter from 'events'
import DHT from 'hyperdht'
import createDht from 'hyperdht/testnet.js'
import { toHex } from '../../dist/lib/base/bytes.js'
import { randomBytes } from '../../dist/lib/base/crypto.js'
import { unsettled } from '../../dist/lib/testing/settle.js'
import { until } from './index.js'

const noop = () => {}
const done = async () => {}

/** What Cero takes as its `swarm`. */
class Socket extends EventEmitter {
  connections = new Set()
  connecting = 0
  destroyed = false
  keyPair = DHT.keyPair()

  #drops
  #hungUp = new WeakSet()

  constructor(bootstrap, drops) {
    super()
    this.#drops = drops
    this.dht = new DHT({ bootstrap, host: '127.0.0.1', firewalled: false })
    this.server = this.dht.createServer((connection) => this.add(connection))
  }

  join() {
    return { refresh: done, flushed: done, destroy: done }
  }

  add(connection) {
    this.connections.add(connection)
    connection.on('close', () => this.connections.delete(connection))
    connection.on('error', (error) => {
      if (!this.#hungUp.has(connection)) this.#drops.push(`A connection broke: ${error.stack}`)
    })
    this.emit('connection', connection)
  }

  to(other) {
    const key = toHex(other.keyPair.publicKey)
    return [...this.connections].filter((c) => !c.destroying && toHex(c.remotePublicKey) === key)
  }

  async dial(other) {
    const relayAddresses = [{ host: '127.0.0.1', port: other.dht.address().port }]
    const options = { keyPair: this.keyPair, relayAddresses }
    const connection = this.dht.connect(other.keyPair.publicKey, options).on('error', noop)
    if (!(await connection.opened)) throw new Error('Could not connect on loopback')
    this.add(connection)
    await until(() => other.to(this).length > 0, 'the other end of a connection')
  }

  async hangUp(other) {
    for (const connection of [...this.to(other), ...other.to(this)]) {
      for (const end of [this, other]) end.#hungUp.add(connection)
      connection.destroy()
    }
  }
}

/**
 * Whether a split came between a writer's new length and its blocks. Hypercore cannot take even the
 * earlier ones from a peer who has a shorter length, so such a group may differ until it heals.
 */
async function isStranded(group) {
  const spaces = (await Promise.all(group.map((peer) => peer.spaces()))).flat()
  const cores = spaces.flatMap(({ log }) => Array.from(log.base.activeWriters, ({ core }) => core))
  return cores.some(
    ({ length, contiguousLength, peers }) =>
      contiguousLength < length &&
      peers.some((peer) => peer.remoteLength > contiguousLength) &&
      peers.every((peer) => peer.remoteLength < length)
  )
}

export class Wires {
  /** Every background error of every peer. */
  errors = []
  /** Why connections ended that the test did not cut. */
  drops = []
  /** By Cero. Peers of one group are connected. */
  #ends = new Map()
  #dir = path.join(os.tmpdir(), `cero-${toHex(randomBytes(8))}`)
  #count = 0
  #dht

  static async create() {
    const wires = new Wires()
    wires.#dht = await createDht(1, { host: '127.0.0.1' })
    return wires
  }

  get peers() {
    return [...this.#ends.keys()]
  }

  /** A new peer, in the group of `near`, or else of the first peer. */
  async peer({ near = this.peers[0], ...options } = {}) {
    const socket = new Socket(this.#dht.bootstrap, this.drops)
    const dir = path.join(this.#dir, String(++this.#count))
    const end = { socket, dir, options, group: this.#ends.get(near)?.group ?? 0 }
    await socket.server.listen(socket.keyPair)
    return this.#start(end)
  }

  /** Gives the Cero that takes the place of `peer`. */
  async restart(peer) {
    const end = this.#ends.get(peer)
    await this.#stop(peer)
    return this.#start(end)
  }

  async lose(peer) {
    const { socket } = this.#ends.get(peer)
    await this.#stop(peer)
    await socket.dht.destroy()
  }

  /** Each list is a group. Whoever is not named forms one more. */
  async split(...groups) {
    for (const [peer, end] of this.#ends) end.group = groups.findIndex((g) => g.includes(peer))
    await this.#rewire()
  }

  heal() {
    return this.split()
  }

  groupOf(peer) {
    const { group } = this.#ends.get(peer)
    return this.peers.filter((other) => this.#ends.get(other).group === group)
  }

  /** Resolves when each group agrees and has no work left. */
  async settle(ms = 90_000) {
    let reason = null
    let calm = 0
    const isCalm = async () => {
      reason = null
      for (const peer of this.peers) {
        const group = this.groupOf(peer)
        if (group[0] !== peer || reason) continue
        reason = await unsettled(group, [])
        if (reason && group.length < this.peers.length && (await isStranded(group))) reason = null
      }
      calm = reason ? 0 : calm + 1
      // Looking reads from every peer's storage, which is work of its own.
      if (reason) await new Promise((resolve) => setTimeout(resolve, 200))
      return calm >= 2
    }
    await until(isCalm, 'the peers to settle', ms).catch((error) => {
      throw new Error(`${error.message}: ${reason}`)
    })
  }

  /** Settles, and has the indexers confirm what they can: that may still change the order. */
  async confirm() {
    for (let before, now = 0; before !== now;) {
      await this.settle()
      const spaces = (await Promise.all(this.peers.map((peer) => peer.spaces()))).flat()
      const ack = ({ appender, log }) => appender.turn(() => log.base.ack())
      for (const space of spaces) if (!space.life.aborted) await ack(space)
      before = now
      now = spaces.reduce((sum, { log }) => sum + log.base.length + log.base.local.length, 0)
    }
  }

  async destroy() {
    await Promise.all(this.peers.map((peer) => this.lose(peer)))
    await this.#dht.destroy()
    fs.rmSync(this.#dir, { recursive: true, force: true })
  }

  async #start(end) {
    const peer = new Cero(end.dir, null, { ...end.options, swarm: end.socket })
    peer.on('error', (error) => this.errors.push(error))
    this.#ends.set(peer, end)
    await peer.ready()
    await this.#rewire()
    return peer
  }

  async #stop(peer) {
    const { socket } = this.#ends.get(peer)
    this.#ends.delete(peer)
    await peer.close()
    for (const other of this.#ends.values()) await socket.hangUp(other.socket)
  }

  async #rewire() {
    const ends = [...this.#ends.values()]
    const pairs = ends.flatMap((a, i) => ends.slice(0, i).map((b) => [a, b]))
    for (const [a, b] of pairs) if (a.group !== b.group) await a.socket.hangUp(b.socket)
    const missing = pairs.filter(([a, b]) => a.group === b.group && !a.socket.to(b.socket)[0])
    await Promise.all(missing.map(([a, b]) => a.socket.dial(b.socket)))
  }
}
