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
import { startMirror } from '../../dist/lib/servers/start-mirror.js'
import { unsettled } from '../../dist/lib/testing/settle.js'
import { until } from './index.js'

const noop = () => {}
const done = async () => {}
/** How long a link that is to be cut may stay silent before it is cut anyway. */
const SILENCE = 150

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

  async connect(other) {
    const relayAddresses = [{ host: '127.0.0.1', port: other.dht.address().port }]
    const options = { keyPair: this.keyPair, relayAddresses }
    const connection = this.dht.connect(other.keyPair.publicKey, options).on('error', noop)
    if (!(await connection.opened)) throw new Error('Could not connect on loopback')
    this.add(connection)
  }

  async dial(other) {
    await this.connect(other)
    await until(() => other.to(this).length > 0, 'the other end of a connection')
  }

  async hangUp(other) {
    for (const connection of [...this.to(other), ...other.to(this)]) {
      for (const end of [this, other]) end.#hungUp.add(connection)
      connection.destroy()
    }
  }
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
  #mirror = null

  /** With `mirror` every peer has the same one. It can be reached from the first peer's group. */
  static async create({ mirror = false } = {}) {
    const wires = new Wires()
    wires.#dht = await createDht(mirror ? 3 : 1, { host: '127.0.0.1' })
    const options = { bootstrap: wires.#dht.bootstrap, failed: (error) => wires.errors.push(error) }
    if (mirror) wires.#mirror = await startMirror(path.join(wires.#dir, 'mirror'), options)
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
    const reached = this.peers.filter((one) => this.#hasMirror(this.#ends.get(one)))
    await this.#discard(peer)
    // The mirror goes with the first peer, who may now be of another group.
    if (this.#mirror && this.peers[0] && !reached.includes(this.peers[0])) await this.#rewire()
  }

  /** Each list is a group. Whoever is not named forms one more. */
  async split(...groups) {
    for (const [peer, end] of this.#ends) end.group = groups.findIndex((g) => g.includes(peer))
    await this.#rewire()
  }

  heal() {
    return this.split()
  }

  /** Cuts one link within a group, until the groups next change. */
  cut(one, other) {
    return this.#ends.get(one).socket.hangUp(this.#ends.get(other).socket)
  }

  /** Links two peers of different groups, and cuts the link when `messages` have come over it. */
  async flicker(one, other, messages) {
    await this.#linkBriefly(one, other, SILENCE, () => --messages <= 0)
  }

  /** Likewise, but cuts it when `core` has learnt a longer length, before the blocks can follow. */
  async cutAtLength(one, other, core) {
    const cut = () => this.#ends.get(one).socket.hangUp(this.#ends.get(other).socket)
    const { length } = core
    core.once('append', cut)
    await this.#linkBriefly(one, other, 10 * SILENCE, () => core.length > length)
    core.off('append', cut)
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
        reason = await unsettled(group, this.#hasMirror(this.#ends.get(peer)) ? [this.#mirror] : [])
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
      const ack = ({ appender, log }) => appender.turn(() => log.confirm())
      for (const space of spaces) if (!space.life.aborted) await ack(space)
      before = now
      now = spaces.reduce((sum, { log }) => sum + (log.first?.base.length ?? 0) + log.written, 0)
    }
  }

  async destroy() {
    await Promise.all(this.peers.map((peer) => this.#discard(peer)))
    await this.#mirror?.close()
    await this.#dht.destroy()
    fs.rmSync(this.#dir, { recursive: true, force: true })
  }

  #hasMirror({ group }) {
    return this.#mirror !== null && group === this.#ends.get(this.peers[0]).group
  }

  async #linkBriefly(one, other, silence, isOver) {
    const [a, b] = [one, other].map((peer) => this.#ends.get(peer).socket)
    await new Promise((resolve, reject) => {
      let timer
      const cut = () => {
        clearTimeout(timer)
        resolve(a.hangUp(b))
      }
      const heard = () => {
        clearTimeout(timer)
        timer = setTimeout(cut, silence)
        if (isOver()) cut()
      }
      a.once('connection', (connection) => {
        connection.on('data', heard).on('close', cut)
        timer = setTimeout(cut, 10 * SILENCE)
      })
      a.connect(b).catch(reject)
    })
    await until(() => b.to(a).length === 0, 'the other end to notice the cut')
  }

  async #start(end) {
    const mirrors = this.#mirror ? [this.#mirror.key] : []
    const peer = new Cero(end.dir, null, { mirrors, ...end.options, swarm: end.socket })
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

  async #discard(peer) {
    const { socket } = this.#ends.get(peer)
    await this.#stop(peer)
    await socket.dht.destroy()
  }

  async #rewire() {
    const ends = [...this.#ends.values()]
    const pairs = ends.flatMap((a, i) => ends.slice(0, i).map((b) => [a, b]))
    for (const [a, b] of pairs) if (a.group !== b.group) await a.socket.hangUp(b.socket)
    for (const [{ opened, network }, end] of this.#mirror ? this.#ends : []) {
      if (opened)
        await (this.#hasMirror(end) ? network.mirrors.resume() : network.mirrors.suspend())
    }
    const missing = pairs.filter(([a, b]) => a.group === b.group && !a.socket.to(b.socket)[0])
    await Promise.all(missing.map(([a, b]) => a.socket.dial(b.socket)))
  }
}
