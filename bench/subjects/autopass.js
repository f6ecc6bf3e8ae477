import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import Corestore from 'corestore'
import { LoopbackSwarm } from './swarm.js'

// Autopass's pairer makes its own swarm, and takes no option that would keep it on loopback.
const require = createRequire(import.meta.url)
require('hyperswarm')
require.cache[require.resolve('hyperswarm')].exports = LoopbackSwarm
const Autopass = require('autopass')

export default class {
  onupdate() {}

  constructor({ dir, bootstrap }) {
    this.dir = dir
    this.bootstrap = bootstrap
  }

  async open() {
    this.store = new Corestore(this.dir)
    await this.store.ready()
  }

  async create() {
    this.#use(new Autopass(this.store, { bootstrap: this.bootstrap }))
    await this.pass.ready()
    await this.pass.swarm.flush()
  }

  invite() {
    return this.pass.createInvite()
  }

  async join(invite) {
    const pairer = Autopass.pair(this.store, invite, { bootstrap: this.bootstrap })
    // `finished()` never resolves if the writer is added before the pairer starts to listen.
    while (!pairer.pass?.writable) await sleep(2)
    this.#use(pairer.pass)
    await this.pass.ready()
  }

  put({ id, text }) {
    return this.pass.add(id, text)
  }

  putAll(rows) {
    return Promise.all(rows.map((row) => this.put(row)))
  }

  /** It has no outbox: a write resolves once it is applied. */
  drain() {}

  async get(id) {
    const found = await this.pass.get(id)
    return found && { id, text: found.value }
  }

  async list() {
    return (await this.pass.list().toArray()).map(({ key, value }) => ({ id: key, text: value }))
  }

  offline() {
    return this.pass.swarm.suspend()
  }

  async online() {
    await this.pass.swarm.resume()
    await this.pass.swarm.flush()
  }

  #use(pass) {
    this.pass = pass
    pass.on('update', () => this.onupdate())
  }
}
