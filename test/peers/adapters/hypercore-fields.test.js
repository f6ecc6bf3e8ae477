// A core knows a length whose blocks nobody has. A peer with a shorter copy has some that it lacks.
import test from 'brittle'
import Hypercore from 'hypercore'
import { proveBlock } from '../../../dist/lib/adapters/private/autobase-blocks.js'
import {
  clearBlocks,
  setFetching,
  sharedCoreOf
} from '../../../dist/lib/adapters/private/hypercore-fields.js'
import { takeFromShorterPeers } from '../../../dist/lib/adapters/private/hypercore-shortening.js'
import { failure, tmp, until } from '../../helpers/index.js'

test.configure({ timeout: 60_000 })

async function open(t, ...args) {
  const core = new Hypercore(await tmp(t), ...args)
  t.teardown(() => core.close())
  await core.ready()
  return core
}

function connect(one, other) {
  const streams = [one.replicate(true), other.replicate(false)]
  streams[0].pipe(streams[1]).pipe(streams[0])
  for (const stream of streams) stream.on('error', () => {})
  return async () => {
    for (const stream of streams) stream.destroy()
    await until(() => one.peers.length + other.peers.length === 0, 'the end of a connection')
  }
}

async function grow(writer, length, text = 'block') {
  while (writer.length < length) await writer.append(`${text} ${writer.length}`)
}

/** `copy` learns the length of `writer`, and fetches the blocks before `end`. */
async function fetch(copy, writer, end) {
  const hangUp = connect(copy, writer)
  await until(() => copy.length === writer.length, 'the length')
  await copy.download({ start: 0, end }).done()
  await hangUp()
}

for (const isPatched of [true, false]) {
  const title = isPatched
    ? 'a block that comes after earlier ones were erased can be proven'
    : 'needed: clearing takes hashes that its proof needs'
  test(title, async (t) => {
    const writer = await open(t)
    const copy = await open(t, writer.key)
    for (const length of [10, 16]) {
      await grow(writer, length)
      await fetch(copy, writer, 8)
    }
    await (isPatched ? clearBlocks(copy, 8) : copy.clear(0, 8))
    const hangUp = connect(copy, writer)
    await copy.get(8)
    await hangUp()
    t.absent(await copy.has(7))
    if (isPatched) t.ok(await proveBlock(copy, 8))
    else t.is((await failure(proveBlock(copy, 8))).code, 'INVALID_OPERATION')
  })
}

/** `stuck` has 3 blocks and knows of 40. `shorter` has 11. */
async function story(t) {
  const writer = await open(t)
  const [stuck, shorter] = [await open(t, writer.key), await open(t, writer.key)]
  await grow(writer, 3)
  await fetch(stuck, writer, 3)
  await grow(writer, 11)
  await fetch(shorter, writer, 11)
  await grow(writer, 40)
  await fetch(stuck, writer, 3)
  stuck.download({ start: 0, end: -1 })
  return { writer, stuck, shorter }
}

/** Counts the proofs that `core` sends for a shorter length, after `change` has had each. */
async function proofsOf(core, change = () => {}) {
  const { wireData } = await until(() => core.peers[0], 'a peer')
  const { send } = wireData
  const sent = []
  wireData.send = (proof) => {
    if (proof.request === 2 ** 31) sent.push(change(proof))
    return send.call(wireData, proof)
  }
  return sent
}

test('a core takes what a shorter peer has, and the rest when the writer is back', async (t) => {
  const [{ writer, stuck, shorter }, plain] = [await story(t), await story(t)]
  connect(plain.stuck, plain.shorter)
  takeFromShorterPeers(sharedCoreOf(stuck))
  connect(stuck, shorter)
  await until(() => stuck.contiguousLength === 11, 'the blocks')
  t.is(String(await stuck.get(10)), 'block 10')
  t.is(plain.stuck.contiguousLength, 3, 'needed: Hypercore does not do so by itself')

  connect(stuck, writer)
  await until(() => stuck.contiguousLength === 40, 'the rest')
  t.alike([stuck.fork, await stuck.treeHash()], [0, await writer.treeHash()])
})

test('a block is proven while its core is taken back to a shorter length', async (t) => {
  const { stuck, shorter } = await story(t)
  takeFromShorterPeers(sharedCoreOf(stuck))
  const { state } = sharedCoreOf(stuck)
  const [flush, proofs] = [state.flush.bind(state), []]
  // The hashes leave the disk a moment before the core shows its new length.
  state.flush = async () => {
    const result = await flush()
    proofs.push(proveBlock(stuck, 0).catch((error) => error))
    await stuck.get(0)
    return result
  }
  connect(stuck, shorter)
  await until(() => stuck.contiguousLength === 11, 'the blocks')
  t.ok(proofs.length >= 2)
  t.alike(
    (await Promise.all(proofs)).filter((proof) => !(proof instanceof Uint8Array)),
    []
  )
})

const flipped = (bytes) =>
  Buffer.from(bytes).fill(bytes.at(-9) ^ 1, bytes.length - 9, bytes.length - 8)
const FORGERIES = {
  signature: ({ upgrade }) => (upgrade.signature = flipped(upgrade.signature)),
  block: ({ block }) => (block.value = Buffer.from('forged')),
  node: ({ block }) => (block.nodes[0] = { ...block.nodes[0], hash: Buffer.alloc(32, 1) }),
  'block beside the roots': (proof, honest) => {
    proof.block = { index: 3, value: Buffer.from('forged'), nodes: [] }
    proof.upgrade.nodes = honest.state.roots
  }
}

test('a forged proof is refused', async (t) => {
  const refuses = async ([part, forge]) => {
    const { stuck, shorter } = await story(t)
    takeFromShorterPeers(sharedCoreOf(stuck))
    const hangUp = connect(stuck, shorter)
    const sent = await proofsOf(shorter, (proof) => forge(proof, shorter))
    await until(() => sent.length >= 2 || stuck.length < 40, 'a second try')
    t.alike([stuck.length, stuck.contiguousLength], [40, 3], part)

    await hangUp()
    connect(stuck, shorter)
    await until(() => stuck.contiguousLength === 11, 'an honest proof')
  }
  await Promise.all(Object.entries(FORGERIES).map(refuses))
})

test('a shorter copy of another history is refused, though the writer has signed it', async (t) => {
  const { writer, stuck } = await story(t)
  const fork = await open(t, { keyPair: writer.keyPair })
  t.alike(fork.key, writer.key)
  await grow(fork, 11, 'other')
  takeFromShorterPeers(sharedCoreOf(stuck))
  connect(stuck, fork)
  const sent = await proofsOf(fork)
  await until(() => sent.length >= 2 || stuck.length < 40, 'a second try')
  t.alike([stuck.length, stuck.contiguousLength, String(await stuck.get(2))], [40, 3, 'block 2'])
})

test('a core fetches while any session wants it to, and serves in any case', async (t) => {
  const writer = await open(t)
  const [copy, next] = [await open(t, writer.key), await open(t, writer.key)]
  const session = copy.session()
  await session.ready()
  setFetching(session, true)
  setFetching(copy, false)
  copy.download({ start: 0, end: -1 })
  connect(copy, writer)
  await grow(writer, 2)
  await until(() => copy.contiguousLength === 2, 'the blocks')

  await session.close()
  await grow(writer, 4)
  await until(() => copy.peers[0].remoteContiguousLength === 4, 'the news')
  connect(next, copy)
  t.is(String(await next.get(1)), 'block 1')
  t.is(copy.length, 2)
  setFetching(copy, true)
  await until(() => copy.contiguousLength === 4, 'the rest')
})

/** `core` and `plain` have 3 blocks of 40. After `meet` they reach the writer only through `between`. */
async function relayed(t) {
  const writer = await open(t)
  const [core, plain, between] = await Promise.all([1, 2, 3].map(() => open(t, writer.key)))
  await grow(writer, 3)
  for (const one of [core, plain]) await fetch(one, writer, 3)
  await grow(writer, 40)
  const meet = async () => {
    takeFromShorterPeers(sharedCoreOf(core))
    for (const one of [core, plain]) {
      one.download({ start: 0, end: -1 })
      connect(one, between)
    }
    const isAnswered = (peer) => peer.remoteLength === 3 && peer.syncsProcessing === 0
    await until(() => between.peers.filter(isAnswered).length === 2, 'the answers')
    connect(between, writer)
  }
  return { writer, core, plain, between, meet }
}

test('a core takes the blocks of a peer that had only their length when the two met', async (t) => {
  const { writer, core, plain, between, meet } = await relayed(t)
  await fetch(between, writer, 0)
  await meet()
  between.download({ start: 0, end: 40 })
  await until(() => core.contiguousLength === 40, 'the blocks')
  t.is(plain.length, 3, 'needed: Hypercore does not ask again by itself')
})

for (const isLevel of [false, true]) {
  const title = 'and of one that has overtaken it since, and never told of its length'
  test(`${title}${isLevel ? ', which the core then got elsewhere' : ''}`, async (t) => {
    const { writer, core, plain, between, meet } = await relayed(t)
    // So that it does not take their length first.
    sharedCoreOf(between).replicator._shouldUpgrade = (peer) =>
      peer.remoteLength === 40 && between.length < 40
    await meet()
    await until(() => between.length === 40, 'the length')
    if (isLevel) {
      const proof = await writer.proof({ upgrade: { start: 3, length: 37 } })
      for (const one of [core, plain]) await one.applyProof(proof)
      await until(() => between.peers.every((peer) => peer.remoteLength === 40), 'their lengths')
    }
    between.download({ start: 0, end: 40 })
    await until(() => core.contiguousLength === 40, 'the blocks')
    t.is(plain.contiguousLength, 3, 'needed')
  })
}
