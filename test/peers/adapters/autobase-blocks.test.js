// Each use of a private module in lib/adapters/private/autobase-blocks.ts, against what Hypercore
// and Autobase do through their public calls.
import test from 'brittle'
import Corestore from 'corestore'
import fc from 'fast-check'
import wireMessages from 'hypercore/lib/messages.js'
import { createBase } from '../../../dist/lib/adapters/autobase.js'
import { coreKeyOf, manifestOf } from '../../../dist/lib/adapters/corestore.js'
import {
  openBlockProof,
  proveBlock,
  treeHashOf
} from '../../../dist/lib/adapters/private/autobase-blocks.js'
import { alloc, concat, equals, fromUtf8 } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { decode, encode } from '../../../dist/lib/base/encoding.js'
import { damaged } from '../../helpers/damaged.js'
import { tmp } from '../../helpers/index.js'
import { newPair } from '../../helpers/ledger.js'

const VALUES = Array.from({ length: 7 }, (_, i) => fromUtf8(`node ${i}`))

/** A real Autobase with those values, of which the last is optimistic, and its writer's raw core. */
async function written(t) {
  const keyPair = newPair()
  const space = { key: coreKeyOf(keyPair.publicKey), outerKey: randomBytes(32) }
  const store = new Corestore(await tmp(t), { manifestVersion: 2 })
  const core = store.get({ manifest: manifestOf(keyPair.publicKey), keyPair })
  await core.ready()
  const apply = async () => {}
  const base = createBase(store.session(), {
    ...space,
    discoveryKey: core.discoveryKey,
    keyPair,
    apply
  })
  t.teardown(() => base.close().then(() => store.close()))
  await base.ready()
  for (const value of VALUES) await base.append(value, { optimistic: value === VALUES.at(-1) })
  const open = (bytes, trusted = false) => openBlockProof(space, core.key, bytes, trusted)
  return { space, store, base, core, open }
}

function changed(bytes, change) {
  const proof = decode(wireMessages.wire.data, bytes)
  change(proof)
  return encode(wireMessages.wire.data, proof)
}

test('each proof opens to the node that Autobase reads', async (t) => {
  const { base, core, open } = await written(t)
  t.ok(core.length >= VALUES.length)
  for (let index = 0; index < core.length; index++) {
    const { node, optimistic } = await base.local.get(index)
    const proof = await proveBlock(core, index)
    const expected = { ...node, length: index + 1, optimistic }
    t.alike([await open(proof), await open(proof, true)], [expected, expected])
  }
  t.is(await proveBlock(core, core.length), null, 'past the end')
  const last = await open(await proveBlock(core, core.length - 1))
  t.alike([last.value, last.optimistic], [VALUES.at(-1), true])
})

test('a proof holds for one block of one core', async (t) => {
  const { space, store, core, open } = await written(t)
  const proof = await proveBlock(core, 2)
  const other = store.get({ keyPair: newPair() })
  await other.append(await Promise.all(VALUES.map((_, i) => core.get(i))))
  const copied = await proveBlock(other, 2)
  const next = await core.get(3)
  const real = decode(wireMessages.wire.data, proof)
  const forgeries = {
    'another block': changed(proof, ({ block }) => (block.value = next)),
    'another place': changed(proof, ({ block }) => (block.index = 3)),
    'another fork': changed(proof, (one) => (one.fork = 1)),
    'no manifest': changed(proof, (one) => (one.manifest = null)),
    'no signature': changed(proof, (one) => (one.upgrade = null)),
    'another signer': copied,
    'another signer with this manifest': changed(copied, (one) => (one.manifest = real.manifest)),
    padding: concat([proof, alloc(64 * 1024)])
  }
  // The roots and their signature are real, and the block does not lead to any of them.
  const { upgrade } = await core.proof({ upgrade: { start: 0, length: core.length } })
  const { value } = real.block
  forgeries['a loose block'] = changed(proof, (one) =>
    Object.assign(one, { upgrade, block: { index: 2, value, nodes: [] } })
  )
  t.ok(await open(forgeries['a loose block'], true), 'the loose block would be a node')
  t.ok(await open(changed(proof, () => {})))
  for (const [name, bytes] of Object.entries(forgeries)) t.is(await open(bytes), null, name)
  t.is(await openBlockProof(space, other.key, proof, false), null, 'another key')
})

test('a damaged proof never throws, and never opens to another node', async (t) => {
  const { core, open } = await written(t)
  const proof = await proveBlock(core, 4)
  const real = await open(proof)
  const isHarmless = async (bytes) => {
    const node = await open(bytes)
    return node === null || (node.length === real.length && equals(node.value, real.value))
  }
  await fc.assert(fc.asyncProperty(damaged(proof), isHarmless), {
    numRuns: 1000,
    endOnFailure: true
  })
  t.pass()
})

test('a signed block that is no node, or names another outer key, opens to nothing', async (t) => {
  const { core, open } = await written(t)
  const rekeyed = Uint8Array.from(await core.get(1))
  rekeyed[4] = 1
  for (const block of [alloc(0), alloc(40), rekeyed]) {
    await core.append(block)
    t.is(await open(await proveBlock(core, core.length - 1)), null)
  }
})

test('a writer who has cut its core back cannot keep volume 0 from closing', async (t) => {
  const { base, core, open } = await written(t)
  await base.close()
  await core.truncate(3)
  t.is(core.fork, 1)
  t.is((await open(await proveBlock(core, 2)))?.length, 3)
})

test('a tree hash is that of a core with those blocks', async (t) => {
  const store = new Corestore(await tmp(t))
  t.teardown(() => store.close())
  const [core, blocks] = [store.get({ name: 'blocks' }), []]
  for (let i = 0; i < 9; i++) {
    blocks.push(randomBytes(10 * i))
    await core.append(blocks.at(-1))
    t.alike(treeHashOf(blocks), await core.treeHash())
  }
})
