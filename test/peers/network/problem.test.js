import test from 'brittle'
import DHT from 'hyperdht'
import createDht from 'hyperdht/testnet.js'
import Hyperswarm from 'hyperswarm'
import { failure, until } from '../../helpers/index.js'
import { open, spec } from '../../helpers/rpc.js'
import { shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

/** The first status of a subscription that has this problem. */
async function reported(sync, problem) {
  for await (const status of sync.subscribe()) if (status.problem === problem) return status
}

/** An address on loopback at which no DHT answers until `start`. */
async function absentDht(t) {
  // A firewalled node has a random port. HyperDHT's usual one would go to the next peer to start.
  const probe = new DHT({ bootstrap: [], host: '127.0.0.1' })
  await probe.fullyBootstrapped()
  const bootstrap = [{ host: '127.0.0.1', port: probe.address().port }]
  await probe.destroy()
  const start = async () => {
    const dht = await createDht(3, { host: '127.0.0.1', port: bootstrap[0].port })
    t.teardown(() => dht.destroy(), { order: 1 })
    return dht
  }
  return { bootstrap, start }
}

test('a room of one has no problem, and one whose members are away has no peers', async (t) => {
  const net = await testnet(t)
  const { alice, bob, room } = await shared(net, spec)
  const solo = await alice.rooms.create()
  await solo.sync.waitFor('disconnected')
  t.is(solo.sync.status().problem, null)
  t.is(room.sync.status().problem, null)

  const { ui } = await open(t, alice)
  const remote = await ui.rooms.open(room.id)
  const [peer] = await remote.sync.peers()
  t.alike([peer.memberId, peer.via, typeof peer.rtt], [bob.id, 'dht', 'number'])

  const heard = Promise.all([reported(room.sync, 'no-peers'), reported(remote.sync, 'no-peers')])
  await bob.close()
  for (const status of await heard) t.is(status.peers, 0)
  await room.settings.set('topic', 'unheard')
  for (const { sync } of [room, remote]) {
    const error = await failure(sync.flushed({ timeout: 100 }))
    t.alike([error.code, error.details.problem], ['TIMEOUT', 'no-peers'])
    t.is(
      (await failure(sync.waitFor('synchronized', { timeout: 100 }))).details.problem,
      'no-peers'
    )
  }
  t.is(solo.sync.status().problem, null)

  await alice.suspend()
  t.is((await reported(remote.sync, 'offline')).state, 'disconnected')
  await alice.resume()
  await (await net.peer(spec, { dir: bob.dir })).rooms.open(room.id)
  await room.sync.flushed()
  t.is(room.sync.status().problem, null)
})

test('a join and a recovery that find nobody say so', async (t) => {
  const net = await testnet(t)
  const [alice, bob, carol] = await Promise.all([net.peer(), net.peer(), net.peer()])
  const { invite } = await (await alice.rooms.create()).invites.create()
  const phrase = alice.seed.get()
  await alice.close()
  const options = { timeout: 7000 }
  const attempts = [bob.rooms.pair(invite, options), carol.recover(phrase, options)]
  for (const { details } of await Promise.all(attempts.map(failure))) {
    t.alike([details.stage, details.problem], ['searching', 'no-peers'])
  }
})

test('devices that start with no DHT are offline, and carry on once it is there', async (t) => {
  const net = await testnet(t)
  const before = await shared(net)
  const { invite } = await before.room.invites.create()
  await Promise.all([before.alice.close(), before.bob.close()])

  const { bootstrap, start } = await absentDht(t)
  const [alice, bob, carol] = await Promise.all(
    [before.alice.dir, before.bob.dir, undefined].map((dir) => net.peer(null, { dir, bootstrap }))
  )
  const [room, bobs] = await Promise.all([alice, bob].map((one) => one.rooms.open(before.room.id)))
  await room.settings.set('topic', 'written offline')
  for (const { sync } of [room, bobs, carol]) {
    t.is((await reported(sync, 'offline')).state, 'disconnected')
  }
  t.is((await failure(carol.rooms.pair(invite, { timeout: 500 }))).details.problem, 'offline')

  await start()
  await until(() => bobs.settings.get('topic'), 'the write', 40_000)
  t.is((await carol.rooms.pair(invite, { timeout: 40_000 })).id, room.id)
  t.alike([room.sync.status().problem, carol.sync.status().problem], [null, null])
  await Promise.all([alice, bob, carol].map((one) => one.close()))
})

for (const whose of ['its own', "the app's"]) {
  test(`a host on ${whose} swarm is found again after the DHT has restarted`, async (t) => {
    const net = await testnet(t)
    const { bootstrap, start } = await absentDht(t)
    const first = await start()
    const dht =
      whose === 'its own' ? null : new DHT({ bootstrap, host: '127.0.0.1', firewalled: false })
    const swarm = dht ? new Hyperswarm({ dht }) : undefined
    const alice = await net.peer(null, { bootstrap, swarm })
    const room = await alice.rooms.create()
    const { invite } = await room.invites.create()
    await room.sync.waitFor('disconnected')
    await first.destroy()
    await start()
    const bob = await net.peer(null, { bootstrap })
    t.is((await bob.rooms.pair(invite, { timeout: 40_000 })).id, room.id)
    await Promise.all([alice.close(), bob.close()])
    await swarm?.destroy()
  })
}
