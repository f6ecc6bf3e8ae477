import b4a from 'b4a'
import BlindRelay from 'blind-relay'
import test from 'brittle'
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import { Cero } from 'cero'
import { failure, until } from '../../helpers/index.js'
import { shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 180_000 })

const WAIT = { timeout: 60_000 }
const LONG = 60_000

const dhtOn = (net) => new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1', firewalled: false })

test('suspend and resume 20 times while a peer writes, once in the middle of a join', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const [alice, bob] = await Promise.all([net.peer(null, options), net.peer(null, options)])
  const room = await alice.rooms.create()
  let suspending = null
  let joined = false
  const joining = bob.rooms.pair((await room.invites.create()).invite, {
    onProgress: ({ stage }) => void (stage === 'admitted' && (suspending = bob.suspend()))
  })
  joining.then(() => (joined = true), t.fail)
  await until(() => suspending !== null, 'the admission', LONG)
  await suspending
  await room.settings.set('turn', 0)
  t.absent(joined, 'the join waits')
  await bob.resume()
  const bobs = await joining

  for (let turn = 1; turn < 20; turn++) {
    await bob.suspend()
    t.alike([bobs.sync.state, bobs.sync.status().peers], ['disconnected', 0])
    await room.settings.set('turn', turn)
    await bobs.incCounter('offline')
    await bob.resume()
    await until(async () => (await bobs.settings.get('turn')) === turn, `turn ${turn}`, LONG)
  }
  await net.settle()
  t.is(await room.getCounter('offline'), 19)
  t.is(bobs.sync.status().peers, 2, 'Alice and the mirror')
})

test('calls that overlap end as the last one says, and closing ends them all', async (t) => {
  const net = await testnet(t)
  const { alice, bob, room, bobs } = await shared(net)
  await Promise.all([bob.suspend(), bob.resume(), bob.suspend(), bob.suspend()])
  t.is(bobs.sync.state, 'disconnected')
  const made = await bob.rooms.create({ name: 'Made while suspended' })
  const { invite } = await made.invites.create()
  await room.settings.set('topic', 'news')
  await Promise.all([bob.resume(), bob.suspend(), bob.resume(), bob.resume()])
  await until(() => bobs.settings.get('topic'), 'the news', LONG)
  t.is((await alice.rooms.pair(invite, WAIT)).id, made.id)

  await alice.suspend()
  await Promise.all([alice.close(), Promise.allSettled([bob.suspend(), bob.close()])])
  t.is((await failure(alice.resume())).code, 'CLOSED')
})

test('two peers that start in the same moment find each other', async (t) => {
  const net = await testnet(t)
  const { alice, bob, room } = await shared(net)
  let peers = [alice, bob]
  for (let round = 1; round <= 5; round++) {
    await Promise.all(peers.map((peer) => peer.close()))
    peers = await Promise.all(peers.map(({ dir }) => net.peer(null, { dir })))
    const [ours, theirs] = await Promise.all(peers.map((peer) => peer.rooms.open(room.id)))
    await ours.incCounter('rounds')
    await ours.sync.flushed(WAIT)
    await until(async () => (await theirs.getCounter('rounds')) === round, 'the write', LONG)
    t.is(theirs.sync.status().peers, 1)
  }
})

test("the caller's own swarm carries peers and mirrors, and stays the caller's", async (t) => {
  const net = await testnet(t)
  const swarm = new Hyperswarm({ dht: dhtOn(net) })
  t.teardown(() => swarm.destroy(), { order: -1 })
  const listeners = swarm.listenerCount('connection')
  const options = { swarm, mirrors: [(await net.mirror()).key] }
  const [alice, bob] = await Promise.all([net.peer(null, options), net.peer()])
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await net.settle()
  t.alike([swarm.connections.size, room.sync.status().peers], [1, 2])

  await alice.suspend()
  t.alike([swarm.suspended, room.sync.status().peers], [false, 1], 'only the mirror is let go')
  await alice.close()
  t.alike([swarm.destroyed, swarm.listenerCount('connection')], [false, listeners])
  await until(() => [...swarm.topics()].length === 0, 'the topics to be left')
  await until(() => bobs.sync.status().peers === 0, 'Bob to notice')

  const [connection] = swarm.connections
  const again = await net.peer(null, { swarm, dir: alice.dir })
  await bobs.settings.set('topic', 'again')
  const reopened = await again.rooms.open(room.id)
  await until(() => reopened.settings.get('topic'), 'the write', LONG)
  const carol = await bob.rooms.create()
  t.is((await again.rooms.pair((await carol.invites.create()).invite, WAIT)).id, carol.id)
  t.ok(swarm.connections.has(connection), 'over the connection that was there already')
})

test('relayThrough brings in the relay', async (t) => {
  const net = await testnet(t)
  const dht = dhtOn(net)
  const relay = new BlindRelay.Server({
    createStream: (options) => dht.createRawStream({ ...options, framed: true })
  })
  const callers = new Set()
  const server = dht.createServer((socket) => {
    callers.add(b4a.toString(socket.remotePublicKey, 'hex'))
    relay.accept(socket, { id: socket.remotePublicKey }).on('error', () => {})
  })
  t.teardown(() => dht.destroy(), { order: -1 })
  await server.listen()

  // Hyperswarm turns to a key only when it must, and to a function every time.
  const options = { relayThrough: () => server.publicKey }
  const [alice, bob] = await Promise.all([net.peer(null, options), net.peer(null, options)])
  const room = await alice.rooms.create()
  await room.settings.set('topic', 'relayed')
  const bobs = await bob.rooms.pair((await room.invites.create()).invite, WAIT)
  t.is(await bobs.settings.get('topic'), 'relayed')
  await until(() => callers.size > 0, 'a call to the relay')
})

test('bad network options are refused at once', async (t) => {
  for (const [field, values] of Object.entries({
    relayThrough: ['key', b4a.alloc(31), [], [b4a.alloc(32), 'key']],
    bootstrap: ['127.0.0.1:1', ['127.0.0.1'], ['127.0.0.1:70000'], [{ host: '127.0.0.1' }]],
    swarm: [{}, true]
  })) {
    for (const value of values) {
      const options = { replicate: false, [field]: value }
      const error = await failure(() => new Cero('unused', null, options))
      t.alike([error.code, error.details.field], ['INVALID_ARGUMENT', field])
    }
  }
})
