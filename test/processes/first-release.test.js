// The first release, built from its commit, against this one. It runs in a child process.
import test from 'brittle'
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { CLOSE_AT } from '../../dist/lib/space/volumes/rules/due.js'
import { ids, testnet } from '../helpers/app.js'
import { hasFirstRelease, startFirstRelease } from '../helpers/first-release.js'
import { failure, tmp, until } from '../helpers/index.js'
import { writeNodes } from '../helpers/people.js'
import { required } from '../helpers/schema.js'

Object.assign(CLOSE_AT, { first: 24, writes: 10 })

const story = (name, fn) =>
  hasFirstRelease ? test(name, fn) : test.skip(`${name} (this clone lacks its commit)`, fn)

const closedIn = ({ space }) => space.log.volumes.closed.count
const counts = (room, n) => until(async () => (await room.getCounter('n')) === n, `${n} writes`)

/** One device on the first release, with at most one room. */
async function oldDevice(t, { bootstrap }, spec = null) {
  const run = startFirstRelease(t)
  const dir = await tmp(t)
  const old = {
    dir,
    run,
    start: () =>
      run(
        async (scope, location, given, options) => {
          scope.cero = new scope.Cero(location, given, options)
          await scope.cero.ready()
          scope.cero.on('error', scope.failed)
        },
        dir,
        spec,
        { bootstrap }
      ),
    close: () => run(({ cero }) => cero.close()),
    join: (code) =>
      run(async (scope, invite) => {
        scope.room = await scope.cero.rooms.pair(invite)
      }, code),
    /** Each write is a node of its own. */
    write: (times) =>
      run(async ({ room }, count) => {
        for (let i = 0; i < count; i++) {
          await room.incCounter('n')
          await room.space.until(
            () => room.sync.status().pending === 0,
            AbortSignal.timeout(20_000)
          )
        }
      }, times),
    counts: (n) =>
      until(async () => (await run(({ room }) => room.getCounter('n'))) === n, `${n} writes there`)
  }
  await old.start()
  return old
}

/** Writes until `count` volumes are closed. */
async function closeVolumes(room, count) {
  const isDone = async () => closedIn(room) >= count || writeNodes(room, 1)
  await until(isDone, `${count} closings`)
}

story(
  'a shared room closes only once the first release is upgraded, and loses nothing',
  async (t) => {
    const net = await testnet(t)
    const [alice, old] = [await net.peer(null), await oldDevice(t, net)]
    const room = await alice.rooms.create()
    await old.join((await room.invites.create()).invite)
    await Promise.all([writeNodes(room, 30), old.write(30)])
    await Promise.all([counts(room, 60), old.counts(60)])
    await until(() => room.space.isIdle, 'Alice to have looked at closing')
    t.is(closedIn(room), 0)
    const { code, details } = await failure(room.compact())
    t.alike([code, details.reason], ['UPGRADE_REQUIRED', 'old-device'])
    t.is(await old.run((scope) => scope.room.sync.status().behind), false)

    // These are on no other disk when the upgrade comes.
    await old.run(({ cero }) => cero.suspend())
    await old.write(3)
    await old.close()
    const bob = await net.peer(null, { dir: old.dir })
    const bobs = await bob.rooms.open(room.id)
    await until(() => closedIn(room) > 0 && closedIn(bobs) > 0, 'the closing')
    await writeNodes(bobs, 1)
    const carol = await net.peer(null)
    const carols = await carol.rooms.pair((await bobs.invites.create()).invite)
    await net.settle()
    for (const one of [room, bobs, carols]) {
      t.alike([await one.getCounter('n'), one.sync.status().behind], [64, false])
    }

    await bob.close()
    t.is((await failure(old.start())).code, 'UPGRADE_REQUIRED')
    const again = await (await net.peer(null, { dir: old.dir })).rooms.open(room.id)
    t.is(await again.getCounter('n'), 64, 'the refusal has changed nothing')
  }
)

story('its own long room and identity open here, and close', async (t) => {
  const net = await testnet(t)
  const old = await oldDevice(t, net)
  const made = await old.run(async (scope) => {
    const { cero } = scope
    const room = (scope.room = await cero.rooms.create({ name: 'Plans' }))
    const file = await room.files.save(Buffer.from('A file'), { name: 'a.txt' })
    const text = await room.text('notes')
    text.applyDiff('A text')
    await text.flush()
    const { space } = cero.identity
    for (let i = 0; i < 30; i++) {
      await cero.identity.incCounter('n')
      await space.until(() => cero.sync.status().pending === 0, space.life)
    }
    return { roomId: room.id, fileId: file.id, invite: (await room.invites.create()).invite }
  })
  await old.write(30)
  await old.close()

  const alice = await net.peer(null, { dir: old.dir })
  const room = await alice.rooms.open(made.roomId)
  await until(() => closedIn(room) > 0 && closedIn(alice.identity) > 0, 'both closings')
  const [phone, bob] = [await net.peer(null), await net.peer(null)]
  await phone.pair((await alice.invites.create()).invite)
  t.is(await phone.identity.getCounter('n'), 30)
  const bobs = await bob.rooms.pair(made.invite)
  const [file] = await bobs.files.list({ all: true })
  t.alike(
    [await bobs.getCounter('n'), `${await bobs.text('notes')}`, `${await bobs.files.get(file)}`],
    [30, 'A text', 'A file']
  )
})

story('it cannot join what is closed, and spends no invite on trying', async (t) => {
  const net = await testnet(t)
  const [alice, old] = [await net.peer(null), await oldDevice(t, net)]
  const room = await alice.rooms.create()
  const early = await room.invites.create()
  await closeVolumes(room, 1)
  await closeVolumes(alice.identity, 1)
  const late = await room.invites.create()
  const link = await alice.invites.create()

  await net.disconnect(alice)
  t.is((await failure(old.join(late.invite))).code, 'UPGRADE_REQUIRED', 'with nobody to ask')
  const pairing = old.run(({ cero }, invite) => cero.pair(invite), link.invite)
  t.is((await failure(pairing)).code, 'UPGRADE_REQUIRED')
  await net.connect(alice)
  t.is((await failure(old.join(early.invite))).code, 'PERMISSION_DENIED', 'an earlier invite')
  t.alike([await room.members.count(), await room.invites.count()], [1, 2])

  await old.close()
  const bob = await net.peer(null, { dir: old.dir })
  const bobs = await bob.rooms.pair(early.invite)
  t.is(await bobs.getCounter('n'), await room.getCounter('n'))
})

story(
  'an old device that turns up in a closed room is behind, and its writes are taken',
  async (t) => {
    const net = await testnet(t)
    const [first, old] = [await net.peer(null), await oldDevice(t, net)]
    const { id } = await first.rooms.create()
    await closeVolumes(await first.rooms.open(id), 2)
    // After a restart nothing of volume 0 is open any more.
    const alice = await net.restart(first, null)
    const room = await alice.rooms.open(id)
    const before = await room.getCounter('n')

    await old.run(
      async (scope, invite, roomId) => {
        await scope.cero.pair(invite)
        scope.room = await scope.cero.rooms.open(roomId)
      },
      (await alice.invites.create()).invite,
      id
    )
    await until(() => old.run((scope) => scope.room.sync.status().behind), 'it to be behind')
    const isDone = () => old.run((scope) => scope.room.sync.state !== 'receiving')
    await until(isDone, 'it to stop waiting for later volumes')
    await old.write(3)
    await old.run((scope) => scope.room.sync.flushed({ timeout: 20_000 }))
    await counts(room, before + 3)

    await closeVolumes(room, closedIn(room) + 1)
    const total = (await room.getCounter('n')) + 2
    await old.write(2)
    await counts(room, total)
    await old.close()
    const phone = await (await net.peer(null, { dir: old.dir })).rooms.open(id)
    await writeNodes(phone, 1)
    await net.settle()
    for (const one of [room, phone]) {
      t.alike([await one.getCounter('n'), one.sync.status().behind], [total + 1, false])
    }
  }
)

story(
  'it skips moves and transactions, shows that it is behind, and has them once upgraded',
  async (t) => {
    const specOf = (ordered) =>
      defineSpec('app', {
        room({ register }) {
          register.type({ name: 'card', fields: [required('id', 'string')] })
          register.collection({ name: 'cards', schema: 'card', key: ['id'], ordered })
        }
      })
    const net = await testnet(t)
    const alice = await net.peer(specOf(true))
    const writes = {
      move: (room) => room.collection('cards').move('b', 'first'),
      transaction: (room) => room.transaction((db) => db.collection('cards').put({ id: 'c' }))
    }
    for (const [name, write] of Object.entries(writes)) {
      const [old, room] = [await oldDevice(t, net, specOf(false)), await alice.rooms.create()]
      const listThere = () => old.run((scope) => scope.room.collection('cards').list())
      const isBehind = () => old.run((scope) => scope.room.sync.status().behind)
      for (const id of ['a', 'b']) await room.collection('cards').put({ id })
      await room.space.drain()
      await old.join((await room.invites.create()).invite)
      t.is(await isBehind(), false)
      await write(room)
      await until(isBehind, `the ${name} to arrive`)
      t.alike(ids(await listThere()), ['a', 'b'])
      await old.close()
      const upgraded = await (await net.peer(specOf(true), { dir: old.dir })).rooms.open(room.id)
      t.alike(await upgraded.collection('cards').list(), await room.collection('cards').list())
    }
    t.is((await failure(oldDevice(t, net, specOf(true)))).code, 'UPGRADE_REQUIRED')
  }
)
