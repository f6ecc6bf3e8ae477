import test from 'brittle'
import { failure } from '../../helpers/index.js'
import { gather, link } from '../../helpers/people.js'
import { setUp } from '../../helpers/rpc.js'

const ids = (items) => items.map(({ id }) => id)

/** Removes the second item of a listing, and then uses it as each kind of bound. */
async function pageAround(t, name, listing, remove) {
  const all = await listing.list()
  const [first, cursor, ...rest] = ids(all)
  t.ok(rest.length >= 2)
  await remove(all[1])
  t.is(await listing.get(cursor), null)
  for (const [query, wanted] of [
    [{ gt: cursor }, rest],
    [{ gte: all[1] }, rest],
    [{ gt: cursor, limit: 1 }, rest.slice(0, 1)],
    [{ lt: cursor, reverse: true }, [first]],
    [{ lte: cursor }, [first]]
  ]) {
    t.alike(ids(await listing.list(query)), wanted, `${name}: ${Object.keys(query)}`)
    t.is(await listing.count(query), wanted.length)
  }
}

test('members, their devices and invites are paged from an item that is gone', async (t) => {
  const [, { room }] = await gather(t, 'member', 'member', 'member', 'member')
  await pageAround(t, 'members', room.members, ({ id }) => room.members.delete(id))
  await pageAround(t, 'devices', room.devices, ({ memberId }) => room.members.delete(memberId))
  for (let i = 0; i < 8; i++) await room.invites.create()
  await pageAround(t, 'invites', room.invites, ({ id }) => room.invites.delete(id))
})

test("an identity's devices are paged from one that was removed", async (t) => {
  const [net, alice] = await gather(t)
  for (let i = 0; i < 3; i++) await link(net, alice)
  const { devices } = alice.cero
  await pageAround(t, 'devices', devices, ({ id }) => devices.delete(id))
})

test('a UI pages rooms from a deleted one, and counts what a query selects', async (t) => {
  const { ui } = await setUp(t)
  const room = await ui.rooms.create()
  for (let i = 0; i < 5; i++) await ui.rooms.create()
  await pageAround(t, 'rooms', ui.rooms, ({ id }) => ui.rooms.delete(id))
  t.is(await room.members.count({ gt: ui.id }), 0)
  for (const owner of [room, ui, ui.local]) {
    const notes = owner.collection('notes')
    for (const id of 'abcde') await notes.put({ id, text: id })
    const queries = [undefined, { gt: 'b' }, { gte: 'b', lt: 'd' }, { limit: 4 }, { limit: 0 }]
    t.alike(await Promise.all(queries.map((query) => notes.count(query))), [5, 3, 2, 4, 0])
    t.is((await failure(notes.count({ gtt: 'a' }))).code, 'INVALID_ARGUMENT')
    t.is((await failure(notes.count({ index: 'none' }))).code, 'NOT_FOUND')
  }
})

test('a count goes on past one page of rows', async (t) => {
  const notes = (await setUp(t)).cero.local.collection('notes')
  const keys = Array.from({ length: 4100 }, (_, i) => String(10_000 + i))
  await Promise.all(keys.map((id) => notes.put({ id, text: '' })))
  t.is(await notes.count({ gt: keys[9] }), 4090)
  t.is(await notes.count({ gt: keys[9], reverse: true, limit: 2500 }), 2500)
})
