import test from 'brittle'
import { isRefused } from '../../../dist/lib/adapters/private/swarm-adoption.js'
import { createSwarm, destroySwarm } from '../../../dist/lib/adapters/transport/hyperswarm.js'
import { createUdxSocket, createUdxStream } from '../../../dist/lib/adapters/transport/udx.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { LanConnections } from '../../../dist/lib/network/lan/lan-connections.js'
import { until } from '../../helpers/index.js'
import { testnet } from '../../helpers/storage.js'

function device(t, { bootstrap }) {
  const swarm = createSwarm({ seed: randomBytes(32), bootstrap })
  const socket = createUdxSocket(swarm)
  const connections = new LanConnections(swarm, () => {})
  const seen = []
  socket.bind(0, '127.0.0.1')
  swarm.on('connection', (connection) => seen.push(connection.on('error', () => {})))
  t.teardown(() => Promise.all([destroySwarm(swarm), socket.close()]), { order: -1 })
  const { publicKey } = swarm.keyPair
  return { swarm, socket, connections, seen, publicKey, stream: createUdxStream(swarm) }
}

test('a connection made outside a swarm replaces its own to that peer', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [device(t, net), device(t, net)]
  await alice.swarm.listen()
  bob.swarm.joinPeer(alice.publicKey)
  await until(() => alice.seen.length === 1 && bob.seen.length === 1, 'the DHT')
  t.alike(
    [isRefused(bob.swarm, bob.publicKey), isRefused(bob.swarm, alice.publicKey)],
    [true, false]
  )
  bob.swarm.leavePeer(alice.publicKey)

  for (const [own, { socket, stream, publicKey }] of [
    [alice, bob],
    [bob, alice]
  ]) {
    own.connections.connect(own.socket, own.stream, socket.address(), {
      publicKey,
      streamId: stream.id
    })
  }
  for (const { swarm, seen, connections } of [alice, bob]) {
    await until(() => seen.length === 2 && seen[0].destroyed && swarm.connections.size === 1)
    t.ok(swarm.connections.has(seen[1]) && connections.has(seen[1]))
  }
  await bob.swarm.suspend()
  t.ok(bob.seen[1].destroyed, 'the swarm ends it like any other')
})
