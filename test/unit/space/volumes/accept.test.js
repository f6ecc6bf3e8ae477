import test from 'brittle'
import fc from 'fast-check'
import { EMPTY } from '../../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../../dist/lib/base/crypto.js'
import {
  acceptAny,
  acceptInOrder,
  SignatureCache,
  writeNext
} from '../../../../dist/lib/space/volumes/rules/accept.js'
import { Frontier } from '../../../../dist/lib/space/volumes/rules/frontier.js'
import {
  MAX_HEADS,
  NO_ID,
  NO_LINKS,
  refOf
} from '../../../../dist/lib/space/volumes/rules/write.js'
import { newPair } from '../../../helpers/ledger.js'
import {
  chop,
  dice,
  holds,
  isCausal,
  lived,
  play,
  shuffle,
  steps,
  stranger,
  unsigned
} from '../../../helpers/signed-writes.js'

const scene = lived()
const space = scene.room.space.discoveryKey
const fresh = () => new SignatureCache(space)

const FORGERIES = [
  unsigned,
  (write) => ({ ...write, payload: randomBytes(9) }),
  (write) => ({ ...write, length: write.length + 1 }),
  (write) => ({ ...write, heads: [...write.heads, refOf({ key: randomBytes(32), length: 1 })] }),
  (write) => ({ ...write, origin: { ...write.origin, volume: randomBytes(32) } })
]
const forge = (write, roll) => FORGERIES[roll % FORGERIES.length](write)

test('in any order, with repeats and forgeries, just the real writes are accepted', (t) => {
  holds(t, 12, steps, dice, (list, rolls) => {
    const writes = play(scene, list)
    const noise = writes.map((write, i) => (rolls[i] % 3 ? forge(write, rolls[i]) : write))
    const [frontier, signatures, accepted] = [scene.start.frontier.copy(), fresh(), []]
    let waiting = []
    for (const run of chop(shuffle([...noise, ...writes], rolls), rolls, 12)) {
      const taken = acceptAny(frontier, [...waiting, ...run], signatures)
      accepted.push(...taken.accepted)
      waiting = taken.waiting
    }
    const isReal = accepted.every((write) => writes.includes(write))
    return isReal && accepted.length === writes.length && isCausal(accepted)
  })
})

test('an archive is accepted in every causal order, and in no other', (t) => {
  holds(t, 12, steps, dice, (list, rolls) => {
    const writes = play(scene, list)
    const [a, b] = rolls.map((roll) => roll % writes.length)
    const swapped = writes.with(a, writes[b]).with(b, writes[a])
    return acceptInOrder(scene.start.frontier.copy(), swapped, fresh()) === isCausal(swapped)
  })
})

test('one forged or repeated write spoils an archive, wherever it is', (t) => {
  holds(t, 12, steps, fc.nat(), fc.nat(), (list, position, roll) => {
    const writes = play(scene, list)
    const at = position % writes.length
    return [writes.with(at, forge(writes[at], roll)), writes.toSpliced(at, 0, writes[at])].every(
      (spoilt) => !acceptInOrder(scene.start.frontier.copy(), spoilt, fresh())
    )
  })
})

test('a write of another space is a forgery', (t) => {
  const write = stranger(randomBytes(32)).next()
  t.alike(acceptAny(new Frontier(), [write], fresh()), { accepted: [], waiting: [] })
})

test('a writer cannot hide a bad signature behind a good one, where a volume may end', (t) => {
  const mallory = stranger(space)
  const writes = [mallory.next({ spoil: unsigned }), mallory.next()]
  t.alike(acceptAny(new Frontier(), writes, fresh()).accepted, [])
  t.absent(acceptInOrder(new Frontier(), writes.slice(0, 1), fresh()), 'no archive could end there')
})

test('a node of volume 0 does not vouch for an envelope before it', (t) => {
  const forged = stranger(space).next({ spoil: unsigned })
  const node = { ...forged, length: 2, origin: { type: 'block', proof: EMPTY, knock: false } }
  t.absent(acceptInOrder(new Frontier(), [forged, node], fresh()))
})

test('a stored write is not trusted after another past', (t) => {
  const mallory = stranger(space)
  const stored = [mallory.next(), mallory.next()]
  const other = stranger(space, NO_LINKS, 0, mallory.keyPair).next({ payload: randomBytes(4) })
  const signatures = fresh()
  signatures.trust(stored)
  t.is(acceptAny(new Frontier(), stored, signatures).accepted.length, 2)
  t.alike(acceptAny(new Frontier(), [other, stored[1]], signatures).accepted, [other])
})

test('the work grows with the writes, however they depend on each other', (t) => {
  const chain = []
  for (let i = 0; i < 200; i++) chain.push(stranger(space).next({ heads: chain.slice(-1) }))
  const long = stranger(space)
  const pairs = Array.from({ length: 200 }, () => long.next()).flatMap((one) => [
    unsigned(one),
    one
  ])
  let reads = 0
  const counted = (write) => new Proxy(write, { get: (target, name) => (reads++, target[name]) })
  for (const [accept, writes] of [
    [acceptAny, chain],
    [acceptAny, chain.toReversed()],
    [acceptAny, pairs],
    [acceptInOrder, chain]
  ]) {
    const frontier = new Frontier()
    reads = 0
    accept(frontier, writes.map(counted), fresh())
    t.is(
      frontier.ends.reduce((sum, { length }) => sum + length, 0),
      200
    )
    t.ok(reads < 50 * writes.length, `${reads} reads`)
  }
})

test('a write follows every head, though there are more than fit into it', (t) => {
  const ends = Array.from({ length: MAX_HEADS + 1 }, () => {
    return { ...refOf({ key: randomBytes(32), length: 1 }), ...NO_LINKS }
  })
  const [frontier, payload] = [
    new Frontier(
      ends,
      ends.map(({ id }) => id)
    ),
    randomBytes(4)
  ]
  const writes = writeNext(frontier, payload, newPair(), NO_ID, fresh())
  t.alike(
    writes.map((write) => [write.heads.length, write.payload]),
    [
      [MAX_HEADS, EMPTY],
      [1, payload]
    ]
  )
  t.is(frontier.heads.length, 1)
  t.ok(acceptInOrder(new Frontier(ends), writes, fresh()))
})
