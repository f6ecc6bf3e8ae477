import test from 'brittle'
import { concat, EMPTY, toHex } from '../../../../dist/lib/base/bytes.js'
import { signOp } from '../../../../dist/lib/membership/signatures.js'
import { encodeNode } from '../../../../dist/lib/membership/steps.js'
import { NO_DIGEST } from '../../../../dist/lib/space/log/blocks.js'
import { acceptAny } from '../../../../dist/lib/space/volumes/rules/accept.js'
import { noHistory } from '../../../../dist/lib/space/volumes/rules/examine.js'
import { LiveOrder } from '../../../../dist/lib/space/volumes/rules/live-order.js'
import { orderLike } from '../../../../dist/lib/space/volumes/rules/order-like.js'
import { Stamper } from '../../../../dist/lib/space/volumes/rules/stamper.js'
import {
  Author,
  check,
  chop,
  dice,
  digestsOf,
  found,
  holds,
  isCausal,
  lived,
  nameOf,
  namesOf,
  play,
  shuffle,
  steps,
  stranger
} from '../../../helpers/signed-writes.js'

const scene = lived()
const { room, start } = scene
const observer = (from = start) => new Author(room, 'observer').begin(from)

/** A random causal order. */
function arrival(writes, rolls, from = start) {
  const [frontier, order] = [from.frontier.copy(), []]
  let waiting = []
  for (const write of shuffle(writes, rolls)) {
    const taken = acceptAny(frontier, [...waiting, write], room.signatures)
    order.push(...taken.accepted)
    waiting = taken.waiting
  }
  return order
}

test('the live order follows from the set, is causal, and keeps what the lead confirmed', (t) => {
  holds(t, 25, steps, dice, (list, rolls) => {
    const writes = play(scene, list)
    const [whole, order] = [new LiveOrder(start.voters[0]), new LiveOrder(start.voters[0])]
    whole.add(writes)
    for (const run of chop(arrival(writes, rolls), rolls, 3)) {
      const [before, { confirmed }] = [order.slice(), order]
      const kept = order.add(run)
      const moved = before.findIndex((write, i) => write !== order.slice()[i])
      if (kept !== (moved === -1 ? before.length : moved) || kept < confirmed) return false
    }
    const last = order.slice(0, order.confirmed).at(-1)
    const isSame = namesOf(order.slice()) === namesOf(whole.slice())
    return (
      isSame && isCausal(order.slice()) && last === writes.at(-1) && isCausal(order.after(() => 0))
    )
  })
})

test('while the lead is away, a new write does not move through the old ones', (t) => {
  const order = new LiveOrder('away')
  let reads = 0
  for (let length = 1; length <= 300; length++) {
    const writes = ['a', 'b'].map((id) => ({ id, length, heads: [] }))
    order.add(writes.map((one) => new Proxy(one, { get: (to, name) => (reads++, to[name]) })))
  }
  t.ok(reads < 30 * order.length, `${reads} reads`)
})

test('the ledger and the batches follow from the set, and are those of its archive', (t) => {
  holds(t, 10, steps, dice, (list, rolls) => {
    const writes = play(scene, list)
    const peer = observer()
    for (const run of chop(arrival(writes, rolls), rolls)) peer.take(run)
    const { end, pages, voters } = check(room, start, observer().take(writes).writes)
    const batches = pages.flat().filter(Boolean)
    return (
      batches.length > 0 &&
      voters === start.voters &&
      digestsOf(batches) === digestsOf(peer.live.batches) &&
      digestsOf(end.controls) === digestsOf(peer.live.controls)
    )
  })
})

test('digests run on across closings, wherever the volumes and their pages are cut', (t) => {
  const stateOf = ({ controls, batches, digest, voters, frontier }) =>
    `${digestsOf(controls)} ${batches} ${toHex(digest)} ${voters} ${frontier.heads.map(nameOf).toSorted()}`
  holds(t, 10, steps, dice, (list, rolls) => {
    const order = arrival(play(scene, list), rolls)
    let end = start
    for (const volume of chop(order, rolls, 15))
      end = check(room, end, volume, chop(volume, rolls)).end
    return stateOf(end) === stateOf(check(room, start, order).end)
  })
})

test('examining changes nothing, and refuses what no closer would make', (t) => {
  const writes = play(scene, [{ act: 'post', who: 0, whom: 0 }])
  const before = namesOf(start.frontier.ends)
  t.ok(check(room, start, writes))
  t.is(namesOf(start.frontier.ends), before)
  t.is(check(room, start, []), null, 'no page')
  t.is(check(room, start, writes, [writes, []]), null, 'an empty page')
  t.is(check(room, start, writes.slice(1)), null, 'a gap')
  t.is(check(room, start, [scene.first[0]]), null, 'a write of an earlier volume')
  t.is(check(room, noHistory(), [...scene.first, ...writes]), null, 'an envelope in volume 0')
})

test('two envelopes in one place give two digests, so that a closing can replace either', (t) => {
  const [alice, , , dave] = scene.people
  const twice = (write) =>
    [0, 1].map((n) => {
      play(scene, [])
      alice.begin(start).length = start.frontier.lengthOf(alice.writerId)
      return check(room, start, [write(n)]).end
    })
  const [one, other] = twice(() => alice.post())
  t.not(toHex(one.digest), toHex(other.digest))
  const roles = twice((n) => alice.setRole(dave, n ? 'admin' : 'reader'))
  t.not(digestsOf(roles[0].controls), digestsOf(roles[1].controls))
})

test('a control write that prevControl would not cover is skipped', (t) => {
  const [alice] = scene.people
  const [{ discoveryKey }, end] = [room.space, start.frontier.endOf(alice.writerId)]
  const at = { writer: alice.writer, length: end.length + 1 }
  const ops = [signOp(discoveryKey, at, room.draftInvite('member'))]
  const plain = encodeNode({ type: 'control', time: 0, ops })
  const padded = concat([Uint8Array.of(1, 0xfd, 1, 0), plain.subarray(2)])
  const added = [plain, padded, EMPTY].map((payload) => {
    const write = stranger(discoveryKey, end, end.length, alice.keyPair).next({ payload })
    return check(room, start, [write]).end.controls.length - start.controls.length
  })
  t.alike(added, [1, 0, 0])
})

test('orderLike gives an order of volume 0 with the same views', (t) => {
  const first = found({ bob: 'admin', carol: 'member', dave: 'member' })
  const { space } = first.room
  const base = first.people[0].writes
  // With no voters the people go on writing nodes of volume 0.
  const from = { ...check(first.room, noHistory(), base).end, voters: [] }
  const stamper = new Stamper(space)
  const viewsOf = (order) => {
    stamper.resume([], NO_DIGEST)
    const stamped = order.map((write) => stamper.stamp(write)).filter(Boolean)
    const batches = stamped.filter((one) => !one.entry)
    return { controls: stamped.filter((one) => one.entry), batches }
  }
  holds(t, 12, steps, dice, (list, rolls) => {
    const made = [...base, ...play({ ...first, start: from }, list)]
    const views = viewsOf([...base, ...arrival(made.slice(base.length), rolls, from)])
    const nodes = new Map(
      first.people.map(({ writerId }) => [writerId, made.filter(({ id }) => id === writerId)])
    )
    const order = orderLike(views, nodes, stamper)
    const again = viewsOf(order)
    return (
      order.length === made.length &&
      isCausal(order) &&
      ['controls', 'batches'].every((view) => digestsOf(again[view]) === digestsOf(views[view]))
    )
  })
})
