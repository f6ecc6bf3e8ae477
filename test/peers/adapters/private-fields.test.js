// What lib/adapters/private assumes of the packages other than Autobase. When a "needed"
// assertion fails after an upgrade, the package has mended that fault and our reach can go.
import BlindPeering from 'blind-peering'
import core from 'blind-pairing-core'
import test from 'brittle'
import Corestore from 'corestore'
import DHT from 'hyperdht'
import {
  namespaceOf,
  purgeCore,
  rootOf,
  storageOf
} from '../../../dist/lib/adapters/private/corestore-fields.js'
import {
  candidateRequest,
  inviteKeys,
  memberRequest
} from '../../../dist/lib/adapters/transport/blind-pairing.js'
import { createPeering } from '../../../dist/lib/adapters/transport/blind-peering.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { Database } from '../../../dist/lib/store/database.js'
import { tmp, until } from '../../helpers/index.js'

async function open(t) {
  const store = new Corestore(await tmp(t))
  t.teardown(() => store.close())
  await store.ready()
  return store
}

test('the namespaces of a Corestore differ, and share its root and storage', async (t) => {
  const store = await open(t)
  const [one, same, inner] = [
    store.namespace('a'),
    store.namespace('a'),
    store.namespace('a').namespace('b')
  ]
  t.alike(namespaceOf(one), namespaceOf(same))
  t.unlike(namespaceOf(one), namespaceOf(inner))
  t.ok(
    [store, one, inner].every(
      (each) => rootOf(each) === store && storageOf(each) === storageOf(store)
    )
  )
})

test("Corestore leaves RocksDB's default column family empty", async (t) => {
  const store = await open(t)
  await store.get({ name: 'core' }).append(randomBytes(10))
  const count = async (family) => {
    const keys = []
    for await (const { key } of family.iterator({})) keys.push(key)
    return keys.length
  }
  t.is(await count(storageOf(store).rocks), 0)
  t.ok((await count(storageOf(store).db)) > 0)
})

test('the storage denies having a core from the moment that its purge starts', async (t) => {
  const store = await open(t)
  const doomed = store.get({ name: 'core' })
  await doomed.append(randomBytes(10))
  const has = () => storageOf(store).hasCore(doomed.discoveryKey)
  let during = null
  const purge = doomed.purge.bind(doomed)
  doomed.purge = async () => {
    during = await has()
    await purge()
  }
  t.ok(await has())
  await purgeCore(store, doomed)
  t.alike([during, await has()], [false, false])
})

test("it also denies that to a peer who asked just before the store's first purge", async (t) => {
  const { store } = await Database.of(await open(t))
  const doomed = store.get({ name: 'core' })
  await doomed.append(randomBytes(10))
  const answer = storageOf(store).hasCore(doomed.discoveryKey)
  await purgeCore(store, doomed)
  t.is(await answer, false)
})

test('a core that is opened during its purge waits, and is then empty', async (t) => {
  const store = await open(t)
  const doomed = store.get({ name: 'core' })
  await doomed.append(randomBytes(10))
  const storage = storageOf(store)
  const deleteCore = storage.deleteCore.bind(storage)
  let again = null
  storage.deleteCore = async (pointer) => {
    again = store.get({ key: doomed.key })
    // Long enough for it to find the pointer of what is about to go.
    for (let i = 0; i < 3; i++) await storage.getAuth(doomed.discoveryKey)
    await deleteCore(pointer)
  }
  await purgeCore(store, doomed)
  await again.ready()
  t.is(again.length, 0)
  await again.close()
})

/** Closes a core after it asked a peer, and before the answer. Gives the error of the connection. */
async function answerLate(t, store) {
  const other = await open(t)
  const [source, next] = ['source', 'next'].map((name) => other.get({ name }))
  for (const each of [source, next]) await each.append(randomBytes(10))
  const session = store.get({ key: source.key })
  await session.ready()

  const [near, far] = [store.replicate(true), other.replicate(false)]
  let held = null
  let broken = null
  near.on('error', (error) => (broken = error)).on('data', (data) => far.write(data))
  far.on('error', () => {}).on('data', (data) => (held ? held.push(data) : near.write(data)))
  await near.noiseStream.opened
  held = []
  await until(() => source.peers.length > 0, 'the peer to answer')
  const { core: inner } = session
  await session.close()
  // As Corestore does to a core that is idle.
  await inner.close()
  for (const data of held) near.write(data)
  held = null

  const copy = store.get({ key: next.key })
  copy.download()
  await until(() => broken || copy.contiguousLength > 0, 'another core to arrive')
  const outcome = broken
  for (const stream of [near, far]) stream.destroy()
  return outcome
}

test('a connection outlives a core that closed before the peer answered', async (t) => {
  const { store } = await Database.of(await open(t))
  t.is(await answerLate(t, store), null)
  t.is((await answerLate(t, await open(t)))?.message, 'RocksDB session is closed', 'needed')
})

test('a pairing request carries the id that we give its invite', (t) => {
  const invite = { seed: randomBytes(32), discoveryKey: randomBytes(32) }
  const idIn = (request) => memberRequest(request.encode()).inviteId
  t.alike(idIn(candidateRequest(invite, randomBytes(8))), inviteKeys(invite).id)
  t.unlike(idIn(new core.CandidateRequest(invite, randomBytes(8))), inviteKeys(invite).id, 'needed')
})

test("a mirror's client keeps the key pair that it is given", async (t) => {
  const dht = new DHT({ bootstrap: [], host: '127.0.0.1' })
  const options = { keyPair: DHT.keyPair() }
  const store = await open(t)
  const [ours, plain] = [createPeering(dht, store, options), new BlindPeering(dht, store, options)]
  t.is(ours.keyPair, options.keyPair)
  t.is(plain.keyPair, undefined, 'needed')
  await Promise.all([ours.close(), plain.close()])
  await dht.destroy()
})
