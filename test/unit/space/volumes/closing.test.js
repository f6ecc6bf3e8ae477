import test from 'brittle'
import fc from 'fast-check'
import { randomBytes } from '../../../../dist/lib/base/crypto.js'
import { seenBy } from '../../../../dist/lib/membership/steps.js'
import { ChainedLedger } from '../../../../dist/lib/space/log/chained-ledger.js'
import { choose, isStruck, oustedOf } from '../../../../dist/lib/space/volumes/rules/choice.js'
import {
  firstAncestor,
  hasMajority,
  isSigned,
  propose,
  shouldVote,
  voteFor
} from '../../../../dist/lib/space/volumes/rules/closing.js'
import { noHistory } from '../../../../dist/lib/space/volumes/rules/examine.js'
import { FirstVoters } from '../../../../dist/lib/space/volumes/rules/first-voters.js'
import { isOutdated } from '../../../../dist/lib/space/volumes/rules/outdated.js'
import { NO_ID } from '../../../../dist/lib/space/volumes/rules/write.js'
import {
  Author,
  check,
  dice,
  found,
  holds,
  lived,
  play,
  shuffle,
  steps
} from '../../../helpers/signed-writes.js'

const scene = lived()
const { room, start, people } = scene
const { voters } = start
const space = room.space.discoveryKey
const [alice, bob, carol, dave] = people

function proposal({ keyPair }, ...backers) {
  const archive = { hash: randomBytes(32), length: 2 }
  const made = propose(
    space,
    { volume: 1, parent: NO_ID, archive, batches: 0, heads: [], takeover: false, snapshot: null },
    keyPair
  )
  return { ...made, votes: backers.map((one) => voteFor(space, made, one.keyPair)) }
}

const ledgerAfter = (writes) =>
  new Author(room, 'observer').begin(start).take(writes).stamper.ledger

test('a signature holds for one closing, one space and one purpose', (t) => {
  const closing = proposal(alice, bob, alice)
  t.ok(isSigned(space, closing))
  t.absent(isSigned(randomBytes(32), closing), 'another space')
  const archive = { ...closing.terms.archive, length: 3 }
  const snapshot = { version: 0, epoch: space, skeleton: 1, failures: 0 }
  const changes = {
    volume: 2,
    parent: space,
    archive,
    batches: 1,
    author: bob.keyPair.publicKey,
    heads: [{ key: space, length: 1 }],
    takeover: true,
    snapshot
  }
  for (const [name, value] of Object.entries(changes))
    t.absent(isSigned(space, { ...closing, terms: { ...closing.terms, [name]: value } }), name)
  t.absent(isSigned(space, { ...closing, votes: proposal(alice, bob).votes }), "another's vote")
  const own = { publicKey: closing.terms.author, signature: closing.signature }
  t.absent(isSigned(space, { ...closing, votes: [own] }), 'a proposal as a vote')
})

test('a majority is of distinct voters', (t) => {
  t.alike(
    voters,
    [alice, bob, carol].map(({ writerId }) => writerId)
  )
  t.ok(hasMajority(proposal(alice, carol, bob).votes, voters))
  t.absent(hasMajority(proposal(alice, bob, bob, dave).votes, voters))
  t.absent(hasMajority(proposal(alice, bob).votes, []))
})

test('honest voters end with just one majority, in whatever order they hear', (t) => {
  const made = [proposal(alice), proposal(bob)]
  const ballots = made.map((one) => people.map(({ keyPair }) => voteFor(space, one, keyPair)))
  const messages = fc.array(fc.tuple(fc.nat(2), fc.nat(2), fc.nat(1)), { maxLength: 12 })
  const everyPair = [0, 1, 2].flatMap((from) =>
    [0, 1, 2].flatMap((to) => [
      [from, to, 0],
      [from, to, 1]
    ])
  )
  holds(
    t,
    150,
    fc.subarray([0, 1], { minLength: 1 }),
    messages,
    dice,
    (proposers, early, rolls) => {
      // For each voter and each closing: the votes that it knows of, or null.
      const known = voters.map((_, i) =>
        made.map((one, n) => (n === i && proposers.includes(n) ? new Set() : null))
      )
      const voted = voters.map(() => null)
      const late = shuffle(everyPair, rolls)
      for (const [from, to, n] of [...early, ...late, ...late, ...late]) {
        if (!known[from][n]) continue
        const votes = (known[to][n] = new Set([...(known[to][n] ?? []), ...known[from][n]]))
        if (
          voted[to] !== null ||
          !shouldVote({ ...made[n], votes: [...votes] }, voters, voters[to])
        )
          continue
        voted[to] = n
        votes.add(ballots[n][to])
      }
      const finals = known.map((own) =>
        own.flatMap((votes, n) => (hasMajority([...(votes ?? [])], voters) ? n : []))
      )
      return finals.every((own) => own.length === 1 && own[0] === finals[0][0])
    }
  )
})

test('nobody signs for, or as, someone who is no voter', (t) => {
  t.absent(shouldVote(proposal(dave, alice), voters, bob.writerId))
  t.absent(shouldVote(proposal(alice, bob), voters, dave.writerId))
  t.absent(shouldVote(proposal(carol, dave), voters, bob.writerId))
})

test('a removed voter is not followed, but what an honest one has signed is completed', (t) => {
  const removal = play(scene, [{ act: 'remove', who: 0, whom: 1 }])
  const ousted = oustedOf(voters, ledgerAfter(removal))
  t.alike(ousted, [bob.writerId])
  t.absent(shouldVote(proposal(bob, bob), voters, carol.writerId, ousted))
  t.ok(shouldVote(proposal(bob, alice), voters, carol.writerId, ousted))
  const both = play(
    scene,
    [1, 2].map((whom) => ({ act: 'remove', who: 0, whom }))
  )
  t.alike(oustedOf(voters, ledgerAfter(both)), [], 'one of three cannot do without the others')
})

test('a walk back from any closing names every earlier one in few steps', (t) => {
  holds(t, 200, fc.maxSafeNat(), (volume) => {
    let count = 0
    for (let at = volume; at > 0 && count <= 53; count++) at = firstAncestor(at)
    return count <= 53 && firstAncestor(volume) >= 0
  })
})

test('the voters of volume 0 change just as far as each majority has written after a change', (t) => {
  const ids = ['a', 'b', 'c', 'd']
  const set = fc.oneof(
    ...[1, 3].map((n) => fc.shuffledSubarray(ids, { minLength: n, maxLength: n }))
  )
  const node = fc.record({
    id: fc.constantFrom(...ids),
    saw: fc.subarray(ids),
    to: fc.option(set, { freq: 2 })
  })
  holds(t, 300, fc.array(node, { maxLength: 25, size: 'max' }), (nodes) => {
    const [first, last, made, changes] = [new FirstVoters('a'), new Map(), [], []]
    for (const { id, saw, to } of nodes) {
      const heads = saw.flatMap((other) => last.get(other) ?? [])
      const parents = heads.concat(last.get(id) ?? [])
      const write = { id, length: (last.get(id)?.length ?? 0) + 1, heads }
      write.past = new Set([write, ...parents.flatMap(({ past }) => [...past])])
      last.set(id, write)
      made.push(write)
      if (to && to.join() !== (changes.at(-1)?.to ?? ['a']).join()) changes.push({ write, to })
      first.add(write, to)
    }
    let expected = ['a']
    for (const { write, to } of changes) {
      const backers = expected.filter((id) => last.get(id)?.past.has(write))
      if (2 * backers.length <= expected.length) break
      expected = to
    }
    return first.voters.join() === expected.join()
  })
})

test('a founder who has left cannot close volume 0 at a time when she was its voter', (t) => {
  const own = found({ bob: 'member' })
  const [founder, heir] = own.people
  const early = check(own.room, noHistory(), founder.writes)
  founder.setRole(heir, 'owner')
  const stillIn = founder.writes
  founder.leave()
  heir.take(founder.writes).post()
  const confirmedAt = (writes) => {
    const chained = new ChainedLedger(own.room.space)
    chained.follow(check(own.room, noHistory(), heir.writes).end.controls)
    chained.ledger.confirmed = check(own.room, noHistory(), writes).end.controls.length
    return chained
  }
  const whole = check(own.room, noHistory(), heir.writes)
  t.alike([early.voters, whole.voters], [[founder.writerId], [heir.writerId]])
  t.ok(isOutdated(early, confirmedAt(heir.writes)))
  t.absent(isOutdated(early, confirmedAt(stillIn)), 'until her leaving is confirmed, she may')
  for (const writes of [stillIn.slice(0, 1), stillIn, heir.writes])
    t.absent(isOutdated(whole, confirmedAt(writes)), 'the heir may, however far a device is behind')
})

test('the choice is a total order, so equal sets give one closing', (t) => {
  const { roster } = ledgerAfter([])
  const authors = [...people.map(({ writerId }) => writerId), 'stranger']
  const contender = fc.record({
    author: fc.constantFrom(...authors),
    hasMajority: fc.boolean(),
    struck: fc.boolean()
  })
  holds(t, 300, fc.array(contender), fc.boolean(), dice, (list, isFinal, rolls) => {
    const all = list.map((one, i) => ({ ...one, id: `${rolls[i]} ${i}` }))
    const chosen = choose(all, roster, isFinal)
    const standing = all.filter((one) => !one.struck || (isFinal && one.hasMajority))
    if (!chosen) return standing.length === 0
    const rankOf = (one) => authors.indexOf(one.author) + (one.hasMajority ? 0 : 10)
    return (
      standing.includes(chosen) &&
      rankOf(chosen) === Math.min(...standing.map(rankOf)) &&
      choose(shuffle(all, rolls), roster, isFinal) === chosen &&
      all.every((other) => choose([other, chosen], roster, isFinal) === chosen)
    )
  })
})

/** The control entries among these writes, in the order in which one device has them. */
function outsideOf(writes) {
  const { controls } = new Author(room, 'observer').begin(start).take(writes).live
  return controls
    .slice(start.controls.length)
    .map(({ entry, node }) => ({ entry, seen: seenBy(node) }))
}

test('whether a closing is struck follows from the set of writes outside it', (t) => {
  holds(t, 10, steps, dice, (list, rolls) => {
    const entries = outsideOf(play(scene, list))
    const { writerId } = people[rolls[0] % people.length]
    const [one, two] = [entries, shuffle(entries, rolls)].map((outside) =>
      isStruck(room.space, writerId, start.controls, outside)
    )
    return one === two
  })
})

test('a closing is struck by a removal that it leaves out, though its author struck first', (t) => {
  const struck = (person, list) =>
    isStruck(room.space, person.writerId, start.controls, outsideOf(play(scene, list)))
  t.absent(struck(bob, []))
  t.ok(struck(dave, []), 'a member never had the right')
  t.ok(
    struck(bob, [
      { act: 'remove', who: 1, whom: 0 },
      { act: 'remove', who: 0, whom: 1 }
    ])
  )
})
