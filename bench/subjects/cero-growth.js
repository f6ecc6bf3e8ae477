// The tasks of the growth scenarios, which only Cero runs.
import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import fs from 'node:fs'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import Hyperblobs from 'hyperblobs'
import * as Y from 'yjs'
import { checkRows, rowOf, timed, typical } from '../measure.js'
import Subject from './cero.js'

const MB = 1024 * 1024
const BLOCK = 64 * 1024

export default class extends Subject {
  #guests = 0

  async reopen(id, count) {
    let rows
    const figure = await timed(async () => {
      await this.open()
      this.use(await this.cero.rooms.open(id))
      rows = await this.rows.list({ reverse: true, limit: 50 })
    })
    checkRows(rows, count - 50, 50)
    return figure
  }

  async publish() {
    const { invite } = await this.room.invites.create({
      open: true,
      role: 'reader',
      uses: Infinity
    })
    await this.room.sync.flushed()
    return invite
  }

  /** A new identity joins and reads. Its storage goes once someone else has heard of the join. */
  async readAsGuest(invite, count) {
    const dir = path.join(this.dir, `guest-${++this.#guests}`)
    await this.open(dir)
    let rows
    const figure = await timed(async () => {
      await this.join(invite)
      rows = await this.list()
    })
    checkRows(rows, 0, count)
    await this.room.sync.flushed()
    await this.close()
    fs.rmSync(dir, { recursive: true })
    return figure
  }

  async awaitMembers(id, count) {
    const { members } = await this.cero.rooms.open(id)
    for await (const { length } of members.subscribe()) if (length >= count) return length
  }

  /** Another version of the app makes the rows anew. */
  async rebuild(id, count) {
    this.options = { version: 1 }
    let rows
    const figure = await timed(async () => {
      await this.open()
      this.use(await this.cero.rooms.open(id))
      rows = await this.list()
    })
    checkRows(rows, 0, count)
    return figure
  }

  /** From `new Cero()` until a write has left the outbox. */
  startAndWrite(id) {
    return timed(async () => {
      await this.open()
      this.use(await this.cero.rooms.open(id))
      await this.put(rowOf(0))
      await this.drain()
    })
  }

  /** Puts the same `rows` again and again, one operation at a time. */
  async churn(operations, rows) {
    for (let n = 0; n < operations; n++) {
      await this.put(rowOf(n % rows))
      await this.drain()
    }
  }

  compact() {
    return timed(() => this.room.compact())
  }

  takeovers() {
    return this.room.space.log.volumes.closed.closings().filter(({ terms }) => terms.takeover)
      .length
  }

  async enter(id) {
    this.use(await this.cero.rooms.open(id))
  }

  phrase() {
    return this.cero.seed.get()
  }

  async mirror() {
    const { startMirror } = await import('../../dist/lib/servers/start-mirror.js')
    const { key } = await startMirror(this.dir, { bootstrap: this.bootstrap })
    return Buffer.from(key).toString('hex')
  }

  /** Gives the phrase, once the mirror has everything. */
  async flushAll() {
    await this.cero.sync.flushed({ timeout: 0 })
    return this.cero.seed.get()
  }

  /** The median time of the writes that began while a volume was closing, and of the others. */
  async writeAcrossClosings(count) {
    const { closer } = this.room.space.log
    const figures = { during: [], between: [] }
    for (let n = 0; n < count; n++) {
      const kind = closer.isClosing ? 'during' : 'between'
      figures[kind].push(await timed(() => this.put(rowOf(n))))
      await this.drain()
    }
    assert.ok(figures.during.length > 0, 'no write met a closing')
    return { during: typical(figures.during), between: typical(figures.between) }
  }

  timeReady() {
    return timed(() => this.open())
  }

  /** Resolves when an indexer has made the whole log final. */
  async confirmed() {
    const { log } = this.room.space
    while (log.confirmed < log.length) await sleep(20)
  }

  nodes() {
    return this.room.space.log.length
  }

  async makeRooms(count) {
    for (let i = 0; i < count; i++) {
      this.use(await this.cero.rooms.create({ name: `Room ${i}` }))
      await this.put(rowOf(0))
      await this.drain()
    }
    if (count > 0) await this.confirmed()
  }

  /** Opens every room, then watches them do nothing for `ms`. */
  async idle(count, ms) {
    const listed = await this.cero.rooms.list()
    assert.equal(listed.length, count)
    const rooms = []
    for (const { id } of listed) rooms.push(await this.cero.rooms.open(id))
    for (const room of rooms) checkRows(await room.collection('rows').list(), 0, 1)
    await this.cero.network.swarm.flush()
    await sleep(ms)
    const length = () => rooms.reduce((sum, room) => sum + room.space.log.written, 0)
    const before = length()
    const { value, cpu } = await timed(() => sleep(ms))
    globalThis.gc()
    const memory = process.memoryUsage.rss() / MB
    return { cpu: (100 * cpu) / value, appended: length() - before, memory }
  }

  /** A new identity joins, writes its row, and goes away. */
  async visit(invite, n) {
    const dir = path.join(this.dir, `guest-${++this.#guests}`)
    await this.open(dir)
    const figure = await timed(() => this.join(invite))
    await this.put(rowOf(n))
    await this.room.sync.flushed()
    const { id } = this.cero
    await this.close()
    fs.rmSync(dir, { recursive: true })
    return { ...figure, id }
  }

  members() {
    return this.room.members.count()
  }

  async remove(id) {
    const figure = await timed(() => this.room.members.delete(id))
    assert.equal(await this.room.members.get(id), null)
    return figure
  }

  /** `plain` puts the bytes in a Hyperblobs of the same Corestore, so on the same connection. */
  async saveFile(megabytes, plain) {
    const bytes = randomBytes(megabytes * MB)
    const digest = createHash('sha1').update(bytes).digest('hex')
    if (!plain) return { digest, id: (await this.room.files.save(bytes, { name: 'a.bin' })).id }
    const blobs = new Hyperblobs(this.#store.get({ name: 'plain' }), { blockSize: BLOCK })
    return { digest, id: await blobs.put(bytes), key: blobs.core.key.toString('hex') }
  }

  async fetchFile({ digest, id, key }) {
    const hash = createHash('sha1')
    const figure = await timed(async () => {
      const blobs = key && new Hyperblobs(this.#store.get({ key: Buffer.from(key, 'hex') }))
      for await (const chunk of (blobs || this.room.files).createReadStream(id)) hash.update(chunk)
    })
    assert.equal(hash.digest('hex'), digest, 'the digest of the file')
    return figure
  }

  /** `plain` edits a Y.Doc that gives its updates, and stores them nowhere. */
  async edit(file, plain) {
    const { txns, endContent } = JSON.parse(gunzipSync(fs.readFileSync(file)))
    const patches = txns.flatMap((txn) => txn.patches)
    const text = plain ? plainText() : await this.room.text('notes')
    const figure = await timed(async () => {
      for (const [at, deleted, inserted] of patches) {
        if (deleted > 0) text.deleteRange({ from: at, to: at + deleted })
        if (inserted) text.insertBefore(at, inserted)
      }
      await text.flush()
      await this.drain()
    })
    assert.ok(text.toString() === endContent, 'the text at the end')
    return figure
  }

  synchronized() {
    return this.room.sync.waitFor('synchronized', { timeout: 0 })
  }

  get #store() {
    return this.room.space.options.db.store
  }
}

function plainText() {
  const doc = new Y.Doc()
  const text = doc.getText()
  const updates = []
  doc.on('update', (update) => updates.push(update))
  return {
    deleteRange: ({ from, to }) => text.delete(from, to - from),
    insertBefore: (at, inserted) => text.insert(at, inserted),
    flush() {},
    toString: () => text.toString()
  }
}
