import fs from '#fs'
import path from '#path'
import test from 'brittle'
import { Cero } from 'cero'
import bip39 from '#bip39'
import { phraseKeys } from '../../../dist/lib/identity/phrase-keys.js'
import { phraseToSeed } from '../../../dist/lib/identity/phrase.js'
import { WriterRecord } from '../../../dist/lib/space/log/writer-record.js'
import { failure, tmp } from '../../helpers/index.js'
import { contentsOf, filesIn, OFFLINE, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const storageKey = Buffer.alloc(32, 'key from the keychain')
const inStore = (dir, name) => path.join(dir, 'store', 'db', name)

/** The names of the secrets that some file holds, as bytes or as hex. */
function found(dir, secrets) {
  const files = contentsOf(dir)
  return Object.keys(secrets).filter((name) => {
    const bytes = Buffer.from(secrets[name])
    const forms = [bytes, bytes.toString('hex'), bytes.toString('hex').toUpperCase()]
    return files.some((data) => forms.some((form) => data.includes(form)))
  })
}

// The second half of a signing key is public.
const secretOf = (keyPair) => Buffer.from(keyPair.secretKey.subarray(0, 32))

async function phraseSecrets(phrase) {
  const keys = await phraseKeys(phrase)
  return {
    phrase,
    entropy: Buffer.from(bip39.mnemonicToEntropy(phrase), 'hex'),
    seed: phraseToSeed(phrase),
    recovery: secretOf(keys.recovery),
    recoveryBox: secretOf(keys.recoveryBox)
  }
}

async function deviceSecrets(cero) {
  const { self, slot } = cero.identity
  const secrets = { root: self.root, seed: self.keys.seed, storageKey }
  secrets.device = secretOf(self.keys.signing)
  secrets.deviceBox = secretOf(self.keys.box)
  if (self.identity) secrets.identity = secretOf(self.identity)
  for (const { constants, access } of await cero.spaces()) {
    const { kind, discoveryKey } = constants
    const record = await new WriterRecord(slot.db, slot.vault, discoveryKey).read()
    secrets[`${kind} writer`] = record.writer
    for (const [id, key] of access.keyring.keys) secrets[`${kind} epoch ${id}`] = key
    for (const [i, pair] of access.participant.openers(access.ledger).entries()) {
      secrets[`${kind} opener ${i}`] = secretOf(pair)
    }
  }
  return secrets
}

test('after seed.clear() no file holds the phrase or what recovers with it', async (t) => {
  const net = await testnet(t)
  const first = await net.peer()
  const phrase = first.seed.get()
  const secrets = await phraseSecrets(phrase)
  await first.settings.set('marker', 'a setting in the clear')
  const recovered = await net.peer()
  await recovered.recover(phrase)

  for (const cero of [first, await net.peer(null, { seed: phrase }), recovered]) {
    const sealed = filesIn(cero.dir).filter((file) => file.includes('CERO-PHRASE'))
    t.is(sealed.length, 1)
    const all = { ...secrets, sealed: fs.readFileSync(sealed[0]), marker: 'a setting in the clear' }
    cero.seed.clear()
    t.alike(found(cero.dir, all), cero === first ? ['marker'] : [], 'while the log files are fresh')
    await cero.close()

    const again = await net.peer(null, { dir: cero.dir })
    t.is((await failure(() => again.seed.get())).code, 'SEED_REQUIRED')
    t.ok(again.identity.signature.verify('hi', again.identity.signature.sign('hi')))
    t.alike(found(cero.dir, secrets), [])
  }
})

test('a device that recovers, clears the phrase and closes at once keeps its keys', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const lost = await net.peer(null, options)
  const phrase = lost.seed.get()
  await lost.identity.settings.set('theme', 'dark')
  await net.settle()
  const epochs = [...lost.identity.space.access.keyring.keys.keys()]
  await lost.close()

  const next = await net.peer(null, options)
  await next.recover(phrase)
  next.seed.clear()
  await next.close()

  const { identity } = await net.peer(null, { dir: next.dir })
  t.alike([...identity.space.access.keyring.keys.keys()], epochs)
  await identity.space.projection.rebuild()
  t.is(await identity.settings.get('theme'), 'dark')
})

test('the founder can still append after seed.clear(), also once its log has restarted', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  await cero.ready()
  const { space } = cero.identity
  cero.seed.clear()
  await space.log.first.restart()
  t.alike(space.log.first.base.local.key, space.log.writer)
  await cero.invites.create()
  t.is(await cero.invites.count(), 1)
  await cero.close()
})

test('with storageKey no file holds a key, on any kind of device', async (t) => {
  const net = await testnet(t)
  const [alice, phone, bob] = await Promise.all([1, 2, 3].map(() => net.peer(null, { storageKey })))
  const room = await alice.rooms.create()
  await phone.pair((await alice.invites.create()).invite)
  await bob.rooms.pair((await room.invites.create()).invite)
  await room.rotate()
  await room.settings.set('topic', 'a row in the clear')
  await net.settle()
  const phrase = await phraseSecrets(alice.seed.get())

  for (const cero of [alice, phone, bob]) {
    const secrets = { ...phrase, ...(await deviceSecrets(cero)), row: 'a row in the clear' }
    t.ok(Object.keys(secrets).filter((name) => name.startsWith('room epoch')).length >= 2)
    t.alike(found(cero.dir, secrets), ['row'], 'while it runs')
    await cero.close()
    t.alike(found(cero.dir, { ...secrets, row: 'no such row' }), [], 'once it is closed')
  }
})

test('a wrong or missing storageKey is refused, and the right one still opens', async (t) => {
  const dir = await tmp(t)
  const cero = new Cero(dir, null, { ...OFFLINE, storageKey })
  await cero.profile.set({ name: 'Alice' })
  await cero.close()

  const cases = [
    [undefined, /pass its storageKey/],
    [Buffer.alloc(32, 1), /not the key/],
    [Buffer.alloc(31), /32/],
    ['a password', /32 bytes/]
  ]
  for (const [given, message] of cases) {
    const error = await failure(() =>
      new Cero(dir, null, { ...OFFLINE, storageKey: given }).ready()
    )
    t.alike([error.code, error.details.field], ['INVALID_ARGUMENT', 'storageKey'])
    t.ok(message.test(error.message), error.message)
  }
  const again = new Cero(dir, null, { ...OFFLINE, storageKey })
  t.is((await again.profile.get()).name, 'Alice')
  await again.close()
})

test('a storageKey that is added later locks what was there', async (t) => {
  const dir = await tmp(t)
  const open = new Cero(dir, null, OFFLINE)
  await open.rooms.create()
  const phrase = open.seed.get()
  const vault = fs.readFileSync(inStore(dir, 'CERO-KEY')).subarray(1)
  const secrets = { ...(await phraseSecrets(phrase)), ...(await deviceSecrets(open)), vault }
  t.alike(found(dir, secrets), ['vault'])
  await open.close()

  const locked = new Cero(dir, null, { ...OFFLINE, storageKey })
  await locked.ready()
  t.is(locked.seed.get(), phrase)
  t.alike(found(dir, secrets), [])
  await locked.close()
  t.is((await failure(new Cero(dir, null, OFFLINE).ready())).details.field, 'storageKey')
})

test('a lost or damaged key file is an error, and never a new identity', async (t) => {
  const dir = await tmp(t)
  const cero = new Cero(dir, null, OFFLINE)
  await cero.ready()
  await cero.close()
  const file = inStore(dir, 'CERO-KEY')
  const good = fs.readFileSync(file)
  const wrong = Buffer.concat([good.subarray(0, 1), Buffer.alloc(32, 7)])

  for (const data of [null, Buffer.alloc(0), good.subarray(0, 20), wrong]) {
    if (data) fs.writeFileSync(file, data)
    else fs.unlinkSync(file)
    const error = await failure(new Cero(dir, null, OFFLINE).ready())
    t.is(error.code, 'CORRUPT')
    t.ok(error.message.includes('CERO-KEY'), error.message)
  }
  fs.writeFileSync(file, good)
  const again = new Cero(dir, null, OFFLINE)
  await again.ready()
  t.is(again.id, cero.id)
  await again.close()
})

test('the storage is private, and a directory that holds other things keeps its mode', async (t) => {
  const base = await tmp(t)
  const [fresh, empty, mixed] = ['a/b', 'empty', 'mixed'].map((name) => path.join(base, name))
  for (const dir of [empty, mixed]) {
    fs.mkdirSync(dir)
    fs.chmodSync(dir, 0o755)
  }
  fs.writeFileSync(path.join(mixed, 'notes.txt'), 'mine')
  const modeOf = (file) => (fs.statSync(file).mode & 0o777).toString(8)

  for (const dir of [fresh, empty, mixed]) {
    const cero = new Cero(dir, null, OFFLINE)
    await cero.ready()
    await cero.close()
    t.is(modeOf(dir), dir === mixed ? '755' : '700')
    t.is(modeOf(path.join(dir, 'store')), '700')
    const ours = filesIn(dir).filter((file) => /CERO-(KEY|PHRASE)/.test(file))
    t.alike(ours.map(modeOf), ['600', '600'])
  }
  t.is(fs.readFileSync(path.join(mixed, 'notes.txt'), 'utf8'), 'mine')
  const error = await failure(new Cero(path.join(mixed, 'notes.txt'), null, OFFLINE).ready())
  t.alike([error.code, error.details.field], ['INVALID_ARGUMENT', 'dir'])
})
