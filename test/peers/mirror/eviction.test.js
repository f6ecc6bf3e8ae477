import b4a from 'b4a'
import test from 'brittle'
import Hypercore from 'hypercore'
import DHT from 'hyperdht'
import { createSwarm } from '../../../dist/lib/adapters/transport/hyperswarm.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { startMirror } from '../../../dist/lib/servers/start-mirror.js'
import { failure, tmp, until } from '../../helpers/index.js'
import { copyOver, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const WAIT = { timeout: 40_000 }

async function start(t, net, dir, maxBytes) {
  const mirror = await startMirror(dir, { bootstrap: net.bootstrap, maxBytes })
  t.teardown(() => mirror.close(), { order: -1 })
  return mirror
}

/** Resolves when a subscriber is given a status that passes the test. */
async function told(room, passes) {
  let last
  const listen = async () => {
    for await (last of room.sync.subscribe()) if (passes(last)) return
  }
  await Promise.all([listen(), until(() => last && passes(last), passes.name, WAIT.timeout)])
}

const isFull = ({ state, problem }) => problem === 'mirror-full' && state !== 'sending'
const isWell = ({ state, problem }) => problem === null && state === 'synchronized'

/** Closes Alice, and opens her room on a new device that has only the mirror to ask. */
async function recover(net, alice, id, options) {
  const phrase = alice.seed.get()
  await alice.sync.flushed(WAIT)
  await alice.close()
  const fresh = await net.peer(null, options)
  await fresh.recover(phrase, WAIT)
  return fresh.rooms.open(id)
}

test('a mirror with no room for a log says so, and gets it again once it has', async (t) => {
  const net = await testnet(t)
  const dir = await tmp(t)
  const small = await start(t, net, dir, 60_000)
  const options = { mirrors: [small.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  await alice.sync.flushed(WAIT)
  for (let i = 0; i < 12; i++) {
    await room.settings.set(`page ${i}`, b4a.toString(randomBytes(5000), 'hex'))
  }
  await told(room, isFull)
  await room.settings.set('last', 'word')
  const error = await failure(room.sync.flushed({ timeout: 500 }))
  t.alike([error.code, error.details.problem], ['TIMEOUT', 'mirror-full'])

  await small.close()
  await start(t, net, dir)
  await told(room, isWell)
  const again = await recover(net, alice, room.id, options)
  await again.sync.waitFor('synchronized', WAIT)
  t.is((await again.settings.list()).length, 13)
})

test('a file that does not fit is reported, and arrives later', async (t) => {
  const net = await testnet(t)
  const dir = await tmp(t)
  const small = await start(t, net, dir, 500_000)
  const options = { mirrors: [small.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  const note = await room.files.save(b4a.from('small'))
  await alice.sync.flushed(WAIT)
  const film = randomBytes(8_000_000)
  const file = await room.files.save(film)
  await told(room, isFull)
  const error = await failure(room.sync.flushed({ timeout: 500 }))
  t.alike([error.code, error.details.problem], ['TIMEOUT', 'mirror-full'])
  const [connection] = room.space.replication.mirroring.connections
  t.ok(connection.rawStream.bytesTransmitted < film.length, 'the mirror stopped fetching it')
  await room.files.clear(note)
  t.is(b4a.toString(await room.files.get(note, WAIT)), 'small', 'and evicted no other for it')

  await small.close()
  await start(t, net, dir)
  await told(room, isWell)
  const again = await recover(net, alice, room.id, options)
  t.ok(b4a.equals(await again.files.get(file, WAIT), film))
})

test('an evicted log comes back in place of files', async (t) => {
  const net = await testnet(t)
  const dir = await tmp(t)
  const tiny = await start(t, net, dir, 30_000)
  const options = { mirrors: [tiny.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  for (let i = 0; i < 8; i++) {
    await room.settings.set(`page ${i}`, b4a.toString(randomBytes(5000), 'hex'))
  }
  await told(room, isFull)
  await net.disconnect(alice)
  await tiny.close()

  await start(t, net, dir, 1_000_000)
  const bob = await net.peer(null, options)
  await (await bob.rooms.create()).files.save(randomBytes(950_000))
  await bob.sync.flushed(WAIT)
  await bob.close()
  await net.connect(alice)
  await told(room, isWell)
  const again = await recover(net, alice, room.id, options)
  await again.sync.waitFor('synchronized', WAIT)
  t.is((await again.settings.list()).length, 8)
})

test('a plain blind-peer takes a file and evicts it later, and the room notices', async (t) => {
  const net = await testnet(t)
  const { default: BlindPeer } = await import('blind-peer')
  // Loading it changes how every core in this process asks for blocks.
  Hypercore.enable(0)
  const swarm = createSwarm({ seed: randomBytes(32), bootstrap: net.bootstrap })
  swarm.on('connection', (connection) => connection.on('error', () => {}))
  const plain = new BlindPeer(await tmp(t), { swarm, maxBytes: 100_000 })
  t.teardown(() => swarm.destroy().then(() => plain.close()), { order: -1 })
  await plain.listen()
  const alice = await net.peer(null, { mirrors: [plain.publicKey] })
  const room = await alice.rooms.create()
  await alice.sync.flushed(WAIT)
  const file = await room.files.save(randomBytes(200_000))
  await told(room, isFull)
  t.is((await failure(room.sync.flushed({ timeout: 500 }))).details.problem, 'mirror-full')

  await room.files.clear(file)
  await room.sync.flushed(WAIT)
  await told(room, isWell)
})

test('a mirror restored from a backup gets the logs and all the files that it lost', async (t) => {
  const net = await testnet(t)
  const [dir, backup] = [await tmp(t), await tmp(t)]
  await (await start(t, net, dir)).close()
  copyOver(dir, backup)
  const mirror = await start(t, net, dir)
  const options = { mirrors: [mirror.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  // More than one check looks for.
  const files = await room.files.save(Array.from({ length: 70 }, () => [randomBytes(100)]))
  await alice.sync.flushed(WAIT)
  await mirror.close()
  await until(() => room.sync.status().peers === 0, 'the mirror to be gone')

  await start(t, net, backup)
  await told(room, isWell)
  const { uploads } = room.space.replication.mirroring
  await until(async () => (await uploads.saved()).length === 0, 'the check')
  const again = await recover(net, alice, room.id, options)
  const sizes = await Promise.all(files.map(async (f) => (await again.files.get(f, WAIT)).length))
  t.alike(sizes, Array(70).fill(100))
})

test('a mirror that accepts and closes is tried again only after a pause', async (t) => {
  const net = await testnet(t)
  const node = new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1', firewalled: false })
  t.teardown(() => node.destroy(), { order: -1 })
  const times = []
  const server = node.createServer((connection) => {
    times.push(Date.now())
    connection.on('error', () => {})
    setTimeout(() => connection.destroy(), 10)
  })
  await server.listen()
  await net.peer(null, { mirrors: [server.publicKey] })
  await until(() => times.length >= 4, 'four connections')
  t.ok(times[3] - times[0] >= 2900, `three pauses took ${times[3] - times[0]} ms`)
})
