// The states of the sender: `held`, `idle`, `sending` and `gathering`. It appends to an offline space.
import { encode } from '../../../dist/lib/base/encoding.js'
import { cancel, CANCEL } from '../../../dist/lib/space/log/blocks.js'
import { BATCH } from '../../../dist/lib/space/projection/outbox.js'
import { OutboxSender } from '../../../dist/lib/space/writing/outbox-sender.js'
import { note, notesOf, offlineSpace, suite, trailOf, write } from '../../helpers/engine.js'
import { until } from '../../helpers/index.js'

let space
const test = suite('an outbox sender', async (t) => {
  space = await offlineSpace(t)
})

/**
 * A second sender of the space. `next.append` is given its next append to make, and `standing`
 * overrides what the ledger says of this device.
 */
async function sending(t, standing = {}) {
  const projection = await notesOf(space)
  const [start, before] = [space.log.length, await trailOf(projection)]
  const [next, told] = [{ append: null }, []]
  const log = {
    ledger: space.log.ledger,
    writer: space.log.writer,
    append(node) {
      const around = next.append ?? ((append) => append())
      next.append = null
      return around(() => space.log.append(node))
    }
  }
  const access = new Proxy(space.access, { get: (real, name) => standing[name] ?? real[name] })
  const sender = new OutboxSender(log, access, space.appender, projection.outbox, {
    isWriting: () => false,
    isAlone: () => false,
    preview: () => () => {},
    failed: (error) => told.push(error.message),
    recovered: () => told.push('recovered')
  })
  t.teardown(() => sender.stop())
  /** Once that many batches are in the log: how many there are, the notes, and what is pending. */
  const outcome = async (batches = 0) => {
    await until(() => space.log.length >= start + batches, `${batches} batches`)
    await space.mend()
    await projection.catchUp()
    const trail = (await trailOf(projection)).slice(before.length)
    return { batches: space.log.length - start, trail, pending: projection.outbox.count }
  }
  return { sender, projection, next, told, outcome }
}

test('a sender holds the outbox until it is started, and when idle sends at once', async (t) => {
  const { sender, projection, outcome } = await sending(t)
  await write(projection, 'a')
  await write(projection, 'b')
  sender.request()
  await sender.drain()
  t.alike(await outcome(), { batches: 0, trail: 'ab', pending: 2 })
  sender.start()
  t.alike(await outcome(1), { batches: 1, trail: 'ab', pending: 0 })
  await write(projection, 'c')
  sender.request()
  t.alike(await outcome(2), { batches: 2, trail: 'abc', pending: 0 })
})

test('what is written during a send gathers, and follows unasked in one batch', async (t) => {
  const { sender, projection, next, outcome } = await sending(t)
  next.append = async (append) => {
    for (const text of 'bcd') {
      await write(projection, text)
      sender.request()
    }
    await append()
  }
  await write(projection, 'a')
  sender.start()
  t.alike(await outcome(2), { batches: 2, trail: 'abcd', pending: 0 })
})

test('gathering ends though the writes never do', async (t) => {
  const { sender, projection, next } = await sending(t)
  const { outbox } = projection
  // These groups are never stored, so that no tick can pass without a write.
  const add = () => {
    const groups = []
    outbox.append(groups, { ...note(''), name: 'other' }, null)
    outbox.add(groups)
  }
  let [writing, gathered] = [null, 0]
  t.teardown(() => clearInterval(writing))
  next.append = async (first) => {
    await first()
    add()
    writing = setInterval(add, 1)
    next.append = (second) => {
      clearInterval(writing)
      gathered = outbox.groups.filter(({ sent }) => sent).length - 1
      return second()
    }
  }
  add()
  sender.start()
  await until(() => gathered > 0, 'the second batch')
  t.ok(gathered > 1 && gathered < BATCH.ops, `${gathered} writes, short of a full batch`)
})

test('a failed append is made again, and repeats nothing if it had got through', async (t) => {
  for (const gotThrough of [false, true]) {
    const { sender, projection, next, told, outcome } = await sending(t)
    next.append = async (append) => {
      if (gotThrough) await append()
      throw new Error('No disk')
    }
    await write(projection, 'a')
    sender.start()
    await until(() => told.length > 0, 'the failure')
    t.alike([sender.isFailing, projection.outbox.groups[0].sent], [true, false])
    await until(() => !sender.isFailing, 'the recovery')
    t.alike(told, ['No disk', 'recovered'])
    t.alike(await outcome(), { batches: gotThrough ? 2 : 1, trail: 'a', pending: 0 })
  }
})

test('a device that cannot write keeps its outbox until it can', async (t) => {
  const standing = { able: false }
  const { sender, projection, outcome } = await sending(t, standing)
  await write(projection, 'a')
  sender.start()
  await sender.drain()
  await sender.sendAlone(note('x'))
  t.alike(await outcome(), { batches: 0, trail: 'a', pending: 1 })
  standing.able = true
  sender.request()
  t.alike(await outcome(1), { batches: 1, trail: 'a', pending: 0 })
})

test('a removed device sends only its cancellations', async (t) => {
  const { sender, projection, outcome } = await sending(t, { removed: true, able: false })
  await write(projection, 'a')
  const groups = []
  projection.outbox.append(groups, { ...note(''), name: CANCEL, data: encode(cancel, []) }, null)
  await projection.turn(() => projection.store(groups))
  sender.start()
  await sender.drain()
  t.alike(await outcome(1), { batches: 1, trail: 'a', pending: 1 })
  t.is(projection.outbox.groups[0].ops[0].name, 'note')
})

test('a drain sends everything, in batches of a bounded size', async (t) => {
  const { sender, projection, outcome } = await sending(t)
  const half = 'x'.repeat(BATCH.bytes / 2)
  await write(projection, half, half)
  sender.start()
  await sender.drain()
  const { batches, trail, pending } = await outcome()
  t.alike([batches, trail.length, pending], [2, BATCH.bytes, 0])
})
