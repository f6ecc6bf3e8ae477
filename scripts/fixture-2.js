// Writes the data of format 2 that every later release has to open: node scripts/fixture-2.js DIR
// Its phrase and keys are public, and guard nothing.
import fs from 'node:fs'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'cero/build'
import { createTestnet } from 'cero/testing'
import { CLOSE_AT } from '../dist/lib/space/volumes/rules/due.js'
import { board } from '../test/helpers/board.js'
import { until } from '../test/helpers/index.js'
import { finishFixture } from './finish-fixture.js'

const out = process.argv[2]
if (!out || fs.existsSync(out)) throw new Error('Name a directory that does not exist yet')
build(path.join(out, 'spec'), 'board', { room: board, identity: board })
const { spec } = await import(pathToFileURL(path.resolve(out, 'spec/index.js')))

// When a volume closes is no part of the format, and small ones keep the fixture small.
Object.assign(CLOSE_AT, { first: 24, writes: 8 })
const chainOf = ({ space }) => space.log.volumes.closed
const lastOf = (data) => ({
  volume: chainOf(data).count - 1,
  id: chainOf(data).lastId.toString('hex')
})
const sales = { club: 0, board: 0, identity: 0 }

/** Adds numbered sales, one write each, until `data` has closed that many more volumes. */
async function closeVolumes(data, name, count) {
  const target = chainOf(data).count + count
  await until(
    async () => {
      if (chainOf(data).count >= target) return true
      if (data.space.log.closer.hasWork) return false
      await data.collection('sales').put({ id: String(sales[name]++), by: name })
      await data.space.drain()
    },
    'the closings',
    120_000
  )
}

const net = await createTestnet()
const alice = await net.peer(spec, { dir: path.join(out, 'alice') })
const bob = await net.peer(spec, { dir: path.join(out, 'bob') })
await alice.profile.set({ name: 'Alice' })
await closeVolumes(alice.identity, 'identity', 1)

// A room with a snapshot, and a closed volume after it.
const room = await alice.rooms.create({ name: 'Board' })
const cards = room.collection('cards')
await room.collection('columns').put({ id: 'todo', name: 'To do' })
for (const [id, title] of Object.entries({ a: 'Café', b: 'Tea', c: 'Erased' }))
  await cards.put({ id, title, column: 'todo', tags: ['drink'] })
await cards.move('b', { before: 'a' })
await cards.delete('c')
const file = await room.files.save(Buffer.from('A small file'), { name: 'notes.txt' })
const text = await room.text('minutes')
text.applyDiff('Tea at five')
await text.flush()
await room.incCounter('visits')
await closeVolumes(room, 'board', 1)
await room.compact()
await room.transaction(async (db) => {
  const { title } = await db.collection('cards').get('b')
  await db.collection('cards').update('b', { title: `${title} for two` })
})
await cards.put({ id: 'd', title: 'Cake' })
await cards.move('d', 'first')
text.applyDiff('Tea at five 🍵')
await text.flush()
await closeVolumes(room, 'board', 1)
const { invite: openInvite } = await room.invites.create({ open: true, role: 'reader' })
const { cursor } = await room.log.news()
await cards.update('a', { points: 3 })

// Its parent, which Bob takes over while Alice is away and writes too.
const club = await alice.rooms.create({ name: 'Club' })
const bobs = await bob.rooms.pair((await club.invites.create({ role: 'admin' })).invite)
await room.extend(club, { role: 'member' })
await until(() => bob.rooms.get(room.id), 'Bob to join the child', 60_000)
await closeVolumes(club, 'club', 2)
await net.settle()
await net.disconnect(alice)
await closeVolumes(bobs, 'club', 1)
await club.collection('columns').put({ id: 'away', name: 'Written away' })
await club.space.drain()

// A join that waits for a host who never comes.
const carol = await net.peer(spec)
const { invite: waiting } = await (await carol.rooms.create()).invites.create()
await carol.close()
await bob.rooms.pair(waiting, { persist: true, timeout: 100 }).catch(() => {})

const facts = {
  phrase: alice.seed.get(),
  ids: { alice: alice.id, bob: bob.id, board: room.id, club: club.id, file: file.id },
  sales,
  closings: { identity: lastOf(alice.identity), board: lastOf(room), takeover: lastOf(bobs) },
  openInvite,
  cursor
}
await net.destroy()
finishFixture(out, ['alice', 'bob'], facts)
