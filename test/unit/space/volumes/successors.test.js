import test from 'brittle'
import {
  backedOf,
  mayPropose,
  maySignProposal,
  maySignTakeover
} from '../../../../dist/lib/space/volumes/rules/successors.js'

const [OLD, NEW] = [
  ['a', 'b', 'c'],
  ['d', 'a', 'b']
]

/** An archive of volume 0 with five nodes of each writer, and a change that these have backed. */
const archive = (...backers) => ({
  voters: OLD,
  backers: new Set(backers),
  end: { frontier: { lengthOf: () => 5 } }
})

test('volume 0 is proposed by a voter, and only while no change of voters is pending', (t) => {
  t.ok(mayPropose(archive(), 'a'))
  t.absent(mayPropose(archive(), 'd'))
  t.absent(mayPropose(archive('b'), 'a'))
})

test('a voter signs no proposal of volume 0 if it has backed or seen other voters', (t) => {
  t.ok(maySignProposal(archive(), 'b', () => OLD))
  t.absent(maySignProposal(archive('b'), 'b', () => OLD))
  t.absent(maySignProposal(archive(), 'b', () => NEW))
  t.ok(
    maySignProposal({ voters: OLD }, 'b', () => NEW),
    'the voters of a later volume are fixed'
  )
})

test('a voter signs a takeover of volume 0 unless it may have backed other voters', (t) => {
  const maySign = (examined, { written = 5, indexers = NEW, isSettled = false } = {}) =>
    maySignTakeover(OLD, backedOf({ id: 'a', written, indexers }, examined), () => isSettled)
  t.ok(maySign(archive(), { indexers: OLD, written: 6 }), 'nothing has changed')
  t.ok(maySign(archive('b')), 'it has only seen the change')
  t.absent(maySign(archive('a')), 'it has backed it')
  t.absent(maySign(archive('b'), { written: 6 }), 'a node that the archive lacks may do so')
  t.ok(maySign(archive(), { written: 6, isSettled: true }), 'it was behind')
  t.absent(maySign(archive('a'), { indexers: OLD, isSettled: true }), 'it has gone back on it')
})
