// Cero through its public API. Internals serve only to set a scene: `network` and `space`.
import { fs } from '#runtime'
import { Cero } from '../../dist/index.js'

export default class {
  onupdate() {}

  constructor({ dir, spec, bootstrap, options }) {
    this.options = options
    this.dir = dir
    this.spec = JSON.parse(fs.readFileSync(spec, 'utf8'))
    this.bootstrap = bootstrap
  }

  async open(dir = this.dir) {
    this.cero = new Cero(dir, this.spec, { bootstrap: this.bootstrap, ...this.options })
    await this.cero.ready()
  }

  async create() {
    this.use(await this.cero.rooms.create())
    await this.#findable()
    return this.room.id
  }

  async invite() {
    const { invite } = await this.room.invites.create()
    await this.#findable()
    return invite
  }

  async join(invite) {
    this.use(await this.cero.rooms.pair(invite, { timeout: 0 }))
  }

  use(room) {
    this.room = room
    this.rows = room.collection('rows')
    room.on('update', () => this.onupdate())
  }

  put(row) {
    return this.rows.put(row)
  }

  putAll(rows) {
    return Promise.all(rows.map((row) => this.put(row)))
  }

  async drain() {
    if (this.room.sync.status().pending === 0) return
    for await (const { pending } of this.room.sync.subscribe()) if (pending === 0) return
  }

  get(id) {
    return this.rows.get(id)
  }

  list() {
    return this.rows.list()
  }

  offline() {
    return this.cero.network.pause('bench')
  }

  resume() {
    return this.cero.network.resume('bench')
  }

  /** Also waits until every peer that the DHT names has been tried, those that have gone too. */
  async online() {
    await this.resume()
    await this.#findable()
  }

  close() {
    return this.cero.close()
  }

  #findable() {
    return this.cero.network.swarm.flush()
  }
}
