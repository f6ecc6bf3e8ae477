// What we rely on in Hyperswarm's and HyperDHT's private fields.
import test from 'brittle'
import createDht from 'hyperdht/testnet.js'
import * as fields from '../../../dist/lib/adapters/private/swarm-fields.js'
import { createSwarm } from '../../../dist/lib/adapters/transport/hyperswarm.js'
import { equals } from '../../../dist/lib/base/bytes.js'
import { randomBytes, signingKeyPair } from '../../../dist/lib/base/crypto.js'
import { until } from '../../helpers/index.js'

async function setUp(t) {
  const dht = await createDht(6, { host: '127.0.0.1' })
  const swarms = [0, 1].map(() => createSwarm({ seed: randomBytes(32), bootstrap: dht.bootstrap }))
  t.teardown(async () => {
    await Promise.all(swarms.map((swarm) => swarm.destroy()))
    await dht.destroy()
  })
  // The test ends connections with no goodbye.
  for (const swarm of swarms)
    swarm.on('connection', (connection) => connection.on('error', () => {}))
  return swarms
}

test('found peers are diverted, dialled past the limit, held and abandoned', async (t) => {
  const [host, guest] = await setUp(t)
  t.alike([fields.isHyperswarm(host), fields.isHyperswarm({ join() {} })], [true, false])
  const topic = randomBytes(32)
  await host.join(topic, { client: false }).flushed()

  const found = []
  const session = guest.join(topic, { server: false })
  const undo = fields.divertPeers(session, (peer) => found.push(peer))
  await session.flushed()
  t.ok(equals(found[0].publicKey, host.keyPair.publicKey))
  t.is(guest.stats.connects.client.attempted, 0)

  let caller, release
  fields.beforeHandshake(host, (key) => {
    caller = key
    return new Promise((resolve) => (release = resolve))
  })
  guest.maxPeers = 0
  const connection = fields.dial(guest, found[0], false)
  await until(() => caller)
  t.ok(equals(caller, guest.keyPair.publicKey))
  t.alike([host.connections.size, guest.connecting], [0, 1])
  release()
  t.ok(await connection.opened)

  fields.abandon(guest, connection)
  t.absent(fields.connectionTo(guest, host.keyPair.publicKey))
  undo()
  const count = found.length
  await session.refresh()
  t.is(found.length, count)
})

test("a dial of ours does not keep the swarm's flush() waiting", async (t) => {
  const [host, guest] = await setUp(t)
  await host.listen()
  for (const publicKey of [host.keyPair.publicKey, signingKeyPair(randomBytes(32)).publicKey]) {
    fields.dial(guest, { publicKey, relayAddresses: [] }, false)
    let flushed = null
    void guest.flush().then((result) => (flushed = result))
    await until(() => flushed !== null)
    t.is(flushed, true)
  }
  t.is(guest.connections.size, 1)
})

test('renewals go to few nodes, and a search can start afresh', async (t) => {
  const [swarm] = await setUp(t)
  fields.narrowAnnouncements(swarm, 2)
  const session = swarm.join(randomBytes(32))
  await session.flushed()
  t.ok(fields.someAnnouncement(swarm).nodes.length > 2)
  await session.refresh()
  t.is(fields.someAnnouncement(swarm).nodes.length, 2)
  fields.resetSearch(session)
  t.is(fields.someAnnouncement(swarm), null)
})

test('a lookup asks a silent node less often than an announcement does', async (t) => {
  const [swarm] = await setUp(t)
  fields.shortenLookups(swarm, 2)
  const topic = randomBytes(32)
  const queries = [swarm.dht.lookup(topic), swarm.dht.announce(topic, swarm.keyPair)]
  t.alike(
    queries.map(({ retries }) => retries),
    [2, 5]
  )
  await Promise.all(queries.map((query) => query.finished()))
})

test('a swarm registers again at once, even if the DHT calls itself offline', async (t) => {
  const [swarm] = await setUp(t)
  t.is(fields.registrationsOf(swarm), null)
  await swarm.listen()
  const before = fields.registrationsOf(swarm)
  t.is(before.length, 3)
  t.is(before[0].peerAddress.port, swarm.dht.address().port)
  await until(() => swarm.server._announcer._sleeper._timeout !== null, 'the pause')

  swarm.dht._offline()
  fields.registerNow(swarm)
  t.ok(swarm.dht.online)
  t.is(swarm.server._announcer._sleeper._timeout, null)
  await until(() => fields.registrationsOf(swarm) !== before && !fields.isRegistering(swarm))
  t.is(fields.registrationsOf(swarm).length, 3)
})

test('registering goes on without a node that is silent', async (t) => {
  const [swarm, gone] = await setUp(t)
  await Promise.all([swarm.dht.fullyBootstrapped(), gone.dht.fullyBootstrapped()])
  const silent = { host: '127.0.0.1', port: gone.dht.address().port }
  await gone.dht.suspend()
  swarm.dht.addNode(silent)
  const listening = swarm.listen()
  await until(() => {
    fields.skipSilentNodes(swarm)
    return fields.registrationsOf(swarm)?.length === 3
  })
  await listening
  t.ok(swarm.dht.stats.requests.retries > 0, 'the node was asked')
  t.is(swarm.dht.stats.requests.timeouts, 0, 'and not waited for')
  await gone.dht.resume()
})

test('a node and the own address are forgotten, and the address is learned again', async (t) => {
  const [swarm] = await setUp(t)
  const { dht } = swarm
  await dht.fullyBootstrapped()
  const [node, ...others] = dht.toArray()
  const ping = dht.ping(node)
  fields.forgetNode(swarm, node)
  t.alike(dht.toArray(), others)
  await t.exception(ping, /destroyed/i)

  fields.forgetAddress(swarm)
  t.alike([dht.host, dht.firewalled], [null, true])
  await Promise.all(others.map((other) => dht.ping(other)))
  t.is(dht.host, '127.0.0.1')
  fields.testFirewall(swarm)
  await until(() => !dht.firewalled, 'the test of the firewall')
})
