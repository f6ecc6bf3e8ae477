import b4a from 'b4a'
import test from 'brittle'
import { decodeNode } from '../../../dist/lib/membership/steps.js'
import { ids, record, spec, story } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'

/** All that derives from the log, without the records that only serve to undo it. */
async function derived({ space }) {
  const pairs = await space.keys.scan({ gte: 'a', lt: '{' })
  return pairs
    .filter(([key]) => !'pu'.includes(key[0]))
    .map(([key, value]) => [key, b4a.toString(value, 'hex')])
}

/** Depends on the order of every note. */
const handlers = {
  async note({ id }, { db }) {
    const trail = await db.get('messages', 'trail')
    await db.insert('messages', {
      id: 'trail',
      text: `${trail?.text ?? ''}${id} `,
      time: trail?.text.length
    })
  }
}

async function writeApart(rooms, round) {
  for (const [i, room] of rooms.entries()) {
    for (let n = 0; n < 4; n++) {
      await room.dispatch('note', { id: `${round}${i}${n}`, text: '' })
      await room.incCounter('n')
      await room.settings.set(`key${n}`, i)
      await room
        .collection('messages')
        [n === i ? 'delete' : 'put'](n === i ? `${n}` : { id: `${n}`, text: `${i}`, time: i })
      await room.space.sender.drain()
    }
  }
}

test('three peers write apart and converge, with every increment counted', async (t) => {
  const { net, peers, rooms } = await story(t, ['member', 'member'], { handlers })
  for (const round of 'ab') {
    for (const peer of peers) await net.disconnect(peer)
    await writeApart(rooms, round)
    for (const peer of peers.toReversed()) await net.connect(peer)
    await net.settle()
  }
  const [first, ...others] = await Promise.all(rooms.map(derived))
  for (const other of others) t.alike(other, first)
  t.is(await rooms[1].getCounter('n'), 24)
  const order = (await rooms[2].log.list({ name: 'note' })).map(({ data }) => `${data.id} `)
  t.alike(
    [order.length, (await rooms[0].collection('messages').get('trail')).text],
    [24, order.join('')]
  )
})

test('a reorder rolls the rows back, also across a restart, to what a rebuild gives', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'], { handlers })
  await net.disconnect(peers[0])
  await writeApart(rooms, 'a')
  const bob = await net.restart(peers[1], spec, { handlers })
  const bobs = await bob.rooms.open(rooms[0].id)
  const trail = async () => (await bobs.collection('messages').get('trail')).text
  const counts = record(bobs.subscribeCounter('n'), 'data')
  t.is(await trail(), 'a10 a11 a12 a13 ')

  // Alice confirmed her own writes as she made them, so Bob's have to move behind them.
  await net.connect(peers[0])
  await net.settle()
  t.is(await trail(), 'a00 a01 a02 a03 a10 a11 a12 a13 ')
  t.alike(counts, counts.toSorted(), 'no reader saw the rows half undone')
  const live = await derived(bobs)
  t.alike(live, await derived(rooms[0]))

  await bobs.space.projection.rebuild()
  t.is(await bobs.getCounter('n'), 8)
  t.alike(await derived(bobs), live)
})

test('nothing goes missing while Autobase is storing a new order', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const { log, projection } = rooms[1].space
  await net.disconnect(peers[0])
  for (const [i, room] of rooms.entries()) {
    await room.settings.set(`by ${i}`, true)
    await room.rotate()
  }
  await net.settle()

  // Holds each view between its new blocks and its new length, until a reader is done or waits.
  const seen = []
  const steady = log.first.steady.bind(log.first)
  let held = 0
  log.first.steady = () => ++held && steady()
  const readers = {
    log: () => projection.catchUp().then(() => rooms[1].settings.get('by 1')),
    control: () => log.refresh().then(hasOwn, hasOwn)
  }
  const own = log.ledger.entries.at(-1)
  const hasOwn = () =>
    log.ledger.entries.some(({ writer, length }) => writer === own.writer && length === own.length)
  for (const [name, read] of Object.entries(readers)) {
    const { state } = log.first.base.view[name]
    const commit = state._oncommit.bind(state)
    state._oncommit = async (source, change) => {
      if (change?.truncated) {
        seen.push(read().finally(() => held++))
        await until(() => held >= 2)
      }
      return commit(source, change)
    }
  }
  await net.connect(peers[0])
  await net.settle()
  t.ok(seen.length >= 2)
  t.alike(new Set(await Promise.all(seen)), new Set([true]))
})

test('a pending write is run anew if a reorder takes several commits', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'], { handlers })
  const { log, projection } = rooms[1].space
  await net.disconnect(peers[0])
  await rooms[0].dispatch('note', { id: 'a', text: '' })
  // So large that a commit ends with it.
  await rooms[1].collection('messages').put({ id: 'large', text: 'x'.repeat(1_100_000) })
  await net.settle()
  const { length } = log
  await rooms[1].dispatch('note', { id: 'b', text: '' })
  const held = projection.turn(() => until(() => log.length === length + 2))
  await net.connect(peers[0])
  await held
  await net.settle()
  t.is((await rooms[1].collection('messages').get('trail')).text, 'a b ')
})

test('opening replays nothing', async (t) => {
  const { net, peers, rooms } = await story(t, [], { handlers })
  await writeApart(rooms, 'a')
  await net.settle()
  let runs = 0
  const room = await (
    await net.restart(peers[0], spec, { handlers: { note: () => runs++ } })
  ).rooms.open(rooms[0].id)
  await net.settle()
  t.alike([await room.getCounter('n'), runs], [4, 0])
})

test('a burst of writes takes few nodes, and keeps its order', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const before = rooms[0].space.log.length
  const written = await Promise.all(
    Array.from({ length: 3000 }, (_, i) => rooms[1].dispatch('message', { id: `${i}`, text: '' }))
  )
  await net.settle()
  t.alike(ids(await rooms[0].log.list()), ids(written))
  t.ok(rooms[0].space.log.length - before <= 4)
})

test('what is written in a room is in no replicated block, even without the outer layer', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const marker = 'MARKER-7f3a'
  await peers[1].profile.set({ name: marker })
  for (const room of rooms) {
    await room.profile.set({ name: marker })
    await room.settings.set(marker, marker)
    await room.collection('messages').put({ id: marker, text: marker })
  }
  await net.settle()
  const { log } = rooms[0].space
  const kinds = new Set()
  let blocks = 0
  for (const key of log.writers()) {
    const core = log.first.store.get({ key, encryption: log.first.base.getWriterEncryption() })
    await core.ready()
    for (let i = 0; i < core.length; i++, blocks++) {
      const block = await core.get(i)
      t.absent(b4a.toString(block, 'latin1').includes(marker))
      const { value } = log.first.base.local.valueEncoding.decode({
        buffer: block,
        start: 0,
        end: block.length
      }).node
      if (value) kinds.add(decodeNode(value).type)
    }
    await core.close()
  }
  t.alike(
    [...kinds].toSorted(),
    ['batch', 'control'],
    `the outer layer was off all ${blocks} blocks`
  )
  t.is(await rooms[0].settings.get(marker), marker)
})

test('a long catch-up reports progress, and lets other work through', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  await net.disconnect(peers[1])
  const messages = rooms[0].collection('messages')
  await Promise.all(
    Array.from({ length: 10_000 }, (_, i) => messages.put({ id: `${i}`, text: '' }))
  )
  await net.settle()
  const statuses = record(rooms[1].sync.subscribe(), 'data')
  const counts = new Set()
  const timer = setInterval(
    async () => counts.add(await rooms[1].collection('messages').count()),
    1
  )
  await net.connect(peers[1])
  await until(() => counts.has(10_000), 'every row', 60_000).finally(() => clearInterval(timer))
  t.ok(counts.size > 3, 'timers and reads ran in between')
  t.ok(
    statuses.some(({ state, progress }) => state === 'receiving' && progress.done < progress.total)
  )
})

test('peers exchange the logs of writers, and never their views', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  await rooms[0].settings.set('a', 1)
  await net.settle()
  t.is(await rooms[1].settings.get('a'), 1)
  const views = rooms.flatMap(({ space }) => Object.values(space.log.first.base.view))
  await until(() => views.every((view) => view.peers.length === 0), 'the views to have no peers')
})
