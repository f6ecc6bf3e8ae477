// Each patch of Autobase in lib/adapters/private/autobase-patches.ts: what happens without it, and with it.
// When a "needed" test fails after an upgrade, Autobase has mended that fault and the patch can go.
import Autobase from 'autobase'
import b4a from 'b4a'
import test from 'brittle'
import Corestore from 'corestore'
import { harden } from '../../../dist/lib/adapters/private/autobase-patches.js'
import { failure, isBare, tmp, until } from '../../helpers/index.js'

const OUTER_KEY = b4a.alloc(32, 1)
const runtime = isBare ? Bare : process
const noop = () => {}

async function open(t, { key = null, hardened = true, dir, store, paused, applied = [] } = {}) {
  store ??= new Corestore(dir ?? (await tmp(t)), { manifestVersion: 2 })
  const base = new Autobase(store, key, {
    encryptionKey: OUTER_KEY,
    fastForward: false,
    bigBatches: true,
    optimistic: true,
    ackInterval: 0,
    open: (views) => views.get('log'),
    async apply(nodes, view, host) {
      for (const { from, value, optimistic } of nodes) {
        if (optimistic) await host.addWriter(from.key, { indexer: false })
        const [step, writer] = b4a.toString(value).split(' ')
        if (step === 'promote' || step === 'demote') {
          await host.addWriter(b4a.from(writer, 'hex'), { indexer: step === 'promote' })
        }
        applied.push(step)
        await view.append(value)
      }
    }
  })
  if (hardened) harden(base)
  if (paused) base.pause()
  base.on('error', noop)
  t.teardown(() => base.close().catch(noop))
  await base.ready()
  return base
}

function connect(t, a, b) {
  const streams = [a.replicate(true), b.replicate(false)]
  streams[0].on('error', noop).pipe(streams[1].on('error', noop)).pipe(streams[0])
  t.teardown(() => streams.forEach((stream) => stream.destroy()))
}

/** Mallory is the indexer. Once Alice is seated, she writes blocks past her own Autobase. */
async function meet(t, hardened) {
  t.timeout(120_000)
  const mallory = await open(t)
  await mallory.append(b4a.from('first'))
  const alice = await open(t, { key: mallory.key, hardened })
  connect(t, mallory, alice)
  await until(() => alice.view.length === 1)
  await alice.append(b4a.from('seat'), { optimistic: true })
  await until(() => mallory.view.length === 2)
  await mallory.ack()
  await mallory.ack()
  await until(() => alice.view.signedLength === 2)
  mallory.pause()
  mallory._applyState.localCheckpoint.pause()
  const head = { key: mallory.key, length: mallory.local.length }
  const node = { heads: [head], batch: 1, value: b4a.from('forged') }
  return { mallory, alice, head, block: { version: 2, node } }
}

/** What would have ended the process while `task` ran. */
async function uncaught(task) {
  const errors = []
  const events = ['uncaughtException', 'unhandledRejection']
  const others = events.map((event) => runtime.listeners(event))
  const listen = (listeners) => {
    for (const [i, event] of events.entries()) {
      runtime.removeAllListeners(event)
      for (const listener of listeners[i]) runtime.on(event, listener)
    }
  }
  listen(events.map(() => [(error) => errors.push(error)]))
  await task(errors).finally(() => listen(others))
  return errors
}

async function appendRaw(base, bytes, { encrypted = true } = {}) {
  const session = base.local.session({ valueEncoding: 'binary' })
  await session.ready()
  if (!encrypted) await session.setEncryption(null)
  await session.append(bytes)
  await session.close()
}

async function carriesOn(t, { mallory, alice }) {
  const core = alice.store.get({ key: mallory.key })
  await core.ready()
  await until(() => core.contiguousLength === mallory.local.length, "Mallory's blocks")
  await alice.update()
  await alice.append(b4a.from('later'))
  t.is(b4a.toString(await alice.view.get(alice.view.length - 1)), 'later', 'Alice writes on')
  t.is(alice.getLastError(), null)
}

const signature = b4a.alloc(64, 7)
const signed = (length) => ({ checkpointer: 0, checkpoint: { signature, length } })
const digestOf = (base) => ({ pointer: 0, key: base.core.key })

const CRASHES = {
  'a node that names one head twice': async ({ mallory, alice, block }) => {
    await alice.append(b4a.from('unconfirmed'))
    const head = { key: alice.local.key, length: alice.local.length }
    await mallory.local.append({ ...block, node: { ...block.node, heads: [head, head] } })
  },
  'a checkpoint with no signature of the system': ({ mallory, block }) =>
    mallory.local.append({ ...block, digest: digestOf(mallory), checkpoint: { user: [] } }),
  'a digest with no key': ({ mallory, block }) =>
    mallory.local.append({
      ...block,
      digest: { pointer: 0, key: null },
      checkpoint: { system: signed(9999) }
    })
}

for (const [name, write] of Object.entries(CRASHES)) {
  test(`${name} harms nobody`, async (t) => {
    const scene = await meet(t, true)
    const errors = await uncaught(async () => {
      await write(scene)
      await carriesOn(t, scene)
    })
    t.alike(errors, [])
  })

  test(`needed: ${name} ends the process`, async (t) => {
    const scene = await meet(t, false)
    await uncaught(async (errors) => {
      await write(scene)
      t.ok(await until(() => errors[0], 'the crash', 10_000))
      await scene.alice.close().catch(noop)
    })
  })
}

const JUNK = {
  'a block that is cut short': ({ mallory }) => appendRaw(mallory, b4a.from([2, 0, 1, 0xfd])),
  'a node that follows itself': ({ mallory, head, block }) => {
    const heads = [{ ...head, length: head.length + 1 }]
    return mallory.local.append({ ...block, node: { ...block.node, heads } })
  },
  'a batch that never ends': ({ mallory, block }) =>
    mallory.local.append({ ...block, node: { ...block.node, batch: 9 } }),
  'a trace of blocks that do not exist': ({ mallory, block }) => {
    const trace = { system: [2 ** 40], encryption: [], user: [{ view: 0, blocks: [2 ** 40] }] }
    return mallory.local.append({ ...block, trace })
  }
}

for (const [name, write] of Object.entries(JUNK)) {
  test(`${name} harms nobody`, async (t) => {
    const scene = await meet(t, true)
    await write(scene)
    await carriesOn(t, scene)
  })
}

const LIES = {
  'false signatures': (base) => ({
    system: signed(base.indexedLength),
    user: [signed(base.view.length)]
  }),
  'no signatures of the views': (base) => ({ system: signed(base.indexedLength) }),
  'lengths that nobody has': () => ({ system: signed(2 ** 40), user: [signed(2 ** 40)] }),
  'pointers to nowhere': () => ({ system: { checkpointer: 1 }, user: [{ checkpointer: 999 }] })
}

for (const [name, checkpointOf] of Object.entries(LIES)) {
  test(`an indexer's checkpoint with ${name} harms nobody`, async (t) => {
    const scene = await meet(t, true)
    const { mallory, alice, block } = scene
    const errors = await uncaught(async () => {
      await mallory.local.append(block)
      await until(() => alice.view.length === 3)
      const checkpoint = checkpointOf(alice)
      await mallory.local.append({ ...block, digest: digestOf(mallory), checkpoint })
      await carriesOn(t, scene)
    })
    t.alike(errors, [])
    t.is(alice.view.signedLength, 2, 'nothing false is taken as signed')
  })
}

/** The padding of a block names the key that it is encrypted with. */
const UNDER_UNKNOWN_KEY = b4a.from([1, 0, 0, 0, 5, 0, 0, 0, 1, 2, 3, 4])

test('a block under a key that does not exist harms nobody', async (t) => {
  const scene = await meet(t, true)
  await appendRaw(scene.mallory, UNDER_UNKNOWN_KEY, { encrypted: false })
  await carriesOn(t, scene)
})

test('needed: Autobase waits for that key without end', async (t) => {
  const { mallory, alice } = await meet(t, false)
  await uncaught(async () => {
    await appendRaw(mallory, UNDER_UNKNOWN_KEY, { encrypted: false })
    // Only a view of keys would end this wait, and the base has none.
    t.ok(await until(() => alice.encryption._initialising, 'the wait to begin'))
    t.is(alice.encryption.core, null)
    // Closing waits for it too.
    alice.encryption._initialising.reject(new Error('Closed'))
    await alice.close().catch(noop)
  })
})

/** A device seats itself offline, and restarts before it has met anyone. */
async function restartAlone(t, hardened) {
  const founder = await open(t)
  await founder.append(b4a.from('first'))
  const options = { key: founder.key, dir: await tmp(t), hardened }
  const before = await open(t, options)
  await before.append(b4a.from('seat'), { optimistic: true })
  await before.close()
  const device = await open(t, options)
  await device.append(b4a.from('later'))
  return { founder, device }
}

test('a device that seated itself offline restarts, and merges with the founder', async (t) => {
  const { founder, device } = await restartAlone(t, true)
  connect(t, founder, device)
  await until(() => founder.view.length === 3 && device.view.length === 3, 'the merge')
  await founder.ack()
  await founder.ack()
  t.ok(await until(() => device.view.signedLength === 3, 'confirmation'))
})

test('needed: such a device restarts with no indexer, so nothing is ever confirmed', async (t) => {
  const { device } = await restartAlone(t, false)
  t.is(device.linearizer.indexers.length, 0)
})

/** Autobase updates its checkpoint between its two writes. It makes one at its first append. */
function stopWhileStoring(base) {
  const state = base._applyState
  const stop = () => {
    state.localCheckpoint.update = async () => {
      if (base.appending) throw new Error('Stopped')
    }
  }
  if (state.localCheckpoint) return stop()
  const start = state._startLocalCheckpoint.bind(state)
  state._startLocalCheckpoint = () => start().then(stop)
}

for (const [which, restarts] of [
  ['a node', false],
  ['the first node since a start', true]
]) {
  for (const hardened of [true, false]) {
    const title = hardened
      ? `a stop in the middle of storing ${which} applies nothing twice`
      : `needed: a stop in the middle of storing ${which} applies it twice`
    test(title, async (t) => {
      const founder = await open(t)
      await founder.append(b4a.from('one'))
      const options = { key: founder.key, dir: await tmp(t), hardened }
      let first = await open(t, options)
      connect(t, founder, first)
      await until(() => first.view.length === 1)
      await first.append(b4a.from('seat'), { optimistic: true })
      if (restarts) first = await first.close().then(() => open(t, options))
      stopWhileStoring(first)
      await failure(first.append(b4a.from('two')))
      await first.close()

      const again = await open(t, options)
      await again.update()
      await again.append(b4a.from('three'))
      const blocks = Array.from({ length: again.view.length }, (_, i) => again.view.get(i))
      const values = (await Promise.all(blocks)).map((block) => b4a.toString(block))
      t.is(values.join(), hardened ? 'one,seat,two,three' : 'one,seat,two,two,three')
    })
  }
}

for (const hardened of [true, false]) {
  const title = hardened
    ? "an indexer's block that nobody has is waited for once"
    : 'needed: every append waits for it again'
  test(title, async (t) => {
    const { mallory, alice, block, head } = await meet(t, hardened)
    const { core } = alice.linearizer.indexers[0]
    const get = core.get.bind(core)
    let waits = 0
    // Ends each wait at once, as its timeout would after three seconds.
    core.get = (index, options) =>
      options?.timeout ? Promise.reject(new Error(`Timeout ${++waits}`)) : get(index, options)
    const serve = mallory.local.core.bitfield.get.bind(mallory.local.core.bitfield)
    mallory.local.core.bitfield.get = (index) => index < head.length && serve(index)
    await mallory.local.append(block)
    await until(() => core.length > head.length, 'the length to arrive')

    for (const text of ['one', 'two', 'three']) await alice.append(b4a.from(text))
    t.absent(await core.has(head.length))
    t.ok(hardened ? waits === 1 : waits >= 3, `${waits} waits`)
  })
}

test('an indexer waits once for the block of another, however much it appends itself', async (t) => {
  const alice = await open(t)
  await alice.append(b4a.from('first'))
  const bob = await open(t, { key: alice.key })
  connect(t, alice, bob)
  await alice.append(b4a.from(`promote ${b4a.toString(bob.local.key, 'hex')}`))
  await until(async () => {
    for (const base of [alice, bob]) if (base.writable) await base.ack()
    return bob.linearizer.indexers.length === 2
  }, 'Bob to be an indexer')
  const { core } = bob.linearizer.indexers[0]
  const get = core.get.bind(core)
  let waits = 0
  core.get = (index, options) =>
    options?.timeout ? Promise.reject(new Error(`Timeout ${++waits}`)) : get(index, options)
  const { bitfield, state } = alice.local.core
  const [serve, served] = [bitfield.get.bind(bitfield), state.length]
  bitfield.get = (index) => index < served && serve(index)
  await alice.append(b4a.from('never sent'))
  await until(() => core.length > served, 'the length to arrive')

  for (const text of ['one', 'two', 'three']) await bob.append(b4a.from(text))
  t.is(waits, 1)
})

/** With every block here first, what Bob does in one step does not depend on the link. */
async function takeAtOnce(t, alice, bob) {
  bob.pause()
  connect(t, alice, bob)
  await bob.store.get({ key: alice.key }).download({ start: 0, end: alice.local.length }).done()
  bob.resume()
}

test('a newcomer applies each node once', async (t) => {
  const alice = await open(t)
  await alice.append(b4a.from(`promote ${b4a.toString(alice.local.key, 'hex')}`))
  for (const text of ['one', 'two']) await alice.append(b4a.from(text))
  const appliedBy = async (hardened) => {
    const applied = []
    const bob = await open(t, { key: alice.key, hardened, applied })
    await takeAtOnce(t, alice, bob)
    await until(() => bob.view.length === 3)
    await bob.update()
    return applied
  }
  // Without the patch it is a race, which Autobase wins now and then.
  t.ok(await until(async () => (await appliedBy(false)).length > 3, 'a repeat'), 'needed')
  t.alike(await appliedBy(true), ['promote', 'one', 'two'])
})

test('a newcomer takes large nodes a few at a time', async (t) => {
  const alice = await open(t)
  for (let i = 0; i < 100; i++) await alice.append(b4a.alloc(80_000, i))
  const largestStep = async (hardened) => {
    const bob = await open(t, { key: alice.key, hardened })
    const lengths = [0]
    bob.view.on('append', () => lengths.push(bob.view.length))
    await takeAtOnce(t, alice, bob)
    await until(() => lengths.at(-1) === 100)
    return Math.max(...lengths.slice(1).map((length, i) => length - lengths[i]))
  }
  t.ok((await largestStep(false)) > 64, 'needed')
  t.ok((await largestStep(true)) <= 64)
})

test('views are stored as signed after the append, and at the next start if that was missed', async (t) => {
  const plain = await open(t, { hardened: false })
  await plain.append(b4a.from('one'))
  await plain.append(b4a.from('two'))
  t.is(plain.view.signedLength, 2, 'needed: the append waits for it')

  const dir = await tmp(t)
  const base = await open(t, { dir })
  await base.append(b4a.from('one'))
  await until(() => base.view.signedLength === 1)
  await base.append(b4a.from('two'))
  await base.close()
  const again = await open(t, { key: base.key, dir })
  await until(() => again.view.signedLength === 2)
  t.is(again.view.length, 2)
})

test('a start between two changes of indexers keeps the views', async (t) => {
  const dir = await tmp(t)
  const alice = await open(t, { dir })
  await alice.append(b4a.from('first'))
  const bob = await open(t, { key: alice.key })
  connect(t, alice, bob)
  const change = (step) => alice.append(b4a.from(`${step} ${b4a.toString(bob.local.key, 'hex')}`))
  await change('promote')
  await until(async () => {
    await Promise.all([alice.ack(), bob.ack()])
    return alice.linearizer.indexers.length === 2
  })
  await bob.close()
  await change('demote')
  // The last thing that Autobase stores for a change of indexers.
  await alice._applyState.finalize(alice._applyState.key)
  await alice.close()

  const plain = await open(t, { key: alice.key, dir, hardened: false, paused: true })
  t.ok(await plain._applyState.shouldMigrate(), 'needed')
  await plain.close()
  const again = await open(t, { key: alice.key, dir })
  await again.append(b4a.from('last'))
  const blocks = Array.from({ length: again.view.length }, (_, i) => again.view.get(i))
  const steps = (await Promise.all(blocks)).map((block) => b4a.toString(block).split(' ')[0])
  t.alike(steps, ['first', 'promote', 'demote', 'last'])
})

test('a base that is closed while it moves its views leaves cores that can be erased', async (t) => {
  const eraseAfterClose = async (hardened) => {
    const root = new Corestore(await tmp(t), { manifestVersion: 2 })
    t.teardown(() => root.close().catch(noop))
    const alice = await open(t)
    await alice.append(b4a.from('first'))
    const bob = await open(t, { key: alice.key, hardened, store: root.session() })
    const { state } = bob._viewStore.byName.get('log').batch
    const moveTo = state.moveTo.bind(state)
    const { key } = bob.view
    state.moveTo = (target, length) => {
      const { storage } = target.state
      const resume = storage.resumeSession.bind(storage)
      storage.resumeSession = async (name) => {
        const resumed = await resume(name)
        bob.close()
        await until(() => state.index === -1 || bob._flushing > 0, 'the close to go on or wait')
        return resumed
      }
      return moveTo(target, length)
    }
    connect(t, alice, bob)
    await until(() => bob.closed)
    return root.get({ key }).purge()
  }
  t.ok(/sessions are open/.test((await failure(eraseAfterClose(false))).message), 'needed')
  await t.execution(eraseAfterClose(true))
})

test('an append ends if the Corestore was closed under it', async (t) => {
  const base = await open(t)
  await base.append(b4a.from('one'))
  await base.store.close()
  t.ok(await failure(base.append(b4a.from('two'))))
})
