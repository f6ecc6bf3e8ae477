import test from 'brittle'
import { diff } from '../../../dist/lib/yjs/diff.js'
import { failure, until } from '../../helpers/index.js'
import { gather, restart } from '../../helpers/room.js'

test.configure({ timeout: 120_000 })

const FAMILY = '👨‍👩‍👧'
const codeOf = async (call) => (await failure(call)).code
const open = (rooms) => Promise.all(rooms.map((room) => room.text('notes')))

function patch(text, changes) {
  return changes.reduceRight(
    (result, { at, removed, inserted }) =>
      result.slice(0, at) + inserted + result.slice(at + removed),
    text
  )
}

test('positions are clamped, and never split a surrogate pair', async (t) => {
  const [text] = await open((await gather(t)).rooms)
  const cases = [
    [() => text.insertBefore(0, '_'), '_a😀b'],
    [() => text.insertBefore(-5, '_'), '_a😀b'],
    [() => text.insertBefore(2, '_'), 'a_😀b'],
    [() => text.insertBefore(Infinity, '_'), 'a😀b_'],
    [() => text.insertAfter(0, '_'), 'a_😀b'],
    [() => text.insertAfter(1, '_'), 'a😀_b'],
    [() => text.insertAfter(2, '_'), 'a😀_b'],
    [() => text.insertAfter(99, '\ud83d'), 'a😀b\ufffd'],
    [() => text.deleteRange({ from: 0, to: 2 }), 'b'],
    [() => text.deleteRange({ from: 2, to: 99 }), 'a'],
    [() => text.deleteRange({ from: 2, to: 2 }), 'a😀b'],
    [() => text.deleteRange({ from: 3, to: 1 }), 'a😀b']
  ]
  for (const [edit, expected] of cases) {
    text.applyDiff('a😀b')
    edit()
    t.alike([text.toString(), text.length], [expected, expected.length])
  }
  const bad = [
    () => text.insertBefore(0.5, 'a'),
    () => text.insertAfter(NaN, 'a'),
    () => text.insertBefore(0, 1),
    () => text.deleteRange(),
    () => text.applyDiff(null)
  ]
  for (const edit of bad) t.is(await codeOf(edit), 'INVALID_ARGUMENT')
  t.is(await codeOf(() => text.applyDiff('x'.repeat(5_000_000))), 'LIMIT_EXCEEDED')
  t.is(text.toString(), 'a😀b')
})

test('a diff is small, and replaces whole characters', (t) => {
  const one = (at, removed, inserted) => [{ at, removed, inserted }]
  t.alike(diff('Meeting notes', 'Meeting notes for Tuesday'), one(13, 0, ' for Tuesday'))
  t.alike(diff('a🇫🇷b', 'a🇫🇮b'), one(1, 4, '🇫🇮'))
  t.alike(diff('cafe', 'cafe\u0301'), one(3, 1, 'e\u0301'))
  t.alike(diff('e\u0301x', 'a\u0301x'), one(0, 2, 'a\u0301'))
  t.alike(diff('👍🏻', '👍🏿'), one(0, 4, '👍🏿'))
  t.alike(diff(FAMILY, '👨‍👩‍👦'), one(0, 8, '👨‍👩‍👦'))

  const long = Array.from({ length: 20_000 }, (_, i) => `line ${i}`)
  for (const text of [long.join('\n'), long.join(' '), long.join('').replaceAll(' ', '字')]) {
    const changes = [...one(2, 0, 'X'), ...one(text.length - 9, 0, 'Y')]
    t.alike(diff(text, patch(text, changes)), changes, 'two edits far apart')
  }
})

test('any diff gives the new text, and cuts only between characters', (t) => {
  const characters = [
    'a',
    'b',
    ' ',
    '\n',
    '\r\n',
    'e\u0301',
    ' \u0301',
    '🇫🇷',
    '🇫🇮',
    '👍',
    '👍🏿',
    FAMILY,
    '1️⃣',
    '字'
  ]
  let seed = 1
  const random = (n) => (seed = (seed * 48271) % 2147483647) % n
  const some = (n) => Array.from({ length: n }, () => characters[random(characters.length)])
  let wrong = 0
  for (let round = 0; round < 400; round++) {
    const old = some(round % 100 === 0 ? 3000 : random(30))
    const next = old.flatMap((character) => (random(5) ? [character] : some(random(3)))).join('')
    let end = 0
    const bounds = new Set([0, ...old.map(({ length }) => (end += length))])
    const changes = diff(old.join(''), next)
    const whole = changes.every(({ at, removed }) => bounds.has(at) && bounds.has(at + removed))
    if (!whole || patch(old.join(''), changes) !== next) wrong++
  }
  t.is(wrong, 0)
})

test('two people edit around joined emoji, flags and combining marks', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [hers, his] = await open(rooms)
  hers.applyDiff(`${FAMILY} 🇫🇷 e\u0301`)
  for await (const text of his.subscribe()) if (text === hers.toString()) break

  await net.disconnect(peers[1])
  hers.applyDiff(`${FAMILY}! 🇫🇮 e\u0301?`)
  his.applyDiff('👨‍👩‍👦 🇩🇪🇫🇷 e\u0300')
  await Promise.all([hers.flush(), his.flush()])
  await net.connect(peers[1])
  await net.settle()
  await until(() => hers.toString() === his.toString())
  const expected = /^(👨‍👩‍👦!|!👨‍👩‍👦) (🇩🇪🇫🇮|🇫🇮🇩🇪) (e\u0300\?|\?e\u0300)$/
  t.ok(expected.test(his.toString()), his.toString())
})

test('keystrokes are grouped, and closing stores them', async (t) => {
  const { net, peers, rooms } = await gather(t)
  const [text] = await open(rooms)
  t.is(await rooms[0].text('notes'), text)
  const before = rooms[0].space.log.length
  for (const letter of 'x'.repeat(500)) text.insertBefore(text.length, letter)
  const subscription = text.subscribe()
  const [, room] = await restart(net, peers[0], rooms[0])
  t.ok(subscription.destroyed)
  t.is(await codeOf(() => text.insertBefore(0, 'a')), 'CLOSED')
  t.is(await codeOf(text.flush()), 'CLOSED')
  t.is((await room.text('notes')).toString(), 'x'.repeat(500))
  t.is((await room.text('other')).toString(), '')
  await net.settle()
  t.ok(room.space.log.length - before <= 2)
  t.is(await codeOf(room.text('')), 'INVALID_ARGUMENT')
})

test("a reader's edit is refused", async (t) => {
  const [hers, his] = await open((await gather(t, 'reader')).rooms)
  hers.applyDiff('hers')
  await until(() => his.toString() === 'hers')
  t.is(await codeOf(() => his.applyDiff('his')), 'PERMISSION_DENIED')
  t.is(await codeOf(() => his.deleteRange({ from: 0, to: 1 })), 'PERMISSION_DENIED')
  t.is(his.toString(), 'hers')
})

test('more text than one operation holds is stored in several', async (t) => {
  const [hers, his] = await open((await gather(t, 'member')).rooms)
  for (let i = 0; i < 5; i++) hers.insertBefore(hers.length, String(i).repeat(1_000_000))
  await hers.flush()
  await until(() => his.length === 5_000_000)
  t.ok(his.toString() === hers.toString())
})
