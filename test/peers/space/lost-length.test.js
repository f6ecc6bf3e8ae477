// Alice vanishes when a device has learnt the length of her log, and has yet to get the blocks.
import path from '#path'
import test from 'brittle'
import Corestore from 'corestore'
import RocksDB from 'rocksdb-native'
import { until } from '../../helpers/index.js'
import { canOpen, reads, writeNodes } from '../../helpers/people.js'
import { testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

/** Gives a storage that is not in use the length of the author's log, and none of the new blocks. */
async function learnLength(storage, author) {
  const { local } = author.room.space.log.first.base
  const store = new Corestore(storage)
  const core = store.get({ key: local.key })
  await core.ready()
  const upgrade = { start: core.length, length: local.length - core.length }
  await core.applyProof(await local.proof({ upgrade }))
  const lacking = core.length - core.contiguousLength
  await store.close()
  await storage.close?.()
  return lacking
}

/** Carol owns the room. Bob is away, and Alice is about to write. */
async function story(t, mirrored) {
  const net = await testnet(t)
  const mirror = mirrored ? await net.mirror() : null
  const options = { mirrors: mirror ? [mirror.key] : [] }
  const [alice, bob, carol] = [{}, {}, {}]
  for (const person of [alice, bob, carol]) person.cero = await net.peer(null, options)
  carol.room = await carol.cero.rooms.create()
  const { invite } = await carol.room.invites.create({ uses: 2 })
  for (const person of [alice, bob]) person.room = await person.cero.rooms.pair(invite)
  await net.settle()
  await bob.cero.close()
  const start = async (person) => {
    person.cero = await net.peer(null, { ...options, dir: person.cero.dir })
    person.room = await person.cero.rooms.open(carol.room.id)
  }
  return { net, mirror, alice, bob, carol, start }
}

/** Five writes reach whoever is there. Twenty more reach nobody, and `storage` learns of them. */
async function vanish(t, net, alice, storage) {
  await writeNodes(alice.room, 5)
  await net.settle()
  await net.disconnect(alice.cero)
  await writeNodes(alice.room, 20)
  t.ok((await learnLength(storage, alice)) >= 25)
}

const storeOf = ({ cero }) => path.join(cero.dir, 'store')

test('a device goes on with what a peer holds, and misses no removal', async (t) => {
  const { net, alice, bob, carol, start } = await story(t)
  await vanish(t, net, alice, storeOf(bob))
  await net.disconnect(carol.cero)
  await carol.room.members.delete(alice.cero.id)
  await start(bob)
  await bob.cero.close()

  await start(bob)
  await net.connect(carol.cero)
  await until(async () => (await bob.room.members.count()) === 2, 'the removal')
  t.is(await bob.room.getCounter('n'), 5)
  await bob.room.settings.set('after', 'a secret')
  await reads(carol, 'after')
  t.absent(await canOpen(alice.room.space, carol.room.space, 'a secret'))

  await bob.cero.close()
  await start(bob)
  await net.connect(alice.cero)
  await net.settle()
  t.is(await bob.room.getCounter('n'), await carol.room.getCounter('n'))
  t.is(bob.room.space.log.length, carol.room.space.log.length)
})

test('a device goes on with what a mirror holds', async (t) => {
  const { net, alice, bob, carol, start } = await story(t, true)
  await vanish(t, net, alice, storeOf(bob))
  await carol.room.settings.set('later', true)
  await carol.room.sync.flushed()
  await carol.cero.close()

  await start(bob)
  await bob.room.sync.waitFor('synchronized', { timeout: 40_000 })
  t.alike([await bob.room.getCounter('n'), await bob.room.settings.get('later')], [5, true])
  await net.connect(alice.cero)
  await net.settle()
  t.is(await bob.room.getCounter('n'), 25)
})

test('a mirror goes on with what a device holds', async (t) => {
  const { net, mirror, alice, bob, carol, start } = await story(t, true)
  await mirror.close()
  await vanish(t, net, alice, new RocksDB(mirror.dir))
  await net.mirror({ dir: mirror.dir })
  await carol.room.settings.set('later', true)
  await carol.room.sync.flushed({ timeout: 40_000 })
  await carol.cero.close()

  await start(bob)
  await reads(bob, 'later')
  t.is(await bob.room.getCounter('n'), 5)
})
