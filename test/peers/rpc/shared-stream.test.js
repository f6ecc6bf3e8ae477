import test from 'brittle'
import { connect, serve } from 'cero/rpc'
import { FrameChannel } from '../../../dist/lib/rpc/frame-channel.js'
import { Command } from '../../../dist/lib/rpc/protocol.js'
import { TIMING } from '../../../dist/lib/rpc/transport/connection.js'
import { encodeValue } from '../../../dist/lib/rpc/value.js'
import { failure, until } from '../../helpers/index.js'
import { event, pipe, spec, worker } from '../../helpers/rpc.js'

test.configure({ timeout: 120_000 })

// The streams here deliver between ticks, so a slow machine cannot make a window seem silent.
Object.assign(TIMING, { tick: 2, solePatience: 200 })

/** Pear's bridge. `up` and `down` turn each write into the chunks that arrive. */
function bridge(t, cero, options) {
  const [near, far] = pipe()
  const windows = new Set()
  const self = {
    far,
    server: serve(cero, far, options),
    up: (bytes) => [bytes],
    down: (bytes) => [bytes],
    toWorker: (chunk) => far.push(chunk),
    toWindows(chunk) {
      for (const window of windows) window.data(chunk)
    },
    /** A window that never hears of the stream's end. `freeze` holds its traffic until `thaw`. */
    open() {
      const window = { frozen: null }
      const run = (task) => (window.frozen ? window.frozen.push(task) : task())
      const send = (bytes) => self.up(bytes).forEach(self.toWorker)
      const stream = {
        write: (bytes) => run(() => send(bytes)),
        destroy: () => windows.delete(window),
        on(name, listener) {
          if (name === 'data') window.data = (chunk) => run(() => listener(chunk))
        }
      }
      windows.add(window)
      const ui = connect(stream, spec)
      return {
        ui,
        stream,
        freeze: () => (window.frozen = []),
        thaw() {
          const tasks = window.frozen
          window.frozen = null
          for (const task of tasks) task()
        }
      }
    }
  }
  near.on('data', (bytes) => self.down(bytes).forEach(self.toWindows))
  t.teardown(() => self.server.close())
  return self
}

/** Makes `change` of the next write of over `size` bytes in one direction. Resolves when it has. */
function alterNext(shared, direction, size, change) {
  return new Promise((resolve) => {
    shared[direction] = (bytes) => {
      if (bytes.length <= size) return [bytes]
      shared[direction] = (bytes) => [bytes]
      resolve()
      return change(bytes)
    }
  })
}

function random(seed) {
  return (below) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0
    return Math.floor((seed / 2 ** 32) * below)
  }
}

const long = 'x'.repeat(5000)

test('windows on one stream keep their own subscriptions, answers and events', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const shared = bridge(t, cero, {
    methods: { add: ({ a, b }) => a + b, work: () => new Promise(() => {}) }
  })
  const first = shared.open().ui
  const topic = (await first.rooms.open(own.id)).settings.subscribe('topic')
  await topic.next()

  const all = [first, shared.open().ui, shared.open().ui]
  const sums = await Promise.all(all.map((ui, a) => ui.call('add', { a, b: 10 })))
  t.alike(sums, [10, 11, 12])
  await (await all[1].rooms.open(own.id)).settings.set('topic', 'Launch')
  t.is((await topic.next()).value, 'Launch')

  const heard = all.map((ui) => event(ui, 'rooms:added'))
  const { id } = await cero.rooms.create()
  t.alike(await Promise.all(heard), Array(3).fill({ roomId: id }))

  t.is(own.refs, 3)
  await all[1].close()
  t.is(own.refs, 2)
  await own.settings.set('topic', 'Landed')
  t.is((await topic.next()).value, 'Landed')

  const waiting = failure(first.call('work'))
  await first.rooms.count()
  await shared.server.close()
  t.ok((await waiting).message.includes('ended it'))
  t.is(own.refs, 1)
})

test('of the clients on one stream object, the last to close destroys it', async (t) => {
  const { cero } = await worker(t)
  const [near, far] = pipe()
  serve(cero, far)
  t.is((await failure(() => serve(cero, far))).code, 'INVALID_ARGUMENT', 'it would write twice')
  const [app, tool] = [connect(near, spec), connect(near, spec)]
  await tool.ready()
  await tool.close()
  t.is(near.listenerCount('data'), 1)
  t.is(await app.rooms.count(), 0)
  await Promise.all([event(far, 'close'), app.close()])
})

test('stray messages between packets and within them are passed over', async (t) => {
  const { cero } = await worker(t)
  const shared = bridge(t, cero)
  const strays = ['updating', [2, 0, 0, 0, 77, 77], [0xc0, 0xc1], Buffer.alloc(300_000, 7)]
  shared.toWorker(Buffer.from('Hello from renderer'))
  const { ui } = shared.open()
  for (const [at, stray] of strays.map((stray) => Buffer.from(stray)).entries()) {
    shared.toWorker(stray)
    shared.toWindows(stray)
    shared.toWindows('updated')
    const insert = (bytes) => [bytes.subarray(0, 900), stray, bytes.subarray(900)]
    const altered = ['up', 'down'].map((direction) => alterNext(shared, direction, 4000, insert))
    await ui.identity.settings.set('key', long + at)
    t.is(await ui.identity.settings.get('key'), long + at)
    await Promise.all(altered)
  }
})

test('a reload in mid-packet stops nobody, and what the page held is freed', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const signals = []
  const work = (_, { signal }) => new Promise(() => signals.push(signal))
  const shared = bridge(t, cero, { methods: { work } })
  const [other, page] = [shared.open(), shared.open()]
  const topic = (await other.ui.rooms.open(own.id)).settings.subscribe('topic')
  await topic.next()
  const room = await page.ui.rooms.open(own.id)
  await page.ui.rooms.activate(own.id)
  const orphaned = failure(page.ui.call('work'))
  await until(() => signals.length === 1)

  const cut = alterNext(shared, 'up', 4000, (bytes) => {
    page.freeze()
    return [bytes.subarray(0, 2000)]
  })
  const lost = failure(room.settings.set('lost', long))
  await cut
  const { ui } = shared.open()
  t.is(await ui.rooms.count(), 1)

  await until(() => own.refs === 2 && signals[0].aborted && !cero.rooms.isActive(own.id))
  t.alike([(await lost).code, (await orphaned).code], ['CLOSED', 'CLOSED'])
  await own.settings.set('topic', 'Launch')
  t.is((await topic.next()).value, 'Launch')
  t.absent(await own.settings.get('lost'))
})

test('a reload frees the last page sooner than silence alone would', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const [near, far] = pipe()
  serve(cero, far)
  const first = connect(near, spec)
  const topic = (await first.rooms.open(own.id)).settings.subscribe('topic')
  await topic.next()
  void topic.next()
  await first.rooms.count()
  const { patience } = TIMING
  TIMING.patience = Infinity
  t.teardown(() => (TIMING.patience = patience))
  near.removeAllListeners('data')
  near.write = () => {}

  const write = (bytes) => far.push(bytes)
  const second = connect({ write, on: near.on.bind(near), destroy: () => near.destroy() }, spec)
  const counts = await Promise.all(Array.from({ length: 10 }, () => second.rooms.count()))
  t.alike(counts, Array(10).fill(1), 'no answer meant for the first page arrives')
  await until(() => own.refs === 1)
  await second.close()
})

test('a window that joins in mid-packet is served', async (t) => {
  const { cero } = await worker(t)
  await cero.identity.settings.set('key', long)
  const shared = bridge(t, cero)
  let late = null
  void alterNext(shared, 'down', 4000, (bytes) => {
    shared.toWindows(bytes.subarray(0, 2000))
    late = shared.open().ui
    return [bytes.subarray(2000)]
  })
  t.is(await shared.open().ui.identity.settings.get('key'), long)
  t.is(await late.identity.settings.get('key'), long)
})

test('over a stream that cuts, drops, repeats and changes writes, each call runs once', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const calls = [[], [], []]
  const shared = bridge(t, cero, { methods: { add: ({ a, b }) => calls[a].push(b) } })
  const pick = random(21)
  shared.up = shared.down = (bytes) => {
    const at = pick(bytes.length)
    const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at)]
    const faults = [[], [head], [tail], [bytes, bytes], [head, Uint8Array.of(pick(256)), tail]]
    return faults[pick(25)] ?? [head, tail]
  }
  const content = Buffer.from(Array.from({ length: 400_000 }, () => pick(256)))
  const numbers = Array.from({ length: 30 }, (_, b) => b)
  await Promise.all(
    calls.map(async (_, a) => {
      const { ui } = shared.open()
      for (const b of numbers) await ui.call('add', { a, b })
      const room = await ui.rooms.open(own.id)
      t.ok(content.equals(await room.files.get(await room.files.save(content))))
      await ui.close()
    })
  )
  t.alike(calls, [numbers, numbers, numbers])
})

test('a stream that never lets a message through is an error that says so', async (t) => {
  const { cero } = await worker(t)
  await cero.identity.settings.set('key', long)
  const shared = bridge(t, cero)
  shared.down = (bytes) => [bytes.subarray(0, 4000)]
  const cut = await failure(shared.open().ui.identity.settings.get('key'))
  t.is(cut.code, 'CLOSED')
  t.ok(cut.message.includes('losing or changing bytes'))

  shared.down = (bytes) => [bytes.toString()]
  const unanswered = await failure(shared.open().ui.ready())
  t.is(unanswered.code, 'CLOSED')
  t.ok(unanswered.message.includes('serve()'))
})

test('a client hears that its worker died or was replaced, with no end of the stream', async (t) => {
  const { cero } = await worker(t)
  const shared = bridge(t, cero)
  const [first, second] = [shared.open(), shared.open()]
  await Promise.all([first.ui.ready(), second.ui.ready()])
  shared.down = () => []
  t.ok((await failure(first.ui.rooms.count())).message.includes('does not answer'))

  const old = bridge(t, cero)
  const { ui } = old.open()
  await ui.ready()
  const [near, far] = pipe()
  serve(cero, far)
  near.on('data', old.toWindows)
  old.down = () => []
  old.toWorker = (chunk) => near.write(chunk)
  t.ok((await failure(ui.rooms.count())).message.includes('ended it'))
})

test('an idle window stays, and the only window may be silent for longer', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const shared = bridge(t, cero)
  const { ui } = shared.open()
  await ui.rooms.open(own.id)
  let pings = 0
  const count = (bytes) => (pings++, [bytes])
  shared.down = count
  await until(() => pings > TIMING.solePatience / TIMING.ping + 10)
  t.is(await ui.rooms.count(), 1)

  pings = 0
  shared.up = () => []
  await until(() => own.refs === 1)
  t.ok(pings > (2 * TIMING.patience) / TIMING.ping)
})

test('a UI of the first release, which sends no packets, is served', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const [near, far] = pipe()
  const server = serve(cero, far)
  const ignore = () => {}
  const wire = { write: (bytes) => near.write(bytes), close: ignore }
  const channel = new FrameChannel(wire, ignore, ignore)
  near.on('data', wire.ondata)
  await channel.request(Command.hello, encodeValue(1))
  const call = { id: 1, handle: 0, name: 'rooms.open', args: [own.id] }
  t.is(await channel.request(Command.call, encodeValue(call)), 1)
  t.is(own.refs, 2)
  await server.close()
  t.is(own.refs, 1)
})
