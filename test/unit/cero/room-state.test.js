import test from 'brittle'
import { createCorestore } from '../../../dist/lib/adapters/corestore.js'
import { isOwed, nextState, RoomStates } from '../../../dist/lib/cero/room-state.js'
import {
  isLeaveOf,
  isOvertaken,
  joined,
  leaving,
  LEFT
} from '../../../dist/lib/identity/settlement.js'
import { Database } from '../../../dist/lib/store/database.js'
import { failure, tmp } from '../../helpers/index.js'

const IN = { removals: null, retired: false }
const STATES = [null, 'listed', 'closed', 'unlisted', 'purged']

const after = (listed, isHere, devices = IN) =>
  STATES.map((state) => nextState(state, { listed }, devices, isHere))

test('a room on the list is listed, unless the app has closed it', (t) => {
  for (const isHere of [true, false])
    t.alike(after(true, isHere), ['listed', 'listed', 'closed', 'listed', 'listed'])
})

test('off the list, a purge holds whatever is on the disk, and a room that is not here counts as purged', (t) => {
  t.alike(after(false, true), ['unlisted', 'unlisted', 'unlisted', 'unlisted', 'purged'])
  t.alike(after(false, false), ['purged', 'purged', 'purged', 'purged', 'purged'])
})

test('the list of a removed device undoes no purge', (t) => {
  t.is(nextState('purged', { listed: true }, { removals: 'a', retired: true }, false), 'purged')
})

test('a room is owed a leave, and each removal of a device that it has not heard of', (t) => {
  const settlements = [null, joined(5), leaving(5), 'leaving', LEFT, 'a', 'b']
  const owed = (devices) => settlements.filter((settled) => isOwed({ settled }, devices))
  t.alike(owed(IN), [leaving(5), 'leaving'])
  t.alike(owed({ ...IN, removals: 'b' }), [null, joined(5), leaving(5), 'leaving', 'a'])
  t.alike(owed({ removals: 'b', retired: true }), [])
})

test('states are stored, a close is not, and one that cannot be stored does not hold', async (t) => {
  const store = createCorestore(await tmp(t))
  const keys = (await Database.of(store)).meta.sub('rooms')
  const states = await RoomStates.load(keys)
  for (const state of STATES.slice(1)) await states.set(state, state)
  t.is(states.get('closed'), 'closed')

  const loaded = await RoomStates.load(keys)
  t.alike(
    ['other', ...STATES.slice(1)].map((id) => loaded.get(id)),
    [null, 'listed', 'listed', 'unlisted', 'purged']
  )
  await store.close()
  await failure(loaded.set('purged', 'listed'))
  await failure(loaded.set('other', 'listed'))
  t.alike([loaded.get('purged'), loaded.get('other')], ['purged', null])
})

test('a leave gives way to a later join that its author had not seen', (t) => {
  t.ok(isOvertaken(leaving(5), joined(7)))
  t.ok(isOvertaken(LEFT, joined(7)))
  t.absent(isOvertaken(leaving(5), joined(5)))
  t.absent(isOvertaken(leaving(5, 7), joined(7)), 'it had seen that one, which was void')
  t.absent(isOvertaken('leaving', joined(7)), 'the first release names no time')
  t.absent(isOvertaken(LEFT, leaving(5)))
  t.alike([isLeaveOf(leaving(5, 7), 5), isLeaveOf(leaving(5, 7), 7)], [true, false])
})
