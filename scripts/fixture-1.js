// Writes the data of format 1 that every later release has to open: node scripts/fixture-1.js DIR
// Its phrase and keys are public, and guard nothing.
import fs from 'node:fs'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'cero/build'
import { createTestnet } from 'cero/testing'
import { finishFixture } from './finish-fixture.js'

const out = process.argv[2]
if (!out || fs.existsSync(out)) throw new Error('Name a directory that does not exist yet')

function scope({ register }) {
  const field = (name, type, required) => ({ name, type, required })
  const fields = [field('id', 'string', true), field('text', 'string', true), field('time', 'uint')]
  register.type({ name: 'message', fields })
  register.collection({ name: 'messages', schema: 'message', key: ['id'], write: 'author' })
  register.index({ name: 'by-time', collection: 'messages', key: ['time'] })
  register.dispatch({ name: 'message', requestType: 'message' })
}
build(path.join(out, 'spec'), 'chat', { room: scope, identity: scope, local: scope })
const { spec } = await import(pathToFileURL(path.resolve(out, 'spec/index.js')))

const storageKey = Buffer.alloc(32, 7)
const net = await createTestnet()
const laptop = await net.peer(spec, { dir: path.join(out, 'laptop') })
const phone = await net.peer(spec, { dir: path.join(out, 'phone'), storageKey })
const bob = await net.peer(spec)

await laptop.profile.set({ name: 'Alice', meta: { bio: 'Reads' } })
await laptop.settings.set('theme', 'dark')
await laptop.identity.settings.set('language', 'en')
await laptop.collection('messages').put({ id: 'draft', text: 'Mine' })
await laptop.local.collection('messages').put({ id: 'note', text: 'Here only' })
await phone.pair((await laptop.invites.create()).invite)
await phone.devices.set(phone.deviceId, { name: 'Phone' })

const room = await laptop.rooms.create({ name: 'Book club' })
const bobs = await bob.rooms.pair((await room.invites.create()).invite)
await bobs.dispatch('message', { id: 'a', text: 'First epoch', time: 2 })
await bobs.incCounter('visits')
const file = await room.files.save(Buffer.from('A small file'), { name: 'notes.txt' })
const text = await room.text('minutes')
text.applyDiff('Tea at five 🍵')
await text.flush()
await net.settle()

await room.members.delete(bob.id)
await room.collection('messages').put({ id: 'b', text: 'Second epoch', time: 1 })
await room.collection('messages').update('a', { time: 3 })
await room.settings.set('topic', 'Middlemarch')
const { invite } = await room.invites.create()
await net.settle()

// With its sender stopped, the phone's last write stays in the outbox.
const phones = await phone.rooms.open(room.id)
await phones.space.sender.stop()
phones.space.sender.drain = async () => {}
await phones.incCounter('visits')

const facts = {
  phrase: laptop.seed.get(),
  id: laptop.id,
  devices: [laptop.deviceId, phone.deviceId],
  storageKey: storageKey.toString('hex'),
  encryptionKey: laptop.identity.getEncryptionKey('fixture').toString('hex'),
  attestation: (await phone.identity.attestation.create('fixture')).proof.toString('hex'),
  roomId: room.id,
  file,
  log: await room.log.list(),
  invite
}
await net.destroy()
finishFixture(out, ['laptop', 'phone'], facts)
