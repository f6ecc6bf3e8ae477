// Who gets the keys that were made behind a removal, when a merge brings its target back.
import test from 'brittle'
import { fromId, toId } from '../../../dist/lib/base/bytes.js'
import { hasEmbargo } from '../../../dist/lib/membership/epochs/exits.js'
import { Keyring } from '../../../dist/lib/membership/epochs/keyring.js'
import { digestOf, epochId } from '../../../dist/lib/membership/facts.js'
import { cast, Device, newPair } from '../../helpers/ledger.js'

function keyringOf(device) {
  const keyring = new Keyring(device.room.ledger)
  keyring.update([device.keys.box])
  return keyring
}

function rotate(device) {
  const { roster } = device.room.ledger
  const epoch = keyringOf(device).create(roster.recipients(), roster.basis)
  device.append(epoch)
  return epoch
}

/** Hands out all that `device` would, as its appender does. */
function mend(device) {
  const current = toId(rotate(device).id)
  for (const share of keyringOf(device).shareApart(current, toId(device.writer)))
    device.append(share)
}

const holds = (epoch, ...devices) => devices.map((one) => keyringOf(one).keys.has(toId(epoch.id)))

/** Does `first` and then `second`, and has the merge put `second` ahead. Gives what `first` gave. */
function race({ ledger }, first, second) {
  const start = ledger.entries.length
  const result = first()
  const moved = ledger.entries.slice(start)
  ledger.truncate(start)
  second()
  for (const entry of moved) ledger.push(entry)
  return result
}

/** Bob removes Carol and makes a key, and `rival` lands ahead of that. */
function contest(rival) {
  const people = cast({ bob: 'admin', carol: 'member', dave: 'member' })
  const { room, alice, bob, carol } = people
  const old = rotate(alice)
  const phone = bob.link()
  const remove = () => bob.remove(carol) && rotate(bob)
  return { ...people, old, secret: race(room, remove, () => rival({ ...people, phone })) }
}

const demotion = ({ alice, bob }) => alice.setRole(bob, 'member')
const rivals = {
  "her remover's demotion": demotion,
  'her promotion': ({ alice, carol }) => alice.setRole(carol, 'admin'),
  "her remover's leaving": ({ phone }) =>
    phone.append({ type: 'remove', member: phone.identity.publicKey, cuts: [] })
}

for (const [name, rival] of Object.entries(rivals)) {
  test(`Carol is back by ${name}, and gets the key once that is final`, (t) => {
    const { room, carol, dave, old, secret } = contest(rival)
    t.ok(carol.seated)
    mend(dave)
    t.alike([...holds(old, carol), ...holds(rotate(dave), carol)], [true, true])
    t.alike(holds(secret, carol, dave), [false, true])

    room.ledger.confirmed = room.ledger.entries.length
    mend(dave)
    t.alike(holds(secret, carol), [false], 'a closing may have another order than Autobase')
    room.ledger.final = room.ledger.entries.length
    mend(dave)
    t.alike(holds(secret, carol), [true])
  })
}

test("beside the first release, which keeps volume 0 open, Autobase's word is enough", (t) => {
  const { room, carol, dave, secret } = contest(demotion)
  Object.assign(room.ledger, { confirmed: room.ledger.entries.length, staysOpen: true })
  mend(dave)
  t.alike(holds(secret, carol), [true])
})

test('meanwhile a newcomer gets it, unless Carol let them in', (t) => {
  const { alice, carol, dave, secret } = contest(demotion)
  const erin = dave.admit('erin', 'member')
  const invited = dave.admit('invited', carol.invite('member'))
  const hosted = carol.admit('hosted', alice.invite('member'))
  const further = invited.admit('further', 'member')
  mend(dave)
  t.alike(holds(secret, erin, hosted, invited, further), [true, false, false, false])
  t.alike(keyringOf(dave).shareApart(toId(rotate(dave).id), toId(dave.writer)), [], 'only once')
})

test('a new invite ends the wait with no indexer, unless it comes from her own guest', (t) => {
  const { alice, carol, dave, secret } = contest(demotion)
  const guest = carol.admit('guest', 'member')
  carol.leave()
  mend(dave)
  t.ok(guest.admit(carol, 'member').seated)
  mend(dave)
  t.alike(holds(secret, carol, guest), [false, false])

  alice.remove(carol)
  alice.admit(carol, 'member')
  mend(dave)
  t.alike(holds(secret, carol, guest), [true, true])
})

test("her remover's own new invite ends it, though the merge voids that too", (t) => {
  const { room, alice, bob, carol, dave } = cast({ bob: 'admin', carol: 'member', dave: 'member' })
  rotate(alice)
  const removeAndInvite = () => {
    bob.remove(carol)
    const epoch = rotate(bob)
    bob.admit(carol, 'member')
    return epoch
  }
  const secret = race(room, removeAndInvite, () => demotion({ alice, bob }))
  mend(dave)
  t.alike(holds(secret, carol), [true])
})

test("so does her remover's, who has left and come back as her guest", (t) => {
  const { bob, carol, dave, secret } = contest(rivals["her remover's leaving"])
  const { identity, recovery } = bob
  const back = carol.admit(new Device(bob.room, 'bob', { identity, recovery }), 'member')
  carol.leave()
  mend(dave)
  t.ok(back.admit(carol, 'member').seated)
  mend(dave)
  t.alike(holds(secret, carol), [true])
})

/** Lets a member in again as a real host does, with its current epoch. */
function readmit(host, guest, epoch = rotate(host)) {
  const share = keyringOf(host).share(toId(epoch.id), [toId(guest.keys.box.publicKey)])
  host.append(guest.admission(host.invite('member')), share)
  guest.seat()
}

/** Bob removes Carol and makes a key. Alice, who has not heard of that, removes her and invites her again. */
function cross() {
  const people = cast({ bob: 'admin', carol: 'member', dave: 'member' })
  const { room, alice, bob, carol } = people
  const old = rotate(alice)
  const removeAndInvite = () => alice.remove(carol) && readmit(alice, carol)
  let secret
  race(room, removeAndInvite, () => (secret = bob.remove(carol) && rotate(bob)))
  return { ...people, old, secret }
}

test('an invite whose host had not heard of a removal gives its key once that order is final', (t) => {
  const { room, carol, dave, old, secret } = cross()
  const guest = carol.admit('guest', 'member')
  mend(dave)
  t.alike([carol.seated, ...holds(secret, carol, guest, dave)], [true, false, false, true])
  const current = rotate(dave)
  t.alike([...holds(old, carol), ...holds(current, carol)], [true, true])
  t.ok(keyringOf(dave).isSafe(toId(current.id)), 'the room has an epoch to write under')
  t.ok(hasEmbargo(room.ledger), 'the voters hurry')

  room.ledger.final = room.ledger.entries.length
  mend(dave)
  t.alike(holds(secret, carol, guest), [true, true])
})

test('with no voters, a later invite gives it', (t) => {
  const { alice, carol, dave, secret } = cross()
  alice.remove(carol)
  readmit(alice, carol)
  mend(dave)
  t.alike(holds(secret, carol), [true])
})

test('an invite whose host had heard of the removal waits for nothing', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  bob.remove(carol)
  const secret = rotate(bob)
  readmit(alice, carol, secret)
  t.alike([hasEmbargo(room.ledger), ...holds(secret, carol)], [false, true])
})

test('nor if its epoch does not name the removal, as on the first release', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  bob.remove(carol)
  rotate(bob)
  room.ledger.final = room.ledger.entries.length
  const silent = rotate(bob)
  room.ledger.final = 0
  readmit(alice, carol, silent)
  t.alike([silent.behind, hasEmbargo(room.ledger)], [[], false])
})

test('new keys do not get her around it, nor does a record that misstates the epoch', (t) => {
  const { room, carol, dave, old, secret } = contest(demotion)
  const { ledger } = room
  const at = ledger.entries.findLastIndex(({ steps }) => steps[0].type === 'epoch')
  const [real] = ledger.entries.slice(at)
  ledger.truncate(at)
  carol.append({ ...secret, boxes: [], behind: [] }, { ...old, behind: secret.behind })
  ledger.push(real)
  carol.rekey({ phrase: true })
  mend(dave)
  t.alike([...holds(secret, carol, dave), ...holds(old, carol)], [false, true, true])
})

test('she cannot end the wait by removing her remover', (t) => {
  const { bob, carol, dave, secret } = contest(({ alice, carol: her }) =>
    alice.setRole(her, 'owner')
  )
  carol.remove(bob, [{ writer: bob.writer, length: 1 }])
  t.absent(bob.seated)
  mend(dave)
  t.alike(holds(secret, carol), [false])
})

for (const first of [true, false]) {
  test(`those whom the removed put out wait for nothing, if that was ${first ? 'first' : 'last'}`, (t) => {
    const { room, alice, bob, carol, dave } = cast({
      bob: 'admin',
      carol: 'member',
      dave: 'member'
    })
    const seen = room.seen()
    const rogue = () => {
      bob.remove(carol)
      const own = rotate(bob)
      const friend = bob.admit('friend', 'admin')
      friend.remove(dave)
      return [own, rotate(friend)]
    }
    const [own, friends] = first ? rogue() : race(room, rogue, () => alice.remove(bob, seen))
    if (first) alice.remove(bob, seen)
    t.alike([own.behind.length, friends.behind.length], [1, 2])
    mend(alice)
    t.alike([...holds(own, carol), ...holds(friends, carol, dave)], [true, true, true])
  })
}

test('the loser of a single-use invite waits too, if the order turns her way', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const { ledger } = room
  const invite = alice.invite('member')
  const start = ledger.entries.length
  alice.admit('carol', invite)
  const split = ledger.entries.length - start
  const dave = bob.admit('dave', invite)
  const secret = rotate(alice)

  const tail = ledger.entries.slice(start)
  ledger.truncate(start)
  for (const entry of [...tail.slice(split, -1), ...tail.slice(0, split), tail.at(-1)])
    ledger.push(entry)
  t.alike(room.roles, { alice: 'owner', bob: 'member', dave: 'member' })
  mend(bob)
  t.alike(holds(secret, dave), [false])
  ledger.final = ledger.entries.length
  mend(bob)
  t.alike(holds(secret, dave), [true])
})

test('a removal that nobody had a right to, or that is final, is named by no epoch', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'reader', carol: 'member' })
  bob.remove(alice)
  t.alike(rotate(carol).behind, [])
  alice.remove(bob)
  t.is(rotate(carol).behind.length, 1)
  room.ledger.confirmed = room.ledger.entries.length
  t.is(rotate(carol).behind.length, 1, "a takeover can undo Autobase's order")
  room.ledger.final = room.ledger.entries.length
  t.alike(rotate(carol).behind, [])
})

test("her remover's leaving is not taken for his removal", (t) => {
  for (const next of ['invited back', 'removed by someone who saw it all']) {
    const { alice, bob, carol, dave, secret } = contest(rivals["her remover's leaving"])
    if (next === 'invited back') alice.append(bob.admission(alice.invite('member')))
    else alice.remove(bob)
    mend(dave)
    t.alike(holds(secret, carol), [false], next)
  }
})

test('nor does an earlier removal of him count, once he is back', (t) => {
  const { room, alice, bob, carol, dave } = cast({ bob: 'admin', carol: 'member', dave: 'member' })
  alice.remove(bob)
  alice.admit(bob, 'admin')
  const phone = bob.link()
  const remove = () => bob.remove(carol) && rotate(bob)
  const secret = race(room, remove, () => phone.leave())
  mend(dave)
  t.alike([carol.seated, ...holds(secret, carol)], [true, false])
})

test('a guest of hers gets it by a new invite from someone else', (t) => {
  const { alice, carol, dave, secret } = contest(demotion)
  const guest = carol.admit('guest', alice.invite('member'))
  alice.remove(guest)
  alice.admit(guest, 'member')
  mend(dave)
  t.alike(holds(secret, guest, carol), [true, false])
})

test('she cannot keep it from a newcomer with a garbage box', (t) => {
  const { alice, carol, dave, secret } = contest(demotion)
  const erin = alice.admit('erin', 'member')
  const boxes = [{ to: erin.keys.box.publicKey, box: new Uint8Array(80) }]
  t.ok(carol.append({ type: 'share', id: secret.id, boxes, wraps: [] }))
  mend(dave)
  t.alike(holds(secret, erin), [true])
})

test("another member's garbage box keeps it from a newcomer only until that member is removed", (t) => {
  const { alice, bob, dave, secret } = contest(demotion)
  const erin = alice.admit('erin', 'member')
  const boxes = [{ to: erin.keys.box.publicKey, box: new Uint8Array(80) }]
  t.ok(dave.append({ type: 'share', id: secret.id, boxes, wraps: [] }))
  mend(bob)
  t.alike(holds(secret, erin), [false])
  alice.remove(dave)
  mend(bob)
  t.alike(holds(secret, erin), [true])
})

/** Bob's laptop removes the thief and makes a key, while his tablet removes an old device. */
function crossedRemovals(phrase) {
  const people = cast({ bob: 'member' })
  const { room, alice, bob } = people
  const [tablet, thief, old] = [bob.link(), bob.link(), bob.link()]
  const cuts = room.seen()
  const byLaptop = () => bob.rekey({ phrase, keep: [tablet, old], banned: [thief] }) && rotate(bob)
  const byTablet = () => tablet.rekey({ phrase, keep: [bob, thief], banned: [old], cuts })
  // Without the phrase the first one stands, and with it the last.
  const secret = phrase ? byLaptop() : race(room, byLaptop, byTablet)
  if (phrase) byTablet()
  thief.keys = tablet.keys
  room.ledger.final = room.ledger.entries.length
  mend(alice)
  return { ...people, tablet, thief, old, secret }
}

for (const phrase of [false, true]) {
  const how = phrase ? 'with the phrase' : 'without the phrase'
  test(`a removed device gets nothing by the keys of one that had not heard, ${how}`, (t) => {
    const { alice, bob, tablet, thief, old, secret } = crossedRemovals(phrase)
    t.alike([...holds(rotate(alice), thief), ...holds(secret, thief)], [true, false])

    const erin = alice.admit('erin', 'member')
    mend(alice)
    t.alike(holds(secret, erin, thief), [true, false])

    tablet.rekey({ keep: [bob], banned: [old, thief] })
    mend(alice)
    t.alike(holds(secret, tablet, thief), [true, false])
  })
}

test('a removed device that comes back with the phrase waits for nothing', (t) => {
  const { alice, bob, tablet, thief, secret } = crossedRemovals(false)
  thief.rekey({ phrase: true, keep: [bob, tablet] })
  mend(alice)
  t.alike(holds(secret, thief), [true])
})

for (const phrase of [false, true]) {
  test(`what was sealed to a thief's keys reaches the device that ${phrase ? 'has the phrase' : 'bans it'}`, (t) => {
    const { room, alice, bob } = cast({ bob: 'member' })
    const cuts = room.seen()
    const thief = bob.link()
    const strike = () => thief.rekey({ banned: [bob] }) && rotate(alice)
    const secret = race(room, strike, () =>
      bob.rekey({ phrase, cuts, banned: phrase ? [] : [thief] })
    )
    mend(alice)
    t.alike(holds(secret, bob), [true])
  })
}

test('nor does it matter that the other device never heard of the one removed', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const [tablet, old] = [bob.link(), bob.link()]
  const cuts = room.seen()
  const thief = new Device(room, 'bob', bob)
  const byLaptop = () => bob.rekey({ keep: [tablet, old], banned: [thief] }) && rotate(bob)
  const secret = race(room, byLaptop, () => tablet.rekey({ keep: [bob], banned: [old], cuts }))
  mend(alice)
  t.alike(holds(secret, tablet), [false])
})

test('a made-up phrase lifts no embargo', (t) => {
  const { alice, thief, secret } = crossedRemovals(false)
  const forger = Object.assign(Object.create(thief), { recovery: newPair() })
  t.ok(forger.rekey({ phrase: true }))
  mend(alice)
  t.alike(holds(secret, thief), [false])
})

test("a void change of keys lays none, even with another member's key in it", (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  bob.rekey()
  const epoch = rotate(alice)
  const stranger = new Device(room, 'bob', bob)
  const forged = stranger.rekeying({ banned: [bob] })
  t.ok(stranger.append({ ...forged, keys: { ...forged.keys, boxKey: alice.keys.box.publicKey } }))
  t.alike(
    rotate(alice).wraps.map((wrap) => wrap.epoch),
    [epoch.id]
  )
})

test('a copy of the record gets Carol nothing, under a new id or as the current epoch', (t) => {
  const { room, carol, dave, secret } = contest(demotion)
  const { ledger } = room
  const real = ledger.entries.at(-1)
  ledger.truncate(ledger.entries.length - 1)
  carol.append({ ...secret, id: epochId(secret.print, digestOf([])), behind: [] })
  carol.append({ ...secret, basis: fromId(ledger.roster.basis) })
  ledger.push(real)
  const id = toId(secret.id)
  t.alike([ledger.roster.isSafe(id), keyringOf(dave).isSafe(id)], [true, false])
  mend(dave)
  const keys = new Set([...keyringOf(carol).keys.values()].map((key) => toId(key)))
  t.absent(keys.has(toId(keyringOf(dave).keys.get(id))))
})

test('keys that a device unknown to Bob set hold history back until he uses the phrase', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const thief = bob.link()
  const cuts = room.seen()
  const banned = [new Device(room, 'bob', bob)]
  const byUnknown = () => thief.link().rekey({ keep: [bob, thief], banned }) && rotate(alice)
  const secret = race(room, byUnknown, () => bob.rekey({ banned: [thief], cuts }))
  mend(alice)
  t.alike(holds(secret, bob), [false])
  bob.rekey({ phrase: true, banned: [thief] })
  mend(alice)
  t.alike(holds(secret, bob, thief), [true, false])
})

test('a fight that the phrase has settled stays so when the keys change again', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const [thief, tablet] = [bob.link(), bob.link()]
  const cuts = room.seen()
  thief.rekey({ banned: [bob] })
  const secret = rotate(alice)
  tablet.rekey({ phrase: true, keep: [bob], banned: [thief], cuts })
  tablet.rekey({ keep: [bob], banned: [thief] })
  mend(alice)
  t.alike(holds(secret, tablet), [true])
})

test('a removal that a removed device passed on keeps its embargo', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const [tablet, thief, old] = [bob.link(), bob.link(), bob.link()]
  const cuts = room.seen()
  thief.rekey({ keep: [bob, tablet], banned: [old] })
  const secret = rotate(alice)
  bob.rekey({ keep: [tablet, old], banned: [thief], cuts })
  old.keys = bob.keys
  mend(alice)
  t.alike([...holds(rotate(alice), old), ...holds(secret, old)], [true, false])

  bob.rekey({ keep: [tablet], banned: [thief, old] })
  mend(alice)
  t.alike(holds(secret, bob, old), [true, false])
})

test('a member who is let in again with keys that they had replaced is no recipient', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const [phone, tablet] = [bob.link(), bob.link()]
  phone.rekey({ keep: [bob], banned: [tablet] })
  alice.remove(bob)
  alice.admit(bob, 'member')
  const { roster } = room.ledger
  t.alike([roster.members.has(bob.id), roster.recipients().size], [true, 1])

  phone.keys = bob.keys
  phone.seat()
  phone.rekey({ keep: [bob], banned: [tablet] })
  t.is(room.ledger.roster.recipients().size, 2, 'until one of their devices sets new ones')
})

/** Bob's phone removes his tablet and makes a key, while Alice removes Bob. */
function rekeyBehindRemoval() {
  const people = cast({ bob: 'member', dave: 'member' })
  const { room, alice, bob } = people
  const [phone, tablet] = [bob.link(), bob.link()]
  const byPhone = () => phone.rekey({ keep: [bob], banned: [tablet] }) && rotate(phone)
  return { ...people, phone, tablet, secret: race(room, byPhone, () => alice.remove(bob)) }
}

test('a removed device gets nothing when its member is let in again with the old keys', (t) => {
  const { alice, bob, dave, phone, tablet, secret } = rekeyBehindRemoval()
  mend(dave)
  alice.admit(bob, 'member')
  const erin = alice.admit('erin', 'member')
  mend(alice)
  t.alike(holds(rotate(alice), tablet), [true])
  t.alike(holds(secret, erin, tablet), [true, false])

  bob.rekey({ keep: [phone], banned: [tablet] })
  mend(alice)
  t.alike(holds(secret, bob, tablet), [true, false])
})

test('a member who is let in again with newer keys waits for nothing', (t) => {
  const { room, alice, bob, secret } = rekeyBehindRemoval()
  const { identity, recovery } = bob
  const laptop = alice.admit(new Device(room, 'bob', { identity, recovery }), 'member')
  mend(alice)
  t.alike(holds(secret, laptop), [true])
})

test("an epoch under another's embargo is not boxed to keys that were replaced", (t) => {
  const { alice, dave, secret } = contest(demotion)
  const erin = alice.admit('erin', 'member')
  const [phone, tablet] = [erin.link(), erin.link()]
  phone.rekey({ keep: [erin], banned: [tablet] })
  alice.remove(erin)
  alice.admit(erin, 'member')
  mend(dave)
  t.alike(holds(secret, dave, tablet), [true, false])
})

/** The laptop bans the thief by phrase, and the spare then passes on the thief's removal of the laptop. */
function defied() {
  const people = cast({ bob: 'member' })
  const { bob: laptop } = people
  const [spare, thief] = [laptop.link(), laptop.link()]
  laptop.rekey({ phrase: true, keep: [spare], banned: [thief] })
  spare.rekey({ keep: [thief], banned: [laptop] })
  thief.keys = spare.keys
  return { ...people, laptop, spare, thief }
}

test('keys that keep a device which the phrase has banned get no epoch', (t) => {
  const { room, alice, laptop, spare, thief } = defied()
  t.is(room.ledger.roster.members.get(laptop.id).holder, toId(spare.keys.box.publicKey))
  mend(alice)
  const secret = rotate(alice)
  t.alike(holds(secret, alice, thief), [true, false])

  spare.rekey({ banned: [laptop, thief] })
  mend(alice)
  t.alike(holds(secret, spare, thief), [true, false], 'until new ones ban it again')
})

test('what was written meanwhile opens to the keys that ban it again, whichever device sets them', (t) => {
  const { alice, laptop, spare, thief } = defied()
  const secret = rotate(alice)
  spare.rekey({ phrase: true, keep: [laptop], banned: [thief] })
  mend(alice)
  t.alike(holds(secret, spare, thief), [true, false])
})

test('the phrase can lift its own ban', (t) => {
  const { alice, laptop, spare, thief } = defied()
  spare.rekey({ phrase: true, keep: [thief], banned: [laptop] })
  thief.keys = spare.keys
  t.alike(holds(rotate(alice), thief, laptop), [true, false])
})
