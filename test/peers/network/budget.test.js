import test from 'brittle'
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import { toHex } from '../../../dist/lib/base/bytes.js'
import { until } from '../../helpers/index.js'
import { shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 180_000 })

const LIMIT = 64
const WAIT = { timeout: 40_000 }

function dhtOn(t, net) {
  const dht = new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1', firewalled: false })
  t.teardown(() => dht.destroy(), { order: -1 })
  return dht
}

/** Opens `count` connections to a Cero, which stand in for the members of a busy room. */
async function crowd(t, net, cero, count) {
  const dht = dhtOn(t, net)
  const { swarm } = cero.network
  await swarm.listen()
  const open = new Set()
  for (let i = 0; i < count; i++) {
    const connection = dht.connect(swarm.keyPair.publicKey, { keyPair: DHT.keyPair() })
    // The Cero resets those that it has no place for.
    connection.on('error', () => {}).resume()
    connection.on('close', () => open.delete(connection))
    if (!(await connection.opened)) throw new Error('A caller was refused')
    open.add(connection)
  }
  return open
}

const inviteTo = async (room) => (await room.invites.create()).invite

test('a full device joins, takes a join, and then closes only what no room needs', async (t) => {
  const net = await testnet(t)
  const { alice, room } = await shared(net)
  const [carol, dave] = await Promise.all([net.peer(), net.peer()])
  const callers = await crowd(t, net, alice, LIMIT + 6)
  const { connections } = alice.network.swarm

  const joined = await alice.rooms.pair(await inviteTo(await carol.rooms.create()), WAIT)
  t.is((await dave.rooms.pair(await inviteTo(room), WAIT)).id, room.id)
  const needed = [room, joined].flatMap(({ space }) => space.replication.topic.connections())
  t.is(needed.length, 3)

  await until(() => connections.size <= LIMIT, 'the surplus to be closed', 40_000)
  await until(() => callers.size === LIMIT - 3, 'the callers to notice')
  t.ok(needed.every((connection) => connections.has(connection)))
})

test('a full host keeps a joiner for as long as its admit hook takes', async (t) => {
  const net = await testnet(t)
  let asked = 0
  let decide
  const decided = new Promise((resolve) => (decide = resolve))
  const admit = () => {
    asked++
    return decided
  }
  const [alice, bob] = await Promise.all([net.peer(null, { admit }), net.peer()])
  const room = await alice.rooms.create()
  const callers = await crowd(t, net, alice, LIMIT)
  const joining = bob.rooms.pair(await inviteTo(room), { timeout: 90_000 })
  await until(() => asked > 0, 'the hook')
  const [connection] = bob.network.swarm.connections
  // One more caller, who is closed once its grace is over. Bob's has ended by then.
  const late = await crowd(t, net, alice, 1)
  await until(() => late.size === 0, 'the last caller to be closed', 40_000)
  t.absent(connection.destroying)
  decide(true)
  await joining
  t.ok(callers.size >= LIMIT - 1)
})

test('with no room to spare, a room dials three peers and the active room all', async (t) => {
  const net = await testnet(t)
  const alice = await net.peer()
  const room = await alice.rooms.create()
  const { invite } = await room.invites.create({ uses: Infinity })
  const members = []
  for (let i = 0; i < 5; i++) {
    members.push(await net.peer())
    await members[i].rooms.pair(invite, WAIT)
  }
  await net.settle()
  await alice.close()

  // The others must not call Alice, or there would be nothing for her to decide.
  for (const member of members) member.network.dialer.close()
  const swarm = new Hyperswarm({ dht: dhtOn(t, net), maxPeers: 0 })
  const again = await net.peer(null, { dir: alice.dir, swarm })
  const reopened = await again.rooms.open(room.id)
  await until(() => reopened.sync.status().peers >= 3, 'three peers')
  await reopened.sync.waitFor('synchronized')
  t.is(swarm.stats.connects.client.attempted, 3)

  await again.rooms.activate(room.id)
  await until(() => reopened.sync.status().peers === 5, 'every peer')
  await again.close()
})

test('a peer that shared many rooms is dialled once when its connection breaks', async (t) => {
  const net = await testnet(t)
  const { alice, bob } = await shared(net)
  for (let i = 0; i < 5; i++) await bob.rooms.pair(await inviteTo(await alice.rooms.create()))
  const { swarm } = alice.network
  const key = toHex(bob.network.swarm.keyPair.publicKey)
  const { client } = swarm.stats.connects
  const before = client.attempted

  // Only Alice can mend the connection.
  bob.network.dialer.close()
  const [first] = swarm.connections
  first.destroy()
  const isNew = (connection) => connection !== first && toHex(connection.remotePublicKey) === key
  await until(() => [...swarm.connections].some(isNew), 'a new connection')
  await net.settle()
  t.is(client.attempted - before, 1)
})
