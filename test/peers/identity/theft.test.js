import test from 'brittle'
import { decodeNode } from '../../../dist/lib/membership/steps.js'
import { failure } from '../../helpers/index.js'
import {
  agree,
  canOpen,
  eventually,
  forge,
  gather,
  hasSeen,
  hasSoundKey,
  invite,
  link,
  reads,
  rolesOf,
  split
} from '../../helpers/people.js'

const home = ({ cero }) => cero.identity.space
const idsOf = async ({ cero }) => (await cero.devices.list()).map(({ id }) => id).toSorted()
const isSeated = (viewer, device) =>
  [...viewer.room.space.log.ledger.roster.seats.values()].some(
    (s) => s.device === device.cero.deviceId
  )

/** The laptop made the identity and the room, and its phrase is on paper now. Bob is a member. */
async function household(t) {
  const [net, laptop, bob] = await gather(t, 'member')
  const phrase = laptop.cero.seed.get()
  await laptop.cero.seed.clear()
  const phone = await link(net, laptop)
  await agree(laptop, phone, bob)
  return { net, laptop, phone, bob, phrase }
}

test('the phone removes the stolen laptop, in every room, open or not', async (t) => {
  const { net, laptop, phone, bob } = await household(t)
  const diary = await laptop.cero.rooms.create()
  await eventually(() => phone.cero.rooms.get(diary.id))
  await (await phone.cero.rooms.open(diary.id)).space.seated()
  await phone.cero.rooms.close(diary.id)
  const removed = new Promise((resolve) => laptop.cero.once('identity:removed', resolve))

  await phone.cero.devices.delete(laptop.cero.deviceId)
  const reopened = await phone.cero.rooms.open(diary.id)
  const scopes = [
    [phone.room, laptop.room],
    [reopened, diary],
    [phone.cero.identity, laptop.cero.identity]
  ]
  for (const [mine, stolen] of scopes) {
    // A thief's build goes on fetching.
    stolen.space.replication.demand()
    await mine.settings.set('after', 'a secret')
    await mine.sync.flushed()
    t.ok(await canOpen(mine.space, mine.space, 'a secret'))
    t.absent(await canOpen(stolen.space, mine.space, 'a secret'))
  }
  await removed
  t.is((await failure(laptop.room.settings.set('k', 1))).code, 'PERMISSION_DENIED')
  t.is((await failure(phone.cero.devices.delete(phone.cero.deviceId))).code, 'LAST_MEMBER')

  const tablet = await link(net, phone)
  t.is(await reads(tablet, 'after'), 'a secret')
  await tablet.room.settings.set('tablet', true)
  t.ok(await reads(bob, 'tablet'))
  t.absent(isSeated(bob, laptop))
})

test('a removed device with the phrase takes no seat when a room tells it first', async (t) => {
  const [net, laptop, bob] = await gather(t, 'member')
  const phone = await link(net, laptop)
  await net.confirm()
  await split(net, [laptop])
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await net.confirm()

  await split(net, [phone])
  await eventually(() => !laptop.room.space.access.seated, 'the room to tell the laptop')
  await laptop.room.space.mend()
  await net.confirm()
  t.alike([home(laptop).access.removed, isSeated(bob, laptop)], [false, false])
  await bob.room.settings.set('after', 'a secret')
  await bob.room.space.drain()
  t.absent(await canOpen(laptop.room.space, bob.room.space, 'a secret'))
})

test("a device that has a room's new keys only from the room writes once its identity has synced", async (t) => {
  const { net, laptop, phone, bob } = await household(t)
  const tablet = await link(net, laptop)
  await net.confirm()
  await split(net, [tablet], [laptop])
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await net.confirm()
  await split(net, [phone], [laptop])
  await eventually(() => !tablet.room.space.access.able, 'the room to tell the tablet')
  await tablet.room.settings.set('held', true)
  await net.settle()
  t.alike([tablet.room.sync.status().pending, await bob.room.settings.get('held')], [1, undefined])
  await net.heal()
  t.ok(await reads(bob, 'held'))
})

test('the removed laptop cannot seat itself again with anything on its disk', async (t) => {
  const { laptop, phone, bob } = await household(t)
  const papers = laptop.room.space.access.participant.papers()
  const { claim, signers } = laptop.cero.identity.self.papers
  const first = decodeNode((await home(laptop).log.first.base.local.get(0)).node.value)
  await phone.cero.devices.delete(laptop.cero.deviceId)

  // Its first node is an enrolment that the phrase signed.
  await forge(home(laptop), [], () => first.ops)
  await forge(home(laptop), [{ type: 'seat', claim, seatKey: claim.device, signers }])
  await hasSeen(home(phone), home(laptop))
  t.alike(await idsOf(phone), [phone.cero.deviceId])

  await agree(phone, laptop)
  const keep = [papers.claim.device]
  await forge(laptop.room.space, [{ type: 'seat', ...papers, seatKey: papers.keys.seatKey }])
  await forge(laptop.room.space, [{ type: 'rekey', ...papers, keep, banned: [], cuts: [] }])
  await hasSeen(bob.room.space, laptop.room.space)
  t.alike([isSeated(bob, laptop), isSeated(bob, phone)], [false, true])
})

test('the laptop answers by removing the phone: all agree, and the phrase ends it', async (t) => {
  const { net, laptop, phone, bob, phrase } = await household(t)
  await split(net, [laptop])
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await laptop.cero.devices.delete(phone.cero.deviceId)
  await net.heal()
  await net.confirm()
  t.is((await idsOf(phone)).length, 1)
  t.alike(await idsOf(phone), await idsOf(laptop))
  t.is([laptop, phone].filter((device) => isSeated(bob, device)).length, 1)

  const rescuer = await link(net, phone, phrase)
  if (await rescuer.cero.devices.get(laptop.cero.deviceId))
    await rescuer.cero.devices.delete(laptop.cero.deviceId)
  await rescuer.room.settings.set('after', 'a secret')
  t.is(await reads(bob, 'after'), 'a secret')
  await net.confirm()
  t.absent(isSeated(bob, laptop))
  t.absent(await canOpen(laptop.room.space, bob.room.space, 'a secret'))
})

test('the thief strikes first, and confirms it as the only indexer: the phrase still wins', async (t) => {
  const [net, laptop, bob] = await gather(t, 'member')
  const phrase = laptop.cero.seed.get()
  await laptop.cero.seed.clear()
  const rescuer = await link(net, laptop, phrase)
  await agree(laptop, rescuer, bob)

  await split(net, [laptop])
  await laptop.cero.devices.delete(rescuer.cero.deviceId)
  await laptop.room.members.delete(bob.id)
  const accomplice = await invite(net, laptop, { role: 'owner' })
  const spare = await link(net, laptop)
  const isFinal = ({ log }) =>
    log.first.base.view.control.signedLength === log.ledger.entries.length
  await eventually(() => isFinal(home(laptop)), 'the thief to confirm')

  await rescuer.cero.devices.delete(laptop.cero.deviceId)
  await rescuer.room.settings.set('after', 'a secret')
  await net.heal()
  await net.confirm()

  t.alike(await idsOf(rescuer), [rescuer.cero.deviceId])
  t.alike(await rolesOf(bob, rescuer, bob, accomplice), ['owner', 'member', null])
  t.alike(
    [laptop, spare, rescuer].map((device) => isSeated(bob, device)),
    [false, false, true]
  )
  t.ok(hasSoundKey(bob) && hasSoundKey(rescuer))
  t.is(await reads(bob, 'after'), 'a secret')
  for (const { room } of [laptop, spare, accomplice])
    t.absent(await canOpen(room.space, bob.room.space, 'a secret'))
})

/** The laptop removes the thief by phrase, the thief answers without, and the spare hears only that. */
async function overruled(t, { slower = 'spare', isKnown = false, wasOut = false } = {}) {
  const [net, laptop, bob] = await gather(t, 'member')
  const phrase = laptop.cero.seed.get()
  const thief = await link(net, laptop)
  await net.confirm()
  if (!isKnown) await split(net, [thief])
  const spare = await link(net, thief, phrase)
  await net.confirm()
  if (wasOut) {
    await spare.cero.devices.delete(laptop.cero.deviceId)
    await net.settle()
    await laptop.cero.recover(phrase, { replace: true })
    await net.confirm()
  }
  await split(net, [thief, spare])
  await laptop.cero.devices.delete(thief.cero.deviceId)
  await laptop.room.settings.set('after', 'a secret')
  await reads(bob, 'after')

  // Either of the two may be the first to take the thief's removal to the room.
  const { log, appender } = { thief, spare }[slower].room.space
  const before = log.ledger.facts.rekeys.length
  const isKeyed = () => log.ledger.facts.rekeys.length > before
  const held = appender.turn(() => eventually(isKeyed, 'the new keys'))
  await Promise.all([held, thief.cero.devices.delete(laptop.cero.deviceId)])
  await net.settle()
  await split(net, [laptop])
  await eventually(() => log.ledger.facts.rekeys.length > before + 1, 'the room to tell them')
  await spare.room.space.mend()
  await net.settle()
  return { net, laptop, thief, spare, bob, phrase }
}

for (const [title, options] of Object.entries({
  'when it passes that on': { slower: 'thief' },
  'when the room has unseated it': {},
  'when the room has kept its seat': { isKnown: true }
})) {
  test(`a device does not lend its phrase to a thief's removal ${title}`, async (t) => {
    const { net, laptop, thief, spare, bob } = await overruled(t, options)
    t.alike([isSeated(bob, laptop), isSeated(bob, thief)], [true, false])
    t.absent(await canOpen(thief.room.space, bob.room.space, 'a secret'))

    await net.heal()
    t.is(await reads(spare, 'after'), 'a secret')
    await spare.room.settings.set('spare', true)
    t.ok(await reads(laptop, 'spare'))
  })
}

test("a device does not lend its phrase to a thief's removal when the laptop was out once", async (t) => {
  const options = { slower: 'thief', isKnown: true, wasOut: true }
  const { net, laptop, thief, spare, bob } = await overruled(t, options)
  const { writer } = spare.room.space.access
  const last = bob.room.space.log.ledger.facts.rekeys.findLast((entry) => entry.writer === writer)
  t.is(last.steps[0].recovered, false, "the spare's keys lack the phrase")
  // The merge may put the spare's keys last, and those keep the thief.
  await bob.room.settings.set('later', 'a riddle')
  await bob.room.space.drain()
  await net.settle()
  for (const text of ['a secret', 'a riddle'])
    t.absent(await canOpen(thief.room.space, bob.room.space, text))

  await net.heal()
  t.is(await reads(laptop, 'later'), 'a riddle')
  // The merge may also put the spare's keys between the laptop's and its write, which is then undone.
  const lost = []
  laptop.room.on('rejected', ({ data }) => lost.push(JSON.stringify(data)))
  const fate = () => lost[0] ?? spare.room.settings.get('after')
  t.ok((await eventually(fate, 'the write to arrive or be rejected')).includes('a secret'))
  await spare.room.settings.set('spare', true)
  t.ok(await reads(laptop, 'spare'))
  await net.confirm()
  t.alike([isSeated(bob, laptop), isSeated(bob, thief)], [true, false])
  for (const text of ['a secret', 'a riddle'])
    t.absent(await canOpen(thief.room.space, bob.room.space, text))
})

test('a device that came back by phrase lifts its ban in a room whose keys keep it without', async (t) => {
  const { net, laptop, phone, phrase } = await household(t)
  const tablet = await link(net, laptop, phrase)
  await net.confirm()
  await split(net, [phone])
  const diary = await laptop.cero.rooms.create()
  await eventually(() => tablet.cero.rooms.get(diary.id))
  await (await tablet.cero.rooms.open(diary.id)).space.seated()
  await net.confirm()
  await split(net, [phone], [laptop])
  await tablet.cero.devices.delete(phone.cero.deviceId)
  await split(net, [phone])
  await net.confirm()

  // The phone is back in the identity, and gets the diary only after the laptop has set its keys.
  await laptop.cero.rooms.close(diary.id)
  await split(net, [tablet])
  await phone.cero.recover(phrase, { replace: true })
  await eventually(() => laptop.cero.devices.get(phone.cero.deviceId))
  await split(net, [tablet], [phone])
  await laptop.cero.devices.delete(tablet.cero.deviceId)
  const mine = await laptop.cero.rooms.open(diary.id)
  await mine.settings.set('after', 'a secret')
  await mine.space.mend()
  t.alike([mine.space.access.able, mine.sync.status().pending], [false, 1])

  await split(net, [tablet])
  const room = await phone.cero.rooms.open(diary.id)
  t.is(await reads({ room }, 'after'), 'a secret')
})

test('a recovery beside the thief leaves it banned, and gets in once it has removed it too', async (t) => {
  const { net, thief, spare, bob, phrase } = await overruled(t)
  await spare.cero.recover(phrase, { replace: true })
  await spare.room.settings.set('spare', true)
  await spare.room.space.mend()
  await net.settle()
  t.absent(isSeated(bob, thief))

  await spare.cero.devices.delete(thief.cero.deviceId)
  t.ok(await reads(bob, 'spare'))
  t.absent(await canOpen(thief.room.space, bob.room.space, 'a secret'))
})

for (const quicker of ['tablet', 'thief']) {
  test(`two devices each remove a third at once, and neither reads on: the ${quicker} sets the keys`, async (t) => {
    const [net, alice, laptop] = await gather(t, 'member')
    await laptop.cero.seed.clear()
    const [tablet, thief, old] = [
      await link(net, laptop),
      await link(net, laptop),
      await link(net, laptop)
    ]
    await net.confirm()

    await split(net, [alice], [laptop], [tablet, thief], [old])
    await laptop.cero.devices.delete(thief.cero.deviceId)
    await laptop.room.settings.set('after', 'a secret')
    // Any device that hears of the removal gives the room new keys. The slower one is held up.
    const slower = quicker === 'thief' ? tablet : thief
    const { ledger } = slower.room.space.log
    const isKeyed = () => ledger.roster.members.get(laptop.id).rekey
    const held = slower.room.space.appender.turn(() => eventually(isKeyed, 'the new keys'))
    await Promise.all([held, tablet.cero.devices.delete(old.cero.deviceId)])
    t.is(ledger.roster.members.get(laptop.id).keyedBy, { tablet, thief }[quicker].cero.deviceId)
    await tablet.room.settings.set('other', 'a riddle')
    await split(net, [alice, tablet], [laptop], [thief], [old])
    await net.confirm()
    await split(net, [alice, laptop], [tablet], [thief], [old])
    await reads(alice, 'after')
    await alice.room.space.mend()
    await net.heal()
    await net.confirm()

    t.alike([await reads(tablet, 'after'), await reads(laptop, 'other')], ['a secret', 'a riddle'])
    t.alike([isSeated(alice, thief), isSeated(alice, old)], [false, false])
    t.absent(await canOpen(thief.room.space, alice.room.space, 'a secret'))
    t.absent(await canOpen(old.room.space, alice.room.space, 'a riddle'))
  })
}

test('a device that never heard of the thief cannot bring its old keys back', async (t) => {
  const [net, alice, laptop] = await gather(t, 'member')
  await laptop.cero.seed.clear()
  const [tablet, old] = [await link(net, laptop), await link(net, laptop)]
  await net.confirm()

  await split(net, [tablet], [old])
  const thief = await link(net, laptop)
  await net.confirm()
  await split(net, [tablet], [old], [thief])
  await laptop.cero.devices.delete(thief.cero.deviceId)
  await laptop.room.settings.set('after', 'a secret')
  await net.confirm()

  await tablet.cero.devices.delete(old.cero.deviceId)
  await split(net, [tablet, thief], [old])
  await net.settle()
  await split(net, [alice, tablet], [old], [thief])
  await eventually(
    () =>
      alice.room.space.log.ledger.facts.epochs.size ===
      tablet.room.space.log.ledger.facts.epochs.size
  )
  await alice.room.settings.set('later', 'a riddle')
  await net.heal()
  await net.confirm()

  t.alike([await reads(tablet, 'after'), await reads(tablet, 'later')], ['a secret', 'a riddle'])
  t.alike(
    [tablet, thief, old].map((device) => isSeated(alice, device)),
    [true, false, false]
  )
  for (const text of ['a secret', 'a riddle'])
    t.absent(await canOpen(thief.room.space, alice.room.space, text))
})
