// Only so many writes may wait for their turn, and those that are dropped come back.
import test from 'brittle'
import { CLOSE_AT } from '../../../dist/lib/space/volumes/rules/due.js'
import { sizeOfWrite } from '../../../dist/lib/space/volumes/rules/write.js'
import { WAITING } from '../../../dist/lib/space/volumes/volume-log.js'
import { until } from '../../helpers/index.js'
import { Story } from '../../helpers/volumes.js'

CLOSE_AT.writes = Infinity

async function start(t, options) {
  const usual = { ...WAITING }
  t.teardown(() => Object.assign(WAITING, usual))
  const story = await Story.start(t, 'room', options)
  return [story, story.alice, ...story.others]
}

async function closeFirst(story) {
  const { first } = CLOSE_AT
  CLOSE_AT.first = 1
  await story.write(story.alice)
  await story.close(1 - story.alice.closed)
  CLOSE_AT.first = first
}

/** Each note is in the log before the next is written. */
async function writeEach(story, device, count) {
  for (let i = 0; i < count; i++) {
    await story.write(device)
    await until(() => device.space.status().pending === 0)
  }
}

/** The author leaves three writes on the mirror, and goes. */
async function leaveWrites(story, author) {
  await writeEach(story, author, 3)
  await author.data.sync.flushed()
  await story.disconnect(author)
  return { id: author.log.volumes.writer, last: author.log.written }
}

/** Keeps the first of those three from a device until `release`, and counts the reads of the last. */
function delayFirst(device, { id, last }) {
  const { volumes } = device.log
  const take = volumes.take.bind(volumes)
  const isAt = (length) => (write) => write.id === id && write.length === length
  const late = []
  const delay = {
    reads: 0,
    async release() {
      await take(late)
      await until(() => volumes.live.frontier.lengthOf(id) === last, 'the dropped writes')
      volumes.take = take
    }
  }
  volumes.take = async (writes, dropped) => {
    const isLate = isAt(last - 2)
    const others = writes.filter((write) => !isLate(write))
    late.push(...writes.filter(isLate))
    await take(others, dropped)
    if (writes.some(isAt(last))) delay.reads++
  }
  return delay
}

test('writes from a mirror that were dropped are read again, once their turn has come', async (t) => {
  const [story, alice, bob] = await start(t, { others: 1, mirror: true })
  WAITING.bytes = 0

  await story.disconnect(alice)
  const nodes = delayFirst(alice, await leaveWrites(story, bob))
  await closeFirst(story)
  await story.connect(alice)
  await until(() => nodes.reads > 0)
  await t.execution(nodes.release(), 'late nodes of volume 0')

  await story.connect(bob)
  await story.agree(alice, bob)
  await story.disconnect(bob)
  const carried = delayFirst(bob, await leaveWrites(story, alice))
  await story.connect(bob)
  await until(() => carried.reads > 0)
  await story.write(bob)
  await bob.data.sync.flushed()
  t.is(carried.reads, 1, 'a write that they do not need causes no reading')
  await t.execution(carried.release(), 'writes in a carrier')
  await story.agree(bob)
  t.is(carried.reads, 2)
  await story.connect(alice)
})

test('junk that has waited long gives way to newer writes', async (t) => {
  const [story, alice] = await start(t)
  await closeFirst(story)
  await writeEach(story, alice, 1)
  const { volumes } = alice.log
  const junk = { ...volumes.live.order.slice(-1)[0], length: 1000 }
  const newer = { ...junk, length: 1001 }
  WAITING.bytes = sizeOfWrite(junk)
  await volumes.take([junk])
  await volumes.take([newer])
  t.alike(volumes.waiting, [junk], 'a write keeps its place at first')

  const since = Date.now()
  WAITING.patience = 200
  await until(() => Date.now() - since > WAITING.patience)
  await volumes.take([newer])
  t.alike(volumes.waiting, [newer])
})
