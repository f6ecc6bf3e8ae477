// What a snapshot keeps of the membership, and when a device takes one.
import test from 'brittle'
import { toId } from '../../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../../dist/lib/base/crypto.js'
import { nameOf } from '../../../../dist/lib/membership/entry.js'
import { ChainedLedger } from '../../../../dist/lib/space/log/chained-ledger.js'
import { judgeSnapshot } from '../../../../dist/lib/space/snapshot/judge-snapshot.js'
import { examineSnapshot, SkeletonBuilder } from '../../../../dist/lib/space/snapshot/skeleton.js'
import { rosterWith } from '../../../../dist/lib/space/volumes/rules/choice.js'
import { Frontier } from '../../../../dist/lib/space/volumes/rules/frontier.js'
import {
  Author,
  check,
  dice,
  digestsOf,
  holds,
  lived,
  play,
  steps,
  unsigned
} from '../../../helpers/signed-writes.js'

const scene = lived()
const { room, start, people, first } = scene
const { space } = room
const [alice, bob, , dave] = people

const ordered = (writes) => new Author(room, 'observer').begin(start).take(writes).writes
const termsOf = ({ frontier, batches }, { keyPair } = alice) => ({
  author: keyPair.publicKey,
  heads: frontier.heads,
  batches,
  volume: 1
})

function skeletonOf(writes, end, from = new Frontier(), earlier = null) {
  const builder = new SkeletonBuilder(space, from, earlier)
  for (const write of writes) builder.add(write)
  return builder.finish(end.digest, [])
}

/** The history after these steps, and its skeleton. Alice does not leave, since she makes it. */
function compacted(list) {
  const isLeave = ({ act, who, whom }) => act === 'remove' && who + whom === 0
  const writes = ordered(
    play(
      scene,
      list.filter((step) => !isLeave(step))
    )
  )
  const { end } = check(room, start, writes)
  return { writes, end, skeleton: skeletonOf([...first, ...writes], end) }
}

const linksOf = ({ frontier }) =>
  frontier.ends
    .map(
      ({ id, length, prev, prevControl }) => `${id} ${length} ${toId(prev)} ${toId(prevControl)}`
    )
    .toSorted()
    .join()

test('a skeleton gives the ledger and the links of the whole history, also on top of an earlier one', (t) => {
  holds(t, 20, steps, (list) => {
    const { writes, end, skeleton } = compacted(list)
    const second = skeletonOf(writes, end, start.frontier, skeletonOf(first, start))
    return [skeleton, second].every((one) => {
      const examined = examineSnapshot(space, termsOf(end), one).end
      const hasBatch = one.writes.some(({ write }) => write.payload[1] === 0)
      return (
        !hasBatch &&
        digestsOf(examined.controls) === digestsOf(end.controls) &&
        linksOf(examined) === linksOf(end)
      )
    })
  })
})

test('a control envelope that is left out or forged shows, wherever it is', (t) => {
  holds(t, 20, steps, dice, (list, rolls) => {
    const everyonePosts = [0, 1, 2, 3].map((who) => ({ act: 'post', who, whom: 0 }))
    const { end, skeleton } = compacted([
      { act: 'role', who: 0, whom: 3 },
      ...list,
      ...everyonePosts
    ])
    const controls = skeleton.writes.filter(
      ({ write, payload }) => !payload && write.origin.type === 'envelope'
    )
    const target = controls[rolls[0] % controls.length]
    const spoilt = [
      [],
      [{ ...target, write: unsigned(target.write) }],
      [{ ...target, prev: randomBytes(32) }]
    ]
    return spoilt.every((others) => {
      const writes = skeleton.writes.flatMap((one) => (one === target ? others : one))
      return examineSnapshot(space, termsOf(end), { ...skeleton, writes }) === null
    })
  })
})

test('only an owner makes a snapshot, and puts no entry before one that it follows', (t) => {
  const { end, skeleton } = compacted([
    { act: 'role', who: 1, whom: 3 },
    { act: 'take', who: 0, whom: 1 },
    { act: 'remove', who: 0, whom: 2 }
  ])
  t.ok(examineSnapshot(space, termsOf(end), skeleton))
  t.is(examineSnapshot(space, termsOf(end, bob), skeleton), null, 'an admin')
  const at = skeleton.writes.findLastIndex(({ payload }) => payload === null)
  const writes = skeleton.writes.toSpliced(at - 1, 2, skeleton.writes[at], skeleton.writes[at - 1])
  t.is(
    examineSnapshot(space, termsOf(end), { ...skeleton, writes }),
    null,
    'the removal comes first'
  )
})

test('a snapshot has to fit what a device knows', (t) => {
  play(scene, [])
  alice.setRole(bob, 'owner')
  bob.take(alice.writes).post()
  const { end } = check(room, start, bob.writes)
  alice.take(bob.writes).remove(bob)
  const removed = check(room, start, alice.writes).end
  const verdict = (author, own, { witnesses = [], ...known } = {}) => {
    const chained = new ChainedLedger(space)
    chained.follow(own.controls)
    const merged = () =>
      rosterWith(space, own.controls.length > end.controls.length ? own.controls : end.controls)
    const offered = {
      id: 'b',
      terms: termsOf(end, author),
      end,
      kept: new Set(end.controls.map(({ entry }) => nameOf(entry))),
      witnesses: new Set(witnesses.map(({ writerId }) => writerId))
    }
    return judgeSnapshot(offered, {
      start: null,
      ledger: chained.ledger,
      keepsFinal: true,
      merged,
      arriving: () => [],
      ...known
    })
  }
  t.is(verdict(bob, start), 'adopt')
  t.is(verdict(bob, removed), 'wait', 'its author has been removed')
  t.is(verdict(bob, removed, { witnesses: [bob] }), 'wait', 'and is no witness')
  t.is(verdict(bob, removed, { witnesses: [dave] }), 'adopt', 'a member has followed him already')
  t.is(
    verdict(bob, removed, { witnesses: [dave], keepsFinal: false }),
    'wait',
    'not once the removal is final'
  )
  alice.remove(dave)
  const emptied = check(room, start, alice.writes).end
  const merged = () => rosterWith(space, emptied.controls)
  t.is(verdict(bob, emptied, { witnesses: [dave] }), 'wait', 'a former member is no witness')
  t.is(
    verdict(bob, removed, { witnesses: [dave], merged }),
    'adopt',
    "but one is whom only the snapshot's order puts out"
  )
  t.is(verdict(bob, end, { keepsFinal: false }), 'wait', 'a junior owner cannot undo a final order')
  t.is(verdict(alice, end, { keepsFinal: false }), 'adopt')
  const own = (at) => ({
    start: { id: randomBytes(32), closing: { terms: { volume: 2 } }, end: at }
  })
  t.is(
    verdict(alice, removed, own(removed)),
    'never',
    "it lacks writes that the device's own has erased"
  )
  t.is(verdict(alice, start, own(start)), 'adopt')
})

test('a snapshot cannot claim to stand for an entry that it lacks', (t) => {
  const { end, skeleton } = compacted([])
  bob.setRole(dave, 'reader')
  const chained = new ChainedLedger(space)
  chained.follow(check(room, start, bob.writes).end.controls)
  // Nothing signs the end of a writer of volume 0.
  const others = skeleton.unsigned.filter(({ key }) => toId(key) !== bob.writerId)
  const claimed = [...others, { key: bob.writer, length: 99, prev: randomBytes(32) }]
  const verdicts = [skeleton.unsigned, claimed].map((ends) => {
    const examined = examineSnapshot(space, termsOf(end), { ...skeleton, unsigned: ends })
    const merged = () => rosterWith(space, examined.end.controls)
    const offered = { id: 'b', terms: termsOf(end), ...examined, witnesses: new Set() }
    return judgeSnapshot(offered, { start: null, ledger: chained.ledger, keepsFinal: true, merged })
  })
  t.alike(verdicts, ['adopt', 'never'])
})
