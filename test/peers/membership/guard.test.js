// Mallory skips the checks at the call and appends whatever she likes.
import test from 'brittle'
import { EMPTY, fromId, fromUtf8, toId } from '../../../dist/lib/base/bytes.js'
import { randomBytes, signingKeyPair } from '../../../dist/lib/base/crypto.js'
import { encode } from '../../../dist/lib/base/encoding.js'
import { membersTable, SET_MEMBER } from '../../../dist/lib/data/rules/member-rules.js'
import { decodeNode, encodeNode } from '../../../dist/lib/membership/steps.js'
import { builtinModel } from '../../../dist/lib/schema/index.js'
import { batch, cancel, CANCEL, sealBatch } from '../../../dist/lib/space/log/blocks.js'
import {
  agree,
  canOpen,
  eventually,
  forge,
  gather,
  hasSeen,
  hasSoundKey,
  invite,
  reads,
  rolesOf
} from '../../helpers/people.js'

const settings = builtinModel('local').table('settings')
const setting = (key) => ['@cero/set-setting', settings.codec.encode({ key, json: '1' })]

/** Alice owns the room and Bob is a member. Mallory's device mends nothing by itself. */
async function scene(t, role) {
  const [net, alice, bob, mallory] = await gather(t, 'member', role)
  const { space } = mallory.room
  space.appender.check = () => {}
  let round = 0

  /** The honest have been through all that she wrote, stay equal, and keep working. */
  async function unharmed() {
    await Promise.all([alice, bob].map(({ room }) => hasSeen(room.space, space)))
    await bob.room.settings.set(`round ${++round}`, true)
    await reads(alice, `round ${round}`)
    await agree(alice, bob)
    t.alike(await alice.room.settings.list(), await bob.room.settings.list(), 'equal rows')
    t.ok(hasSoundKey(alice) && hasSoundKey(bob), 'a sound key')
  }
  return { net, alice, bob, mallory, space, unharmed }
}

function seal(space, [name, data], { origin = randomBytes(16), writer = space.log.writer } = {}) {
  const { id, key } = space.access.lastEpoch
  const ops = [{ name, data, version: 0, time: Date.now() }]
  const plain = encode(batch, { origin, seq: 1, ops })
  return {
    type: 'batch',
    epoch: fromId(id),
    sealed: sealBatch(plain, key, space.constants.discoveryKey, writer)
  }
}

const append = (space, node) => space.appender.turn(() => space.log.append(node))

test('a reader writes, before and after a promotion', async (t) => {
  const { alice, mallory, space, unharmed } = await scene(t, 'reader')
  await append(space, seal(space, setting('as a reader')))
  await unharmed()
  await alice.room.members.set(mallory.id, { role: 'member' })
  await agree(alice, mallory)
  await append(space, seal(space, setting('as a member')))
  t.is(await reads(alice, 'as a member'), 1, 'the forgery is well made')
  t.is(await alice.room.settings.get('as a reader'), undefined)
})

test('a member withdraws a write, and once removed tries to erase the others', async (t) => {
  const { net, alice, bob, mallory, space, unharmed } = await scene(t, 'member')
  const origins = { withdrawn: randomBytes(16), seen: randomBytes(16), unseen: randomBytes(16) }
  const write = (key) => append(space, seal(space, setting(key), { origin: origins[key] }))
  const withdraw = (key) =>
    append(space, seal(space, [CANCEL, encode(cancel, [{ origin: origins[key], seq: 1 }])]))
  await write('withdrawn')
  await write('seen')
  await withdraw('withdrawn')
  await unharmed()
  t.is(await alice.room.settings.get('withdrawn'), undefined, 'the withdrawal is well made')

  await net.split([mallory.cero])
  await write('unseen')
  await alice.room.members.delete(mallory.id)
  await net.heal()
  await eventually(() => space.access.removed, 'the removal')
  await withdraw('seen')
  await withdraw('unseen')
  await unharmed()
  t.is(await bob.room.settings.get('seen'), 1)
  t.is(await bob.room.settings.get('unseen'), undefined)
})

test('a member promotes herself, removes the owner and a peer, and founds the room anew', async (t) => {
  const { alice, bob, mallory, space, unharmed } = await scene(t, 'member')
  const steps = [
    { type: 'role', member: fromId(mallory.id), role: 'owner', parent: EMPTY },
    { type: 'role', member: fromId(alice.id), role: 'reader', parent: EMPTY },
    { type: 'remove', member: fromId(alice.id), cuts: [] },
    { type: 'remove', member: fromId(bob.id), cuts: [] },
    { type: 'found', ...space.access.participant.papers() }
  ]
  for (const step of steps) await forge(space, [step])
  await unharmed()
  for (const viewer of [alice, bob]) {
    t.alike(await rolesOf(viewer, alice, bob, mallory), ['owner', 'member', 'member'])
  }
})

test('an admission with no receipt, and a replayed one', async (t) => {
  const { net, alice, mallory, space, unharmed } = await scene(t, 'member')
  const carol = await invite(net, alice, { uses: Infinity })
  await alice.room.members.delete(carol.id)
  const open = await alice.room.invites.create({ role: 'admin' })
  await agree(alice, mallory)
  const admit = space.log.ledger.entries.flatMap(({ steps }) => steps).findLast(({ card }) => card)

  await forge(space, [{ ...admit, receipt: EMPTY }])
  await forge(space, [{ ...admit, invite: fromId(open.id) }])
  await forge(space, [admit])
  await unharmed()
  t.alike(await rolesOf(alice, carol), [null])
  t.is((await alice.room.invites.get(open.id)).used, 0)
})

test("a seat for another person's identity, and an operation in their name", async (t) => {
  const { alice, bob, mallory, space, unharmed } = await scene(t, 'admin')
  await alice.cero.profile.set({ name: 'Alice' })
  await alice.room.settings.set('by Alice', 1)
  await agree(alice, mallory)
  const papers = space.access.participant.papers()
  const victim = space.log.ledger.roster.members.get(alice.id)
  const seats = [...space.log.ledger.roster.seats.keys()]

  const claim = { ...papers.claim, member: fromId(alice.id) }
  await forge(space, [{ type: 'seat', ...papers, claim, seatKey: victim.seatKey }])
  await forge(space, [
    { type: 'rekey', ...papers, claim, keep: [claim.device], banned: [], cuts: [] }
  ])
  const { local } = alice.room.space.log.first.base
  const founding = decodeNode((await local.get(0)).node.value)
  await forge(space, [], () => founding.ops)

  const row = { id: alice.id, seatKey: victim.seatKey, name: 'Fool', revision: 99 }
  await append(space, seal(space, [SET_MEMBER, membersTable.codec.encode(row)]))
  await append(space, seal(space, setting('as Alice'), { writer: local.key }))
  await unharmed()

  const { roster } = bob.room.space.log.ledger
  t.alike([...roster.seats.keys()], seats)
  t.is(roster.seats.get(space.access.writer).member, mallory.id)
  t.is(roster.members.get(alice.id).holder, victim.holder)
  t.is((await bob.room.members.get(alice.id)).name, 'Alice')
  t.is(await bob.room.settings.get('as Alice'), undefined)
})

test('an epoch that leaves a member out, holds garbage, or is sealed to an outsider', async (t) => {
  const { net, alice, bob, mallory, space, unharmed } = await scene(t, 'reader')
  const carol = await invite(net, alice)
  const holderOf = ({ id }) => alice.room.space.log.ledger.roster.members.get(id).holder
  const [outsider, bobs] = [holderOf(carol), holderOf(bob)]
  await alice.room.members.delete(carol.id)
  const { ledger, keyring } = space.access
  const epochFor = (holders) => keyring.create(holders, ledger.roster.basis)
  const spoil = (epoch, isVictim) => ({
    ...epoch,
    boxes: epoch.boxes.map((box) =>
      isVictim(toId(box.to)) ? { ...box, box: randomBytes(80) } : box
    )
  })
  const epochs = {
    'leaves Bob out': () => epochFor([...ledger.roster.recipients()].filter((id) => id !== bobs)),
    'leaves all out': () => epochFor([]),
    "has garbage in Bob's box": () =>
      spoil(epochFor(ledger.roster.recipients()), (id) => id === bobs),
    'has garbage in every box': () => spoil(epochFor(ledger.roster.recipients()), () => true),
    'is sealed to Carol too': () => epochFor([...ledger.roster.recipients(), outsider])
  }
  for (const [what, make] of Object.entries(epochs)) {
    await agree(alice, bob)
    await Promise.all([alice, bob].map(({ room }) => hasSeen(space, room.space)))
    t.comment(`an epoch that ${what}`)
    await forge(space, [make()])
    await unharmed()
  }
  t.ok(await canOpen(bob.room.space, alice.room.space, 'round 5'))
  t.absent(await canOpen(carol.room.space, alice.room.space, 'round 5'))
  t.alike(await rolesOf(alice, mallory), ['reader'])
})

test('random bytes, at every depth', async (t) => {
  const { alice, space, unharmed } = await scene(t, 'member')
  const { entries } = alice.room.space.log.ledger
  const before = entries.length
  const good = seal(space, setting('cut short'))
  const junk = [
    randomBytes(200),
    Uint8Array.of(1),
    Uint8Array.of(1, 1, 0, 0xfe, 0xff, 0xff, 0xff, 0xff),
    fromUtf8('{"type":"control"}'),
    encodeNode(good).subarray(0, 50),
    encodeNode({ ...good, sealed: randomBytes(100) }),
    encodeNode({ ...good, epoch: randomBytes(32) }),
    encodeNode(seal(space, ['@cero/set-setting', randomBytes(40)])),
    encodeNode(seal(space, [CANCEL, randomBytes(40)])),
    encodeNode({ type: 'control', time: 0, ops: [] })
  ]
  for (const bytes of junk) await space.appender.turn(() => space.log.first.base.append(bytes))
  await forge(space, [], () => [
    { body: Uint8Array.of(99), device: null, seat: null, recovery: null }
  ])
  await forge(space, [
    { ...space.appender.rotation(), signers: { recovery: signingKeyPair(randomBytes(32)) } }
  ])
  await unharmed()
  t.is(entries.length, before, 'nothing was recorded')
  t.is((await alice.room.settings.list()).length, 1)
})

test('a node that names one head twice silences its writer, and nobody else', async (t) => {
  const { alice, bob, mallory, space } = await scene(t, 'member')
  const { base, writer } = space.log.first
  await space.appender.stop()
  base.pause()
  const head = { key: writer, length: base.local.length }
  const value = encodeNode(seal(space, setting('twice')))
  await base.local.append({ version: 2, node: { heads: [head, head], batch: 1, value } })
  for (const { room } of [alice, bob]) {
    await eventually(() => {
      room.space.log.first.base.hintWakeup([{ key: writer, length: head.length + 1 }])
      return room.space.log.first.base.activeWriters.get(writer)?.frozen
    }, 'the writer to freeze')
  }
  await alice.room.members.delete(mallory.id)
  await alice.room.settings.set('after', 1)
  t.is(await reads(bob, 'after'), 1)
  t.is(await bob.room.settings.get('twice'), undefined)
})
