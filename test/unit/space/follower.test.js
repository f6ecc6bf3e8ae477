// The lag of a follower: `keys`, `ledger`, `rows` and `none`. The log is that of an offline space.
import { Access } from '../../../dist/lib/space/access.js'
import { Reordered } from '../../../dist/lib/space/log/history.js'
import { Follower } from '../../../dist/lib/space/projection/follower.js'
import { note, notesOf, offlineSpace, suite, trailOf } from '../../helpers/engine.js'
import { until } from '../../helpers/index.js'

let space
const test = suite('a follower', async (t) => {
  space = await offlineSpace(t)
  await space.sender.sendAlone(note('a'))
})

/**
 * A second follower of the space, which hears only what the test tells it. `next.read` runs in its
 * next read of the ledger, and `next.hasKeys` says whether it can open the epochs.
 */
async function following(t, hasKeys = true) {
  const next = { read: null, hasKeys }
  const { ledger, participant } = space.access
  const openers = () => (next.hasKeys ? participant.openers(ledger) : [])
  const { member, device } = participant
  const access = new Access(ledger, { member, device, openers }, space.log.writer)
  const projection = await notesOf(space, access)
  const log = {
    get length() {
      return space.log.length
    },
    async refresh() {
      const { read } = next
      next.read = null
      return (await read?.()) ?? false
    }
  }
  const told = []
  const follower = new Follower(log, access, projection, {
    ledgerRead: ({ entries, keys }) => told.push(entries ? 'entries' : keys ? 'keys' : 'ledger'),
    rowsCaughtUp: () => told.push('rows'),
    failed: (error) => told.push(error.message),
    recovered: () => told.push('recovered')
  })
  t.teardown(() => follower.stop())
  /** What the host has heard since the last call, once there is no lag. */
  const heard = async () => {
    await until(() => follower.isIdle && told.at(-1) === 'rows', 'the follower to be idle')
    return told.splice(0)
  }
  return { follower, projection, next, told, heard }
}

async function idle(t) {
  const made = await following(t)
  await made.follower.refresh()
  await made.heard()
  return made
}

test('a follower starts behind on keys, and goes by way of the rows to no lag', async (t) => {
  const { follower, projection, told, heard } = await following(t)
  follower.batchesCame()
  t.alike([follower.isIdle, follower.isUnlocked], [false, false])
  await follower.refresh()
  t.alike([told, follower.isIdle], [['keys'], false], 'refresh does not wait for the rows')
  t.alike(await heard(), ['keys', 'rows'])
  t.alike([follower.isUnlocked, await trailOf(projection)], [true, 'a'])
  await follower.refresh()
  t.alike(told, [], 'with no lag there is nothing to read')
})

test('the keyring is worked out for new keys or entries, and the larger lag wins', async (t) => {
  const { follower, next, heard } = await idle(t)
  for (const [news, expected] of [
    [['ledger'], 'ledger'],
    [['keys'], 'keys'],
    [['keys', 'ledger'], 'keys'],
    [['ledger', 'keys'], 'keys']
  ]) {
    for (const what of news) follower.update(what)
    t.is(follower.isIdle, false)
    t.alike(await heard(), [expected, 'rows'], news.join(', then '))
  }
  next.read = () => true
  follower.update('ledger')
  t.alike(await heard(), ['entries', 'rows'])
})

test('news that comes during a read gets a read of its own', async (t) => {
  const { follower, next, heard } = await idle(t)
  next.read = () => follower.update('keys')
  follower.update('ledger')
  const reads = (await heard()).filter((what) => what !== 'rows')
  t.alike(reads, ['keys', 'keys'])
})

test('with no key the rows are left alone, until one comes', async (t) => {
  const { follower, projection, next, heard } = await following(t, false)
  await follower.refresh()
  await heard()
  t.is(projection.position.length, 0)
  next.hasKeys = true
  follower.update('keys')
  await heard()
  t.alike([projection.position.length, await trailOf(projection)], [space.log.length, 'a'])
})

test('a read that fails keeps its lag and is repeated, and a reorder is no failure', async (t) => {
  const { follower, next, told, heard } = await idle(t)
  next.read = () => Promise.reject(new Error('No disk'))
  follower.update('keys')
  await until(() => told.length > 0, 'the failure')
  t.alike([follower.isFailing, follower.isIdle], [true, false])
  t.alike(await heard(), ['No disk', 'keys', 'recovered', 'rows'])
  t.is(follower.isFailing, false)

  next.read = () => Promise.reject(new Reordered())
  follower.update('ledger')
  t.alike(await heard(), ['ledger', 'rows'])
})

test('batches alone reach the rows without a read of the ledger', async (t) => {
  const { follower, projection, heard } = await idle(t)
  await space.sender.sendAlone(note('b'))
  t.is(follower.isIdle, false, 'even before the log says that it grew')
  follower.batchesCame()
  t.alike([await heard(), await trailOf(projection)], [['rows'], 'ab'])
})

test('a follower that is stopped takes in nothing', async (t) => {
  const { follower, told } = await idle(t)
  await follower.stop()
  follower.update('keys')
  await follower.refresh()
  t.alike(told, [])
})
