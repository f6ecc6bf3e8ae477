// The two states of a projection, `current` and `replaying`, and each way from one to the other.
import { toId } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { decode, encode } from '../../../dist/lib/base/encoding.js'
import { CeroError } from '../../../dist/lib/base/errors.js'
import { cancel, CANCEL } from '../../../dist/lib/space/log/blocks.js'
import { Reordered } from '../../../dist/lib/space/log/history.js'
import { KEY } from '../../../dist/lib/space/projection/layout.js'
import { Rejections } from '../../../dist/lib/space/writing/rejections.js'
import { Database } from '../../../dist/lib/store/database.js'
import { corestore, refuses } from '../../helpers/app.js'
import {
  entry,
  MemoryLog,
  note,
  notes,
  project,
  rules,
  someone,
  suite,
  trailOf,
  write
} from '../../helpers/engine.js'
import { until } from '../../helpers/index.js'

const ROWS = [notes.name, 'log']
const entries = (texts) => [...texts].map((text) => entry([note(text)]))
const stateOf = (projection) => (projection.isStale ? 'replaying' : 'current')

let db
const test = suite('a projection', async (t) => {
  db = await Database.of(await corestore(t))
})

/** A projection that has caught up with these entries. `reopen` is a restart. */
async function caughtUp(first = [], host = {}) {
  const [keys, log, me] = [db.keyspace('space', randomBytes(32)), new MemoryLog(), someone()]
  const reopen = (more) => project(keys, { me, log, ...host, ...more })
  log.push(...first)
  const { projection, told } = await reopen()
  await projection.catchUp()
  told.length = 0
  return { projection, told, keys, log, me, reopen }
}

test('a projection opens as replaying, and a read brings it as far as it had come', async (t) => {
  const { log, reopen } = await caughtUp(entries('ab'))
  log.push(...entries('c'))
  const { projection } = await reopen()
  t.is(stateOf(projection), 'replaying')
  t.alike([await trailOf(projection), stateOf(projection)], ['ab', 'current'])
  await projection.catchUp()
  t.alike([await trailOf(projection), stateOf(projection)], ['abc', 'current'])
})

test('a write is seen at once, outlasts a restart, and leaves the outbox once logged', async (t) => {
  const first = await caughtUp(entries('a'))
  await write(first.projection, 'm')
  t.alike(first.told, [{ topics: ROWS, foreign: false, failures: false }])

  const { projection, told } = await first.reopen()
  t.alike([await trailOf(projection), projection.outbox.count], ['am', 1])
  told.length = 0
  const [group] = projection.outbox.groups
  first.log.push(entry(group.ops, first.me, group))
  await projection.catchUp()
  t.alike([await trailOf(projection), projection.outbox.count], ['am', 0])
  t.alike(told, [{ topics: [], foreign: false, failures: false }], 'no row has changed')
})

test('a write that is refused or unknown is not stored, and holds up no other', async (t) => {
  const { projection } = await caughtUp(entries('!'))
  const ops = [note('!'), { ...note(''), name: 'later' }, note('m')]
  const results = await projection.write(ops, () => 'member')
  t.alike(
    results.map(({ status, reason }) => reason?.code ?? status),
    ['INVALID_ARGUMENT', 'NOT_FOUND', 'fulfilled']
  )
  t.alike([await trailOf(projection), projection.outbox.count], ['!m', 1])
})

test("another's batch goes under the outbox, and a write that loses to it is a failure", async (t) => {
  const { projection, told, log, me } = await caughtUp()
  await write(projection, '!', 'm')
  log.push(...entries(['a!']))
  await projection.catchUp()
  t.is(await trailOf(projection), 'a!m')
  t.alike(told.at(-1), { topics: ROWS, foreign: true, failures: false })

  const [group] = projection.outbox.groups
  log.push(entry(group.ops, me, group))
  await projection.catchUp()
  t.alike([await trailOf(projection), told.at(-1).failures], ['a!m', true])
})

test('a failure whose cancellation is in the outbox is not withdrawn or told again', async (t) => {
  const { projection, log, me } = await caughtUp()
  const lost = { origin: randomBytes(16), seq: 1 }
  log.push(...entries('!'), entry([note('!1'), note('!2')], me, lost))
  await projection.catchUp()
  const groups = []
  projection.outbox.append(
    groups,
    { ...note(''), name: CANCEL, data: encode(cancel, [lost]) },
    null
  )
  await projection.turn(() => projection.store(groups))

  const told = []
  const host = {
    rules,
    listening: () => true,
    isOut: () => false,
    isUnsettled: () => false,
    rejected: ({ data, error }) => told.push([data.text, error.code]),
    failed: (error) => t.fail(error.stack)
  }
  const rejections = new Rejections(projection, { me, writer: 'w' }, host)
  t.teardown(() => rejections.stop())
  rejections.check()
  await until(() => !rejections.busy, 'the rejections to be told')
  t.alike(told, [['!2', 'INVALID_ARGUMENT']])
  const withdrawn = projection.outbox.groups.flatMap(({ ops }) => decode(cancel, ops[0].data))
  t.alike(
    withdrawn.map(({ seq }) => seq),
    [1, 2]
  )
})

test('a short reorder is one commit, from current to current', async (t) => {
  const [a, b, c] = entries('abc')
  const { projection, told, log } = await caughtUp([a, b])
  log.reorder([a, c, b])
  await projection.catchUp()
  t.is(await trailOf(projection), 'acb')
  t.alike(told, [{ topics: ROWS, foreign: true, failures: false }])
})

test('a long reorder is replaying between its commits, and is told of when over', async (t) => {
  const [a, b] = entries('ab')
  const filler = { ...entry([]), sealed: new Uint8Array(1024 * 1024) }
  const seen = []
  let projection = null
  const changed = (topics) => seen.push([projection && stateOf(projection), topics.has(notes.name)])
  const made = await caughtUp([a], { changed })
  projection = made.projection
  await write(projection, 'm')
  seen.length = 0
  made.log.reorder([b, filler, a])
  const [, during] = await Promise.all([
    projection.catchUp(),
    projection.idle().then(() => trailOf(projection))
  ])
  t.is(during, 'bam', 'a read waits for what was undone to be back')
  t.alike(seen, [
    ['replaying', false],
    ['current', true]
  ])
})

test('a reorder of what can no longer be undone starts over', async (t) => {
  const all = entries('a'.repeat(70))
  const { projection, told, log } = await caughtUp()
  log.push(...all)
  log.confirmed = 70
  await projection.catchUp()
  t.ok(projection.position.undoable > 0)
  log.reorder([...entries('b'), ...all])
  await projection.catchUp()
  t.alike([await trailOf(projection), told.at(-1).topics], [`b${'a'.repeat(70)}`, null])
})

test('a cancellation replays without its operation, until it is itself reordered away', async (t) => {
  const [author, group] = [someone(), { origin: randomBytes(16), seq: 1 }]
  const first = [entry([note('x')], author, group), ...entries('b')]
  const { projection, log, reopen } = await caughtUp(first)
  log.push(entry([{ ...note(''), name: CANCEL, data: encode(cancel, [group]) }], author))
  await projection.catchUp()
  t.is(await trailOf(projection), 'b')

  const again = (await reopen()).projection
  log.reorder([...first, ...entries('c')])
  await again.catchUp()
  t.is(await trailOf(again), 'xbc')
})

test('a batch whose key comes late takes its place in the order', async (t) => {
  const epoch = randomBytes(32)
  const held = new Map([[toId(new Uint8Array(32)), true]])
  const unseal = (block) => (held.has(toId(block.epoch)) ? block.sealed : undefined)
  const [a, b, c] = entries('abc')
  const { projection } = await caughtUp([a, { ...b, epoch }, c], { unseal })
  t.is(await trailOf(projection), 'ac')
  await projection.unlock(held.set(toId(epoch), true))
  await projection.catchUp()
  t.is(await trailOf(projection), 'abc')
})

test('a cancellation that does not count is judged again when the key of its target comes', async (t) => {
  const [epoch, author, group] = [randomBytes(32), someone(), { origin: randomBytes(16), seq: 1 }]
  const held = new Map([[toId(new Uint8Array(32)), true]])
  const unseal = (block) => (held.has(toId(block.epoch)) ? block.sealed : undefined)
  const target = { ...entry([note('x')], author, group), epoch }
  const op = { ...note(''), name: CANCEL, data: encode(cancel, [group]) }
  // Its author is out, and the remover had seen the target.
  const late = { ...entry([op], author), writer: target.writer, role: null, cutoff: 1 }
  const { projection } = await caughtUp([target, late, ...entries('b')], { unseal })
  await projection.unlock(held.set(toId(epoch), true))
  await projection.catchUp()
  t.is(await trailOf(projection), 'xb')
})

test('an unknown operation sets `behind`, and rules that know it make the rows anew', async (t) => {
  const later = entry([{ ...note('b'), name: 'later' }])
  const { projection, reopen } = await caughtUp([...entries('a'), later])
  t.alike([await trailOf(projection), projection.behind], ['a', true])
  t.is((await reopen()).projection.behind, true)

  const plan = (op) => rules.plan({ ...op, name: 'note' })
  const next = (await reopen({ rules: { ...rules, signature: 'next', plan } })).projection
  t.alike([await trailOf(next), next.behind], ['ab', false])
})

test('a rebuild is replaying, keeps the outbox, and tells of everything', async (t) => {
  const { projection, told } = await caughtUp(entries('ab'))
  await write(projection, 'm')
  await projection.rebuild()
  t.alike([stateOf(projection), projection.position.length], ['replaying', 0])
  t.alike([await trailOf(projection), stateOf(projection)], ['abm', 'current'])
  t.is(told.at(-1).topics, null)
})

test('a read that finds damage rebuilds once, and then gives up', async (t) => {
  const { projection, told } = await caughtUp(entries('a'))
  let reads = 0
  const damaged = async () => {
    throw CeroError.CORRUPT(`Read ${++reads}`)
  }
  await refuses(t, projection.read(damaged), 'CORRUPT')
  t.alike([reads, told.length, await trailOf(projection)], [2, 1, 'a'])
})

test('a damaged position, journal or undo record is mended from the log', async (t) => {
  for (const [key, value] of [
    [KEY.position, Uint8Array.of(1)],
    [KEY.journal(0), Uint8Array.of(1)],
    [KEY.undo(1), null]
  ]) {
    const [a, b, c] = entries('abc')
    const { keys, log, reopen } = await caughtUp([a, b])
    await keys.put(key, value)
    log.reorder([a, c, b])
    const { projection } = await reopen()
    await projection.catchUp()
    t.is(await trailOf(projection), 'acb', `key ${key[0]}`)
  }
})

test('a log that changes under a read is read again, but not for ever', async (t) => {
  const [a, b] = entries('ab')
  const { projection, log } = await caughtUp([a])
  log.push(b)
  log.batches = async () => {
    delete log.batches
    log.reorder([b, a])
    throw new Reordered()
  }
  await projection.catchUp()
  t.is(await trailOf(projection), 'ba')

  log.blocks.push({ ...log.blocks[0], previous: randomBytes(16) })
  await refuses(t, projection.catchUp(), 'CORRUPT')
  t.alike([await trailOf(projection), stateOf(projection)], ['ba', 'current'])
})

test('with no role the outbox is kept but not shown, and discarding it is for good', async (t) => {
  let role = 'member'
  const { projection, reopen } = await caughtUp(entries('a'), { role: () => role })
  await write(projection, 'm')
  role = null
  await projection.catchUp()
  t.alike([await trailOf(projection), projection.outbox.count], ['a', 1])
  role = 'member'
  await projection.catchUp()
  t.is(await trailOf(projection), 'am')

  await projection.turn(() => projection.discard(projection.outbox.groups, []))
  t.alike([await trailOf(projection), await trailOf((await reopen()).projection)], ['a', 'a'])
})

test('closing ends a replay, and the next start finishes it', async (t) => {
  let closing = false
  const { projection, reopen } = await caughtUp(entries('ab'), { isClosing: () => closing })
  await projection.rebuild()
  closing = true
  await refuses(t, trailOf(projection), 'CLOSED')
  closing = false
  t.is(await trailOf((await reopen()).projection), 'ab')
})
