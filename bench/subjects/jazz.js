// Jazz's core, with native crypto and SQLite, syncing over the same transport as the others.
import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import path from 'node:path'
import Database from 'better-sqlite3'
import { getSqliteStorage, LocalNode } from 'cojson'
import { NapiCrypto } from 'cojson/crypto/NapiCrypto'
import { LoopbackSwarm } from './swarm.js'

function sqlite(file) {
  const db = new Database(file)
  // Like RocksDB's log as the others use it: a commit survives a kill, and is not synced to disk.
  db.pragma('journal_mode = WAL')
  db.pragma('synchronous = NORMAL')
  const statements = new Map()
  const prepare = (sql) => statements.get(sql) ?? statements.set(sql, db.prepare(sql)).get(sql)
  return getSqliteStorage({
    run: (sql, params) => prepare(sql).run(params),
    get: (sql, params) => prepare(sql).get(params),
    query: (sql, params) => prepare(sql).all(params),
    transaction: db.transaction((work) => work()),
    closeDb: () => db.close()
  })
}

function peerOf(connection, role) {
  const channel = {
    push: (message) => message === 'Disconnected' || connection.write(JSON.stringify(message)),
    onMessage(receive) {
      connection.on('data', (data) => receive(JSON.parse(data)))
      connection.on('close', () => receive('Disconnected'))
    },
    onClose: (closed) => connection.on('close', closed),
    close: () => connection.destroy()
  }
  connection.on('error', () => {})
  const id = connection.remotePublicKey.toString('hex')
  return { id, role, incoming: channel, outgoing: channel }
}

export default class {
  onupdate() {}

  constructor({ dir, bootstrap }) {
    this.dir = dir
    this.bootstrap = bootstrap
  }

  async open() {
    fs.mkdirSync(this.dir, { recursive: true })
    const { node } = await LocalNode.withNewlyCreatedAccount({
      creationProps: { name: 'Alice' },
      crypto: await NapiCrypto.create(),
      storage: sqlite(path.join(this.dir, 'jazz.db'))
    })
    this.node = node
    this.swarm = new LoopbackSwarm({ bootstrap: this.bootstrap })
    await this.swarm.dht.fullyBootstrapped()
  }

  async create() {
    this.group = this.node.createGroup()
    this.#use(this.group.createMap())
    this.topic = randomBytes(32)
    this.#connect('client')
    await this.swarm.join(this.topic, { client: false }).flushed()
  }

  invite() {
    const secret = this.group.createInvite('writer')
    return { topic: this.topic.toString('hex'), group: this.group.id, map: this.map.id, secret }
  }

  async join({ topic, group, map, secret }) {
    this.swarm.join(Buffer.from(topic, 'hex'), { server: false })
    await this.#connect('server')
    await this.node.acceptInvite(group, secret)
    this.#use(await this.node.load(map))
  }

  put(row) {
    return this.putAll([row])
  }

  async putAll(rows) {
    for (const { id, text } of rows) this.map.set(id, text)
    await this.drain()
  }

  drain() {
    return this.node.syncManager.waitForStorageSync(this.map.id)
  }

  get(id) {
    const text = this.map.get(id)
    return text === undefined ? null : { id, text }
  }

  list() {
    return this.map.keys().map((id) => this.get(id))
  }

  offline() {
    return this.swarm.suspend()
  }

  async online() {
    await this.swarm.resume()
    await this.swarm.flush()
  }

  /** `role` is that of the other side. Resolves on the first connection. */
  #connect(role) {
    return new Promise((resolve) => {
      this.swarm.on('connection', (connection) => {
        resolve(this.node.syncManager.addPeer(peerOf(connection, role)))
      })
    })
  }

  #use(map) {
    this.map = map
    map.subscribe((latest) => {
      this.map = latest
      this.onupdate()
    })
  }
}
