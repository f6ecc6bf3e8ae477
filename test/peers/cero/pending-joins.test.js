import b4a from 'b4a'
import test from 'brittle'
import { record, refuses } from '../../helpers/app.js'
import { AbortController } from '../../helpers/index.js'
import { eventually, gather } from '../../helpers/people.js'
import { contentsOf } from '../../helpers/storage.js'

const BRIEFLY = { persist: true, timeout: 100 }

/** Bob cannot reach Alice, and has tried her invite. */
async function waiting(t, options) {
  const [net, alice] = await gather(t)
  const made = await alice.room.invites.create(options)
  const bob = await net.peer()
  await net.split([bob])
  await refuses(t, bob.rooms.pair(made.invite, BRIEFLY), 'PAIRING_TIMEOUT')
  return { net, alice, bob, made }
}

const isOver = async (cero) => (await cero.rooms.pending()).length === 0

test('a join goes on after its timeout and a restart, with its credentials', async (t) => {
  const [net] = await gather(t)
  const asked = []
  const alice = await net.peer({ admit: ({ credentials }) => asked.push(credentials) > 0 })
  const room = await alice.rooms.create()
  const { invite } = await room.invites.create()
  let bob = await net.peer()
  await net.split([bob])
  const credentials = { ticket: 'ticket marker' }
  await refuses(t, bob.rooms.pair(invite, { ...BRIEFLY, credentials }), 'PAIRING_TIMEOUT')
  const [{ id, error }] = await bob.rooms.pending()
  t.is(error, null)
  const disk = b4a.concat(contentsOf(bob.dir))
  t.alike(
    [id, invite, 'ticket marker'].map((text) => disk.includes(b4a.from(text))),
    [true, false, false],
    'it is stored sealed'
  )

  bob = await net.restart(bob)
  t.is((await bob.rooms.pending())[0].id, id)
  const added = record(bob, 'rooms:added')
  await net.heal()
  await eventually(() => isOver(bob), 'the join')
  t.alike(added, [{ roomId: room.id }])
  t.alike(asked, [credentials])
  t.ok((await bob.rooms.open(room.id)).writable)
  t.ok(await isOver(await net.restart(bob)))
})

test('closing in the middle of the call leaves it pending, and a signal or cancel() ends it', async (t) => {
  const { net, alice, bob: first, made } = await waiting(t)
  await (await first.rooms.pending())[0].cancel()
  t.ok(await isOver(first))

  const start = async (cero, options) => {
    const call = cero.rooms.pair(made.invite, { persist: true, ...options })
    call.catch(() => {})
    await eventually(async () => !(await isOver(cero)), 'the join to be listed')
    return { call }
  }
  const controller = new AbortController()
  const aborted = await start(first, { signal: controller.signal })
  controller.abort()
  await refuses(t, aborted.call, 'PAIRING_CANCELLED')
  t.ok(await isOver(first))

  const closed = await start(first)
  let bob = await net.restart(first)
  await refuses(t, closed.call, 'CLOSED')
  await (await bob.rooms.pending())[0].cancel()
  bob = await net.restart(bob)
  await net.heal()
  await net.settle()
  t.ok(await isOver(bob))
  t.is((await alice.room.invites.get(made.id)).used, 0)
  await refuses(t, bob.rooms.pair(made.invite, { persist: 1 }), 'INVALID_ARGUMENT')
})

test('a refusal in the background stays listed, until another invite gets in', async (t) => {
  const { net, alice, bob: first, made } = await waiting(t)
  await alice.room.invites.delete(made.id)
  await net.heal()
  await eventually(async () => (await first.rooms.pending())[0].error, 'the refusal')
  const bob = await net.restart(first)
  const [{ error }] = await bob.rooms.pending()
  t.alike([error.code, error.details.reason], ['INVALID_INVITE', 'deleted'])
  await bob.rooms.pair((await alice.room.invites.create()).invite)
  t.ok(await isOver(bob))
})

test('one that waits holds up no other try, and ends when its invite expires', async (t) => {
  const { alice, bob } = await waiting(t)
  const stale = await alice.room.invites.create({ expires: Date.now() - 1 })
  await refuses(t, bob.rooms.pair(stale.invite, BRIEFLY), 'INVITE_EXPIRED')
  t.is((await bob.rooms.pending())[0].error, null, 'the first invite still waits')
  const { invite } = await alice.room.invites.create({ expires: Date.now() + 3000 })
  const stages = []
  const onProgress = ({ stage }) => stages.push(stage)
  await refuses(
    t,
    bob.rooms.pair(invite, { ...BRIEFLY, timeout: 1000, onProgress }),
    'PAIRING_TIMEOUT'
  )
  t.alike(stages, ['searching'])
  const error = await eventually(async () => (await bob.rooms.pending())[0].error, 'the expiry')
  t.is(error.code, 'INVITE_EXPIRED')
  t.is((await bob.rooms.pending()).length, 1)
})
