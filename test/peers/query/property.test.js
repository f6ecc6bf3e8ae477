// Every query, and every live one, against a plain filter and sort, while two members edit apart and merge.
import test from 'brittle'
import fc from 'fast-check'
import { same } from '../../../dist/lib/base/equal.js'
import { boardStory } from '../../helpers/board.js'
import { until } from '../../helpers/index.js'
import { answer, edit, isListOrder, query } from '../../helpers/plain-query.js'

const SEED = Number(globalThis.process?.env.SEED ?? 1)
const ROUNDS = 4
const sample = (arbitrary, numRuns, round) =>
  fc.sample(arbitrary, { numRuns, seed: 100 * SEED + round, unbiased: true })
const NAMES = ['cards', 'columns', 'stock']

async function rowsOf(owner) {
  const lists = await Promise.all(NAMES.map((name) => owner.collection(name).list()))
  return Object.fromEntries(NAMES.map((name, i) => [name, lists[i]]))
}

async function apply(owner, { collection, method, args }) {
  try {
    await owner.collection(collection)[method](...args)
  } catch (error) {
    // A row that is not there, or a value of the unique index that is taken.
    if (error.code !== 'NOT_FOUND' && !error.details?.index) throw error
  }
}

function isAnswerable(rows, { collection, query: given }) {
  if (!given.after) return true
  const card = rows.cards.find(({ id }) => id === given.after.id)
  // A plain list does not say where a deleted card stood.
  if (isListOrder(collection, given)) return card !== undefined
  // An included null then stands for the card's own column.
  const isGone = card?.column && !rows.columns.some(({ id }) => id === card.column)
  return !(isGone && given.include?.column && given.after.column === null)
}

function watchAll(owner, queries) {
  return queries
    .filter(({ collection, query: given }) => !given.after || !isListOrder(collection, given))
    .map((one) => {
      const live = { ...one, rows: null, kept: new Map() }
      const keyOf = (row) => row.id ?? `${row.shop} ${row.book}`
      owner
        .collection(one.collection)
        .watch(one.query)
        .on('data', ({ rows, added, changed, removed }) => {
          for (const row of removed) live.kept.delete(keyOf(row))
          for (const row of [...added, ...changed]) live.kept.set(keyOf(row), row)
          // The changes alone have to give the very objects of the result.
          live.isSound =
            rows.length === live.kept.size && rows.every((row) => live.kept.get(keyOf(row)) === row)
          live.rows = rows
        })
      return live
    })
}

async function compare(t, owner, queries, lives) {
  const rows = await rowsOf(owner)
  const wrong = []
  for (const one of queries.filter((each) => isAnswerable(rows, each))) {
    const collection = owner.collection(one.collection)
    const expected = answer(rows, one.collection, one.query)
    const [actual, count] = [await collection.list(one.query), await collection.count(one.query)]
    if (!same(actual, expected) || count !== expected.length)
      wrong.push({ ...one, actual, count, expected })
  }
  const isBehind = (live) =>
    !live.isSound || !same(live.rows, answer(rows, live.collection, live.query))
  await until(() => !lives.some(isBehind), 'the live queries').catch(() =>
    wrong.push(lives.find(isBehind))
  )
  t.is(JSON.stringify(wrong[0]), undefined)
  return rows
}

test('queries give what a plain filter and sort gives, through merges and rollbacks', async (t) => {
  const { net, peers, rooms } = await boardStory(t, ['member'])
  const lives = rooms.map((room, i) => watchAll(room, sample(query, 60, 50 + i)))
  const reorders = () => rooms.reduce((sum, room) => sum + room.space.log.reorders, 0)
  for (let round = 0; round < ROUNDS; round++) {
    const queries = sample(query, 150, round)
    await net.disconnect(peers[1])
    for (const [i, one] of sample(edit, 90, round).entries()) {
      await apply(rooms[i % 2], one)
      if (i % 30 === 29) await compare(t, rooms[i % 2], [], lives[i % 2])
    }
    await compare(t, rooms[1], queries, lives[1])
    await net.connect(peers[1])
    await net.settle()
    if (round === 2) await rooms[0].compact().then(() => net.settle())
    t.alike(await compare(t, rooms[0], queries, lives[0]), await compare(t, rooms[1], [], lives[1]))
  }
  t.ok(reorders() > 0, 'a merge has rolled rows back')
})

test('so do those of a Local, after each edit', async (t) => {
  const { local } = (await boardStory(t)).peers[0]
  const lives = watchAll(local, sample(query, 25, 60))
  const queries = sample(query, 750, 61)
  for (const [i, one] of sample(edit, 250, 62).entries()) {
    await apply(local, one)
    await compare(t, local, queries.slice(3 * i, 3 * i + 3), lives)
  }
})
