// Mallory signs, stores and sends whatever closings, archives, pages and carriers she likes.
import test from 'brittle'
import { createTestnet } from 'cero/testing'
import { treeHashOf } from '../../../dist/lib/adapters/private/autobase-blocks.js'
import { alloc, equals, fromId, toId } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { CarrierBlocks } from '../../../dist/lib/space/sync/carriers/carrier-blocks.js'
import { PeerChannels } from '../../../dist/lib/space/sync/peer-channels.js'
import { readFirstVolume } from '../../../dist/lib/space/volumes/first-volume.js'
import {
  closingId,
  firstAncestor,
  isSigned,
  propose,
  voteFor
} from '../../../dist/lib/space/volumes/rules/closing.js'
import { CLOSE_AT } from '../../../dist/lib/space/volumes/rules/due.js'
import { headsOf } from '../../../dist/lib/space/volumes/rules/frontier.js'
import { orderLike } from '../../../dist/lib/space/volumes/rules/order-like.js'
import { encodePage } from '../../../dist/lib/space/volumes/rules/page.js'
import { Stamper } from '../../../dist/lib/space/volumes/rules/stamper.js'
import { newPair } from '../../helpers/ledger.js'
import { agree, eventually, forge, gather, reads, rolesOf } from '../../helpers/people.js'
import { unsigned } from '../../helpers/signed-writes.js'

const NEVER = { first: Infinity, writes: Infinity }
Object.assign(CLOSE_AT, NEVER)

/** By writer: the channels on which it sends. */
const channels = new Map()
const { tell } = PeerChannels.prototype
PeerChannels.prototype.tell = function (own) {
  channels.set(toId(own.writer), this)
  tell.call(this, own)
}

const logOf = ({ room }) => room.space.log
const countOf = (person) => logOf(person).volumes.closed.count
const peersOf = (person) => channels.get(toId(logOf(person).writer)).all
const liveOf = (person) => logOf(person).volumes.live.order.slice()
const keysOf = async ({ room }) => (await room.settings.list()).map(({ key }) => key).toSorted()
const isBy = (person) => (write) => write.id === logOf(person).volumes.writer

/** Runs `hook` before each call of a method. */
function before(object, name, hook) {
  const original = object[name].bind(object)
  object[name] = (...args) => {
    hook(...args)
    return original(...args)
  }
}

async function write({ room }, ...keys) {
  for (const key of keys) {
    await room.settings.set(key, true)
    await eventually(() => room.space.projection.outbox.count === 0, 'a write of its own')
  }
}

/** Has the voters close the live volume, and these people adopt that. */
async function close(...people) {
  const count = countOf(people[0])
  const { closer } = logOf(people[0])
  const stop = () => Object.assign(CLOSE_AT, NEVER)
  CLOSE_AT[count === 0 ? 'first' : 'writes'] = 1
  await eventually(() => {
    closer.check()
    return people.every((person) => countOf(person) > count)
  }, 'a closing').finally(stop)
  // One more closing may have been proposed before the limit went up again.
  const isQuiet = (one) =>
    !logOf(one).closer.hasWork &&
    logOf(one).inbox.batches === 0 &&
    countOf(one) === countOf(people[0])
  await eventually(() => people.every(isQuiet), 'the last closing')
  await agree(...people)
}

/** A room past volume 0, whose founder comes first. Each person has their `keyPair`. */
async function scene(t, ...roles) {
  const [net, ...people] = await gather(t, ...roles)
  for (const person of people) person.keyPair = logOf(person).first.base.local.keyPair
  await net.confirm()
  await close(...people)
  return [net, ...people]
}

let round = 0

/** These stay equal, and keep working. */
async function unharmed(t, ...people) {
  const key = `round ${++round}`
  await write(people.at(-1), key)
  await reads(people[0], key)
  await agree(...people)
  for (const person of people.slice(1)) {
    t.alike(await keysOf(person), await keysOf(people[0]), 'equal rows')
    t.alike(logOf(person).volumes.lastId, logOf(people[0]).volumes.lastId, 'one chain')
  }
}

/** A closing of the live volume with its author's vote. `spoil` may change the sealed blocks. */
async function closingOf(person, writes, options = {}) {
  const { keyPair = person.keyPair, spoil = (blocks) => blocks, held = true, terms } = options
  const { archives, volumes, ledger } = logOf(person)
  const { closed, live, lastId: parent } = volumes
  const ancestors = options.ancestors ?? closed.closings(firstAncestor(closed.count))
  const blocks = spoil(
    archives.seal(
      ancestors,
      writes.map((one) => [one])
    ).blocks
  )
  const archive = { hash: treeHashOf(blocks), length: blocks.length }
  if (held) await archives.store(archive, blocks)
  const isBatch = (one) =>
    live.batches.some((b) => equals(b.writer, one.key) && b.length === one.length)
  const batches = closed.end.batches + writes.filter(isBatch).length
  const heads = headsOf(closed.end.frontier, writes)
  const all = {
    volume: closed.count,
    parent,
    archive,
    batches,
    heads,
    takeover: false,
    snapshot: null,
    ...terms
  }
  const closing = propose(ledger.space.discoveryKey, all, keyPair)
  return { ...closing, votes: [voteFor(ledger.space.discoveryKey, closing, keyPair)] }
}

/** Sends closings, and resolves when these people have been through them. */
async function send(from, closings, ...people) {
  const heard = new Set()
  const isOurs = ({ signature }) => equals(signature, closings[0].signature)
  for (const one of people)
    before(logOf(one).inbox, 'offer', (list) => list.some(isOurs) && heard.add(one))
  for (const peer of peersOf(from)) peer.sendClosings(closings)
  await eventually(() => heard.size === people.length, 'the closings to arrive')
  for (const one of people) await logOf(one).inbox.settle()
}

/** Sends a closing, and resolves when these people have fetched its archive and thrown it away. */
async function refused(from, closing, ...people) {
  const [erased, count] = [new Set(), countOf(people[0])]
  const { hash } = closing.terms.archive
  for (const one of people)
    before(logOf(one).archives, 'erase', (id) => equals(id.hash, hash) && erased.add(one))
  await send(from, [closing], ...people)
  const isAdopted = () => people.some((one) => countOf(one) > count)
  await eventually(() => erased.size === people.length || isAdopted(), 'a verdict')
  return !isAdopted()
}

test('the only voter closes dishonestly', async (t) => {
  const [net, mallory, alice, bob] = await scene(t, 'member', 'member')
  await write(alice, 'a1', 'a2')
  await reads(bob, 'a2')
  await write(bob, 'b1', 'b2')
  await agree(mallory, alice, bob)
  const live = liveOf(mallory)
  const [a1, a2] = live.filter(isBy(alice)).slice(-2)
  const [b1] = live.filter(isBy(bob)).slice(-2)
  const put = (old, ...others) => live.flatMap((one) => (one === old ? others : one))
  const early = live.filter((one) => one !== b1).flatMap((one) => (one === a2 ? [b1, a2] : one))
  const large = Array.from({ length: 3 }, () => alloc(11 * 1024 * 1024))
  const cases = {
    'a forged write': [put(a1, { ...a1, payload: a2.payload })],
    'a forged last write': [[...live, { ...a2, length: a2.length + 1 }]],
    'a write that others follow is dropped': [put(a1)],
    'a write is there twice': [put(a1, a1, a1)],
    'a reply comes first': [early],
    'its pages are cut short': [live, { spoil: (blocks) => blocks.slice(0, 2) }],
    'a page is cut short': [live, { spoil: (all) => all.with(1, all[1].subarray(0, 60)) }],
    'it hides the closings before': [live, { ancestors: [] }],
    'it is too large': [live, { spoil: (blocks) => [...blocks, ...large] }]
  }
  for (const [name, [writes, options]] of Object.entries(cases)) {
    t.ok(await refused(mallory, await closingOf(mallory, writes, options), alice, bob), name)
  }

  const count = countOf(alice)
  await send(mallory, [await closingOf(mallory, live, { held: false })], alice, bob)
  await unharmed(t, alice, bob)
  t.is(countOf(alice), count, 'an archive that never comes closes nothing')

  const [short, second] = [
    await closingOf(mallory, live.slice(0, live.indexOf(a1) + 1)),
    await closingOf(mallory, live)
  ]
  await send(mallory, [short], alice, bob)
  await eventually(() => [mallory, alice, bob].every((one) => countOf(one) === count + 1))
  await unharmed(t, alice, bob)
  t.alike(
    (await keysOf(alice)).slice(0, 4),
    ['a1', 'a2', 'b1', 'b2'],
    'what it left out is carried'
  )

  t.is(net.errors.length, 2, 'she had voted for the archive that never came')
  await send(mallory, [second], alice, bob)
  await eventually(() => net.errors.length === 4, 'the reports')
  for (const { code, details } of net.errors.splice(0))
    t.alike([code, details.reason, details.volume], ['CORRUPT', 'double-vote', count])
  t.alike(logOf(alice).volumes.lastId, closingId(alice.room.space.constants.discoveryKey, short))
  await close(mallory, alice, bob)
  await unharmed(t, alice, bob)
})

test('a member who is no voter makes closings', async (t) => {
  const [, alice, bob, mallory] = await scene(t, 'member', 'member')
  const space = alice.room.space.constants.discoveryKey
  await unharmed(t, alice, bob, mallory)
  const [live, count] = [liveOf(mallory), countOf(alice)]
  const own = await closingOf(mallory, live)
  for (const isNews of [true, false]) {
    t.is(logOf(bob).inbox.candidates.add(own), isNews, 'a repeat keeps nobody waiting for archives')
    await logOf(bob).inbox.settle()
  }
  const stolen = logOf(mallory).volumes.closed.closings().at(-1)
  const named = { ...own, terms: { ...own.terms, author: alice.keyPair.publicKey } }
  for (const closing of [own, named, { ...own, votes: stolen.votes }])
    await send(mallory, [closing], alice, bob)
  t.alike([alice, bob].map(countOf), [count, count])
  t.alike(
    [alice, bob].map((one) => logOf(one).inbox.batches),
    [0, 0],
    'none is kept'
  )

  // Her junk comes right after Alice's proposal, and her votes while Bob adopts it.
  const junk = []
  for (let i = 0; i < 9; i++)
    junk.push(await closingOf(mallory, live, { held: false, keyPair: newPair() }))
  const { inbox } = logOf(alice)
  const offer = inbox.offer.bind(inbox)
  inbox.offer = (closings) => offer([...closings, ...junk.splice(0)])
  const voters = [newPair(), newPair(), newPair()]
  before(logOf(bob).ballots, 'vote', ([candidate]) => {
    if (!candidate) return
    const { closing } = candidate
    const votes = voters.splice(0).map((pair) => voteFor(space, closing, pair))
    logOf(bob).inbox.offer([{ ...closing, votes }])
  })
  await close(alice, bob)
  t.alike([junk, voters], [[], []], 'both came')
  t.ok(
    logOf(bob)
      .volumes.closed.closings()
      .every((one) => isSigned(space, one)),
    'others can take his'
  )
  await unharmed(t, alice, bob)
})

test('a voter who is out stays connected, and proposes without her removal', async (t) => {
  const [, mallory, alice, bob] = await scene(t, 'owner', 'admin')
  const { space } = mallory.room
  await unharmed(t, mallory, alice, bob)
  const count = countOf(alice)
  t.is(logOf(alice).volumes.closed.end.voters[0], logOf(mallory).volumes.writer)
  const closing = await closingOf(mallory, liveOf(mallory))
  const honest = [alice, bob].map((one) => logOf(one).closer)
  for (const closer of [space.log.closer, ...honest]) closer.check = () => {}
  space.emit = () => {}
  space.replication.demand()
  await forge(space, [{ type: 'remove', member: fromId(mallory.id), cuts: [] }])
  for (const one of [alice, bob]) await eventually(async () => !(await rolesOf(one, mallory))[0])

  await send(mallory, [closing], alice, bob)
  await eventually(() =>
    [alice, bob].every((one) => logOf(one).inbox.pending.length > 0 || countOf(one) > count)
  )
  for (const one of [alice, bob]) await logOf(one).inbox.settle()
  t.alike([alice, bob].map(countOf), [count, count], 'nobody signs it')
  t.ok(alice.room.space.replication.isConnected(logOf(mallory).volumes.writer))
  for (const closer of honest) delete closer.check
  await write(bob, 'without her')
  await eventually(() => [alice, bob].every((one) => countOf(one) > count), 'a closing')
  t.alike(logOf(bob).volumes.closed.end.voters, [logOf(alice).volumes.writer])
  await unharmed(t, alice, bob)
})

test('a founder who has left closes volume 0 at a time when she was its voter', async (t) => {
  const [net, founder, alice, mallory] = await gather(t, 'admin', 'member')
  const { first, ledger } = logOf(mallory)
  const { keyPair } = logOf(founder).first.base.local
  await net.confirm()
  const views = await first.views()
  const nodes = await readFirstVolume(ledger.space, first.store, logOf(mallory).writers(), () => 0)
  const writes = orderLike(views, nodes, new Stamper(ledger.space))
  const terms = { batches: views.batches.length }
  const closing = await closingOf(mallory, writes, { keyPair, terms })
  t.ok(
    await refused(mallory, await closingOf(mallory, writes, { keyPair: newPair(), terms }), alice),
    'a stranger'
  )

  founder.room.space.emit = () => {}
  founder.room.space.replication.demand()
  await forge(founder.room.space, [{ type: 'remove', member: fromId(founder.id), cuts: [] }])
  await eventually(async () => !(await rolesOf(alice, founder))[0])
  const { length } = logOf(alice).ledger.entries
  await eventually(async () => {
    await net.confirm()
    return logOf(alice).ledger.confirmed >= length
  }, 'her leaving to be confirmed')
  await net.lose(founder.cero)
  t.ok(await refused(mallory, closing, alice))
  await close(alice, mallory)
  await unharmed(t, alice, mallory)
})

test('an honest founder leaves while she closes volume 0', async (t) => {
  const [net, founder, alice, bob] = await gather(t, 'admin', 'member')
  const { space } = founder.room
  await net.confirm()
  space.emit = () => {}
  space.replication.demand()
  const { closer, ballots } = space.log
  const vote = ballots.vote.bind(ballots)
  let hasVoted = false
  ballots.vote = async (candidates) => {
    if (candidates.length === 0) return
    delete ballots.vote
    Object.assign(CLOSE_AT, NEVER)
    await vote(candidates)
    await forge(space, [{ type: 'remove', member: fromId(founder.id), cuts: [] }])
    hasVoted = true
  }
  CLOSE_AT.first = 1
  closer.check()
  await eventually(() => hasVoted, 'her vote')
  await space.log.inbox.settle()
  t.is(countOf(founder), 0, 'she takes it back, since Alice may now close')
  await eventually(async () => !(await rolesOf(alice, founder))[0])
  await close(alice, bob, founder)
  t.alike(logOf(founder).volumes.lastId, logOf(alice).volumes.lastId)
  await unharmed(t, alice, bob)
})

/** Five writes backwards and twice, with forgeries, and without the third. */
const muddled = (writes) =>
  encodePage(
    [...writes, ...writes]
      .toReversed()
      .flatMap((one) => (one === writes[2] ? unsigned(one) : [unsigned(one), one]))
  )
const FIVE = ['b1', 'b2', 'b3', 'b4', 'b5']

test('a peer replays, withholds and reverses', async (t) => {
  const [net, alice, bob, mallory] = await scene(t, 'member', 'member')
  await net.split([bob.cero])
  await write(bob, ...FIVE)
  const writes = liveOf(bob).slice(-5)
  const [peer] = peersOf(mallory)
  for (const page of [randomBytes(50), muddled(writes)]) peer.sendPage(page)
  await reads(alice, 'b2')
  t.alike(await keysOf(alice), ['b1', 'b2'], 'nothing past the gap')
  peer.sendPage(encodePage([writes[2]]))
  await reads(alice, 'b5')
  await net.heal()
  await alice.room.settings.delete('b1')
  await close(alice, bob, mallory)
  const { length } = logOf(alice)
  let isTaken = false
  before(logOf(alice).volumes, 'take', (list) => (isTaken ||= list.length > 10))
  for (const other of peersOf(mallory)) other.sendPage(muddled(writes))
  await eventually(() => isTaken, 'the replay')
  await logOf(alice).volumes.idle()
  t.is(logOf(alice).length, length, 'a replay in a later volume adds nothing')
  t.alike(await keysOf(alice), FIVE.slice(1))
  await unharmed(t, alice, bob)
})

test('a carrier on a mirror replays, withholds and reverses', async (t) => {
  t.timeout(270_000)
  const net = await createTestnet()
  t.teardown(() => net.destroy())
  const mirrors = [(await net.mirror()).key]
  const people = []
  for (let i = 0; i < 3; i++) {
    const cero = (await net.peer(null, { mirrors })).on('error', (error) => t.fail(error.stack))
    const code = people[0] && (await people[0].room.invites.create()).invite
    people.push({ cero, room: await (code ? cero.rooms.pair(code) : cero.rooms.create()) })
  }
  const [alice, bob, mallory] = people
  await close(alice, bob, mallory)
  await net.settle({ timeout: 90_000 })
  for (const { cero } of [alice, bob]) await net.disconnect(cero)
  await write(bob, ...FIVE)

  const { seal } = CarrierBlocks.prototype
  const restore = () => (CarrierBlocks.prototype.seal = seal)
  t.teardown(restore)
  CarrierBlocks.prototype.seal = function (block) {
    restore()
    const writes = liveOf(bob).slice(-5)
    // It also claims to hold what it withholds.
    return this.seal({ ...block, covers: [...block.covers, writes[4]], page: muddled(writes) })
  }
  await write(mallory, 'm')
  await mallory.room.sync.flushed({ timeout: 90_000 })
  await mallory.cero.close()
  await net.connect(alice.cero)
  await reads(alice, 'b2')
  t.alike(
    (await keysOf(alice)).filter((key) => key !== 'm'),
    ['b1', 'b2'],
    'nothing past the gap'
  )

  await net.disconnect(alice.cero)
  await net.connect(bob.cero)
  await bob.room.sync.flushed({ timeout: 90_000 })
  await net.disconnect(bob.cero)
  await net.connect(alice.cero)
  await reads(alice, 'b5')
  t.alike(await keysOf(alice), [...FIVE, 'm'], 'Bob did not take the forgery for his write')
  await net.connect(bob.cero)
  await unharmed(t, alice, bob)
})
