// Who closes the live volume, and when.
import test from 'brittle'
import { CLOSE_AT, dueOf, voterNewsOf } from '../../../../dist/lib/space/volumes/rules/due.js'
import { Author, lived, play } from '../../../helpers/signed-writes.js'

const scene = lived()
const { room, start, people } = scene
const [alice, bob, carol, dave] = people.map(({ writerId }) => writerId)
const ledgerAfter = (list) =>
  new Author(room, 'observer').begin(start).take(play(scene, list)).stamper.ledger

/** `times` is how full the volume is. */
function due(me, times, connected, { list = [], idle = [], ...more } = {}) {
  const ledger = ledgerAfter(list)
  const { voters = start.voters, isFinal = true } = more
  const found = dueOf({
    me,
    ledger,
    voters,
    ...voterNewsOf(ledger, voters, new Set(idle), isFinal),
    volume: 'later',
    writes: Math.ceil(times * CLOSE_AT.writes),
    bytes: 0,
    unconfirmed: 0,
    isFinal,
    isLeftBehind: false,
    hasBallot: false,
    isConnected: (id) => connected.includes(id),
    ...more
  })
  return found && `${found.takeover ? 'take over' : 'propose'}${found.defers ? ' if overdue' : ''}`
}

test('voters propose a full volume, the earliest first', (t) => {
  t.is(due(alice, 0.5, [bob]), null, 'admissions alone make nothing urgent')
  t.is(due(alice, 1, [bob]), 'propose')
  t.is(due(bob, 1, [alice, carol]), 'propose if overdue')
  t.is(due(alice, 1, [dave]), null, 'nobody is there to sign')
  t.is(due(alice, 1, [bob], { hasBallot: true }), null)
})

test('an owner or admin takes over an overfull volume, the highest first', (t) => {
  t.is(due(bob, 2.9, []), null)
  t.is(due(bob, 3, []), 'take over')
  const first = { volume: 'first', writes: 200, voters: [alice] }
  t.is(due(bob, 0, [], { ...first, unconfirmed: 127 }), null)
  t.is(due(bob, 0, [], { ...first, unconfirmed: 128 }), 'take over', 'volume 0 waits less')
  t.is(due(dave, 9, []), null, 'a member never does')
  t.is(due(carol, 3, [bob], { voters: [alice], idle: [bob, carol] }), 'take over if overdue')
  t.is(due(bob, 3, [carol], { voters: [alice], idle: [bob, carol] }), 'take over')
  t.is(due(alice, 3, [bob], { hasBallot: true }), 'take over if overdue', 'the votes are split')
  const alone = { hasBallot: true, voters: [alice] }
  t.is(due(alice, 3, [bob], alone), 'take over', 'an only voter does not wait for itself')
})

test('voters who are gone are not waited for, and idle ones are not chosen again', (t) => {
  const list = [{ act: 'remove', who: 0, whom: 1 }]
  t.is(due(alice, 0.01, [], { voters: [bob], list }), 'take over')
  t.is(due(alice, 0.01, [], { list }), null, 'two of three are left')
  const after = { voters: [bob], isFinal: false }
  t.is(due(bob, 0.01, [], { ...after, idle: [alice] }), null)
  t.is(due(bob, 0.01, [], { ...after, idle: [carol] }), 'propose', 'Alice has written again')
})
