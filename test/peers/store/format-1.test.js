import b4a from 'b4a'
import test from 'brittle'
import { spec } from '../../fixtures/format-1/spec/index.js'
import { ids, testnet } from '../../helpers/app.js'
import { copy, factsOf } from '../../helpers/fixtures.js'
import { tmp } from '../../helpers/index.js'

const FIXTURE = 'test/fixtures/format-1'
const facts = factsOf('format-1')

async function readsRoom(t, room, visits) {
  const messages = await room.collection('messages').list({ index: 'by-time' })
  t.alike(messages, [
    { id: 'b', text: 'Second epoch', time: 1 },
    { id: 'a', text: 'First epoch', time: 3 }
  ])
  t.alike(
    [
      (await room.profile.get()).name,
      await room.settings.get('topic'),
      await room.getCounter('visits')
    ],
    ['Book club', 'Middlemarch', visits]
  )
  t.alike(await room.log.list(), facts.log)
  t.is((await room.collection('messages').history('a')).length, 2)
  t.is((await room.members.get(facts.id)).name, 'Alice')
  t.is((await room.text('minutes')).toString(), 'Tea at five 🍵')
  t.alike(ids(await room.files.list({ all: true })), [facts.file.id])
}

test('what format 1 stored opens whole, and goes on working', async (t) => {
  const net = await testnet(t)
  const dir = await tmp(t)
  const open = async (name, options) =>
    net.peer(spec, { dir: copy(`${FIXTURE}/${name}`, `${dir}/${name}`), ...options })
  const storageKey = b4a.from(facts.storageKey, 'hex')

  const [laptop, phone] = [
    await open('laptop', { replicate: false }),
    await open('phone', { replicate: false, storageKey })
  ]
  for (const [i, cero] of [laptop, phone].entries()) {
    const { identity } = cero
    t.alike(
      [cero.id, cero.deviceId, ids(await cero.devices.list())],
      [facts.id, facts.devices[i], facts.devices]
    )
    t.alike((await cero.profile.get()).meta, { bio: 'Reads' })
    t.is((await cero.devices.get(facts.devices[1])).name, 'Phone')
    t.alike(
      [await identity.settings.get('language'), ids(await cero.collection('messages').list())],
      ['en', ['draft']]
    )
    t.is(b4a.toString(identity.getEncryptionKey('fixture'), 'hex'), facts.encryptionKey)
    t.ok(identity.attestation.verify(b4a.from(facts.attestation, 'hex'), 'fixture'))
    await readsRoom(t, await cero.rooms.open(facts.roomId), i + 1)
  }
  t.alike([laptop.seed.get(), await laptop.settings.get('theme')], [facts.phrase, 'dark'])
  t.alike(ids(await laptop.local.collection('messages').list()), ['note'])
  const stored = await laptop.rooms.open(facts.roomId)
  t.is(stored.space.access.keyring.keys.size, 2)
  t.is(b4a.toString(await stored.files.get(facts.file)), 'A small file')
  t.is((await stored.invites.list())[0].invite, facts.invite)

  // A newcomer and a recovered device have only the replicated blocks to go by.
  await net.restart(laptop, spec)
  await net.restart(phone, spec, { storageKey })
  const [carol, tablet] = [await net.peer(spec), await net.peer(spec)]
  const joined = await carol.rooms.pair(facts.invite)
  await tablet.recover(facts.phrase)
  await net.settle()
  for (const room of [joined, await tablet.rooms.open(facts.roomId)]) {
    await readsRoom(t, room, 2)
    t.is(b4a.toString(await room.files.get(facts.file.id)), 'A small file')
  }
})
