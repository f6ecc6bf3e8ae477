// The tasks of the query scenarios.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { idOf, median, per, timed } from '../measure.js'
import { repeat } from '../scenes.js'
import Subject from './cero.js'

const spec = defineSpec('bench', {
  room({ register }) {
    const types = { id: 'string', title: 'string', points: 'uint', column: 'string' }
    const fields = Object.entries(types).map(([name, type]) => ({ name, type, required: true }))
    register.type({ name: 'card', fields })
    register.collection({ name: 'rows', schema: 'card', key: ['id'], ordered: true })
    register.index({ name: 'by-points', collection: 'rows', key: ['points'] })
    register.index({ name: 'by-column', collection: 'rows', key: ['column'] })
    register.index({ name: 'words', collection: 'rows', search: ['title'] })
  }
})

const ROUNDS = 10

/** One of a thousand common words, and one that five cards have. */
const cardOf = (n) => ({
  id: idOf(n),
  title: `Card about topic${n % 1000} ref${Math.floor(n / 5)}x`,
  points: n % 100,
  column: `column ${n % 5}`
})

export default class extends Subject {
  spec = spec
  #edits = 0

  async fill(count) {
    await this.create()
    this.count = count
    for (let done = 0; done < count; done += 2000) {
      await this.putAll(
        Array.from({ length: Math.min(2000, count - done) }, (_, i) => cardOf(done + i))
      )
      await this.drain()
    }
  }

  /** Each query asks for other rows than the one before. */
  async query() {
    const run = async (queryOf, length) => {
      const once = (i) =>
        timed(async () =>
          assert.equal((await this.rows.list(queryOf(this.#pick(i)))).length, length)
        )
      await repeat(50, (i) => once(1000 + i))
      return repeat(200, once)
    }
    const early = (n) => cardOf(Math.floor(n / 2))
    return {
      page: await run(
        (n) => ({
          where: { points: { lte: 99 } },
          orderBy: { points: 'desc' },
          after: { ...cardOf(n), points: 50 + (n % 50) },
          limit: 50
        }),
        50
      ),
      column: await run((n) => ({ where: { column: 'column 1' }, after: early(n), limit: 50 }), 50),
      search: await run((n) => ({ search: `ref${Math.floor(n / 5)}x`, limit: 50 }), 5)
    }
  }

  async edit(subscribes) {
    await this.#run()
    if (!subscribes) {
      const value = await repeat(5, () => timed(() => this.rows.list()))
      return { value, write: await repeat(7, () => this.#run()) }
    }
    const all = this.rows.subscribe()
    await all.next()
    const value = await repeat(50, async () => {
      await this.drain()
      await sleep(20)
      const next = all.next()
      return timed(async () => {
        const { n, points } = await this.#editOne()
        assert.equal((await next).value[n].points, points)
      })
    })
    all.on('data', () => {})
    return { value, write: await repeat(7, () => this.#run()) }
  }

  /**
   * Short runs of edits in two rooms by turns, of which one has `count` subscriptions that they do not
   * touch. Gives the median ratio of a pair, and how far the slower is from the toss of a coin.
   */
  async editBeside(count, pairs) {
    const rooms = [{ room: this.room, rows: this.rows }]
    await this.fill(this.count)
    rooms.push({ room: this.room, rows: this.rows })
    const run = async (at) => (await Object.assign(this, rooms[at]).#run(10)).value
    const ratios = []
    // The subscriptions change rooms, so that a difference between the two cancels out.
    for (let round = 0; round < ROUNDS; round++) {
      const [watched, other] = [round % 2, 1 - (round % 2)]
      Object.assign(this, rooms[watched])
      const all = Array.from({ length: count }, (_, i) => this.#untouched(i, count))
      await Promise.all(all.map((one) => new Promise((resolve) => one.on('data', resolve))))
      for (let i = 0; i < pairs / ROUNDS; i++) {
        const times = []
        for (const at of i % 2 ? [0, 1] : [1, 0]) times[at] = await run(at)
        ratios.push(times[watched] / times[other])
      }
      for (const one of all) one.destroy()
    }
    const slower = ratios.filter((ratio) => ratio > 1).length
    const deviation = Math.abs(2 * slower - pairs) / Math.sqrt(pairs)
    return { ratio: { value: median(ratios) }, deviation: { value: deviation } }
  }

  /** Edits go to the later half of the cards, and give each 100 points or more. */
  #untouched(i, count) {
    const early = cardOf(Math.floor((i * this.count) / (4 * count)))
    if (i % 5 === 0) return this.rows.subscribeOne(early.id)
    const queries = [
      { where: { points: i % 100, column: 'other' } },
      { where: { points: { gt: 1e6 * i } } },
      { search: `none${i}` },
      { after: early, limit: 10 }
    ]
    return this.rows.subscribe(queries[(i % 5) - 1])
  }

  #pick(i) {
    return (i * 7919) % this.count
  }

  async #editOne() {
    const [n, points] = [(this.count + this.#pick(++this.#edits)) >> 1, 100 + this.#edits]
    await this.rows.update(idOf(n), { points })
    return { n, points }
  }

  /** The mean of awaited edits in a row, so that all that a subscription does in between counts. */
  async #run(edits = 300) {
    const figure = await timed(async () => {
      for (let i = 0; i < edits; i++) await this.#editOne()
      await this.drain()
    })
    return per(figure, edits)
  }
}
