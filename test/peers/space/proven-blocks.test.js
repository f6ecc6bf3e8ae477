// The blocks that a join sends unasked.
import test from 'brittle'
import { coreKeyOf, manifestOf } from '../../../dist/lib/adapters/corestore.js'
import { storeBlockProof } from '../../../dist/lib/adapters/private/autobase-blocks.js'
import { upgradeInTurns } from '../../../dist/lib/adapters/private/hypercore-upgrades.js'
import { fromUtf8, toId, toUtf8 } from '../../../dist/lib/base/bytes.js'
import { randomBytes, signingKeyPair } from '../../../dist/lib/base/crypto.js'
import { proveBlocks, storeBlocks } from '../../../dist/lib/space/log/proven-blocks.js'
import { corestore, story } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'

async function coreWith(store, texts) {
  const keyPair = signingKeyPair(randomBytes(32))
  const core = store.get({ keyPair, manifest: manifestOf(keyPair.publicKey) })
  await core.append(texts.map((text) => fromUtf8(text)))
  return coreKeyOf(keyPair.publicKey)
}

test('blocks are stored as far as their proofs hold, and only if they are few', async (t) => {
  const [from, to] = [await corestore(t), await corestore(t)]
  const texts = ['first block', 'second block', 'third block']
  const keys = [await coreWith(from, texts), await coreWith(from, texts)]
  const blocks = await proveBlocks(from, keys)
  const [one, other] = blocks
  const changed = Uint8Array.from(one.proofs[1])
  changed[Buffer.from(changed).indexOf('second')] ^= 1
  const lengths = async (given) => (await storeBlocks(to, given)).map(({ length }) => length)

  t.alike(await lengths([{ ...one, proofs: other.proofs }]), [], 'the proofs of another core')
  t.alike(await lengths([{ ...one, proofs: [randomBytes(200)] }]), [], 'garbage')
  t.alike(await lengths([{ ...one, proofs: one.proofs.with(1, changed) }]), [1], 'a changed block')
  t.alike(await lengths([{ ...other, proofs: Array(65).fill(other.proofs[0]) }]), [], 'too many')
  t.alike(await lengths(blocks), [3, 3])
  t.is(toUtf8(await to.get({ key: one.key }).get(1, { wait: false })), texts[1])

  t.alike(await proveBlocks(from, [await coreWith(from, Array(65).fill('x'))]), [])
  t.alike(await proveBlocks(from, [await coreWith(from, ['x'.repeat(200_000)])]), [])
})

test('of two blocks that bring the same length at once, Hypercore needs a patch to note both', async (t) => {
  const from = await corestore(t)
  const [{ key, proofs }] = await proveBlocks(from, [await coreWith(from, ['one', 'two'])])
  for (const [patch, held] of [
    [() => {}, 1],
    [upgradeInTurns, 2]
  ]) {
    const to = await corestore(t)
    patch(to)
    const core = to.get({ key })
    await core.ready()
    await Promise.all(proofs.map((proof) => storeBlockProof(core, proof)))
    t.is(await core.count(0, 2), held)
  }
})

test('a peer whose answer is overtaken by a pushed block is asked again', async (t) => {
  const [from, to] = [await corestore(t), await corestore(t)]
  upgradeInTurns(to)
  const key = await coreWith(from, ['one'])
  const pushed = await proveBlocks(from, [key])
  await from.get({ key }).append([fromUtf8('two'), fromUtf8('three')])
  const core = to.get({ key })
  await core.ready()
  const verify = core.core.verify
  core.core.verify = async (...args) => {
    core.core.verify = verify
    await storeBlocks(to, pushed)
    return verify(...args)
  }
  const streams = [from.replicate(true), to.replicate(false)]
  streams[0].pipe(streams[1]).pipe(streams[0])
  t.teardown(() => streams.forEach((stream) => stream.on('error', () => {}).destroy()))
  core.download({ start: 0, end: -1 })
  await until(() => core.contiguousLength === 3, 'every block')
  t.is(core.core.verify, verify, 'the push came first')
})

test('a join gets a short history with the answer, and sends its seat unasked', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const { log } = rooms[0].space
  const taken = []
  const takeProven = log.takeProven.bind(log)
  log.takeProven = (blocks) => {
    taken.push(toId(blocks[0].key))
    return takeProven(blocks)
  }
  const join = async () => (await net.peer()).rooms.pair((await rooms[0].invites.create()).invite)
  const carol = await join()
  await net.settle()
  t.is(carol.space.options.blocks.length, 2, 'both writers')
  await until(() => taken.includes(carol.space.access.writer), 'her seat')

  await rooms[0].collection('messages').put({ id: 'long', text: 'x'.repeat(200_000) })
  await net.settle()
  const dave = await join()
  t.is(dave.space.options.blocks.length, 0)
  t.ok(await dave.collection('messages').get('long'), 'a longer one is fetched')
})
