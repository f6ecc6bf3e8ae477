import { spawn } from 'node:child_process'
import crypto from 'node:crypto'
import dgram from 'node:dgram'
import { once } from 'node:events'
import fs from 'node:fs'
import test from 'brittle'
import z32 from 'z32'
import { Cero } from 'cero'
import { tmp, until } from '../helpers/index.js'
import { filesIn, OFFLINE, testnet } from '../helpers/storage.js'

test.configure({ timeout: 120_000 })

// A test that times out runs no teardown.
const children = new Set()
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')))

function node(t, args, env = {}) {
  const child = spawn(process.execPath, args, { env: { ...process.env, ...env } })
  const output = { out: '', err: '' }
  child.stdout.on('data', (data) => (output.out += data))
  child.stderr.on('data', (data) => (output.err += data))
  children.add(child)
  t.teardown(() => child.kill('SIGKILL'))
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }))
  return {
    ended,
    line: () => until(() => /^(.+)\n/.exec(output.out)?.[1], 'its first line', 60_000),
    stop: (signal) => child.kill(signal) && ended
  }
}

const start = (t, args, env) => node(t, ['bin/cero.js', ...args], env)
const run = (t, args, env) => start(t, args, env).ended

async function socket() {
  const bound = dgram.createSocket('udp4').bind(0, '127.0.0.1')
  await once(bound, 'listening')
  return bound
}

function fingerprint(dir) {
  return filesIn(dir).map((file) => {
    const digest = crypto.createHash('sha256').update(fs.readFileSync(file)).digest('hex')
    return `${file} ${fs.statSync(file).ctimeMs} ${digest}`
  })
}

test('help, and wrong arguments', async (t) => {
  for (const name of [[], ['mirror'], ['relay'], ['bootstrap'], ['inspect']]) {
    const { code, out } = await run(t, [...name, '--help'])
    t.is(code, 0)
    t.ok(out.includes(['cero', ...name, '[flags]'].join(' ')))
  }
  const local = ['--storage', await tmp(t), '--bootstrap', '127.0.0.1:1']
  for (const [args, message] of [
    [[], 'Name a command'],
    [['serve\x1b[2J'], 'Unexpected argument serve\\u001b[2J'],
    [['mirror'], '--storage is required'],
    [['mirror', '--storage'], '--storage needs a value'],
    [['mirror', ...local, '--port', '70000'], '--port must be'],
    [['mirror', ...local, '--bootstrap', '127.0.0.1'], '--bootstrap must be host:port'],
    [['relay'], '--storage is required'],
    [['relay', ...local, '--host', 'here'], '--host must be an IPv4 address'],
    [['bootstrap'], '--host is required'],
    [['bootstrap', '--host', 'here'], '--host must be an IPv4 address'],
    [['inspect'], '<dir> is required'],
    [['inspect', '--all', 'x'], 'Unknown option --all']
  ]) {
    const { code, out, err } = await run(t, args)
    t.alike([code, out], [2, ''])
    t.ok(err.includes(message), message)
  }
})

test('a relay keeps its key, and will not start with a damaged one', async (t) => {
  const { bootstrap } = await testnet(t)
  const dir = `${await tmp(t)}/relay`
  const args = ['relay', '--storage', dir, '--bootstrap', `127.0.0.1:${bootstrap[0].port}`]
  const first = start(t, args)
  const key = await first.line()
  t.is(z32.decode(key).length, 32)
  t.is(fs.statSync(`${dir}/relay-seed`).mode & 0o777, 0o600)
  await first.stop('SIGKILL')

  const second = start(t, args)
  t.is(await second.line(), key)
  t.alike(await second.stop('SIGTERM'), { code: 0, out: `${key}\n`, err: '' })

  fs.truncateSync(`${dir}/relay-seed`, 5)
  const { code, out, err } = await run(t, args)
  t.alike([code, out], [1, ''])
  t.ok(err.includes('relay-seed is damaged'), err)
})

test('a DHT and a mirror of our own; the mirror survives being killed', async (t) => {
  const taken = await socket()
  const port = String(taken.address().port)
  const args = ['bootstrap', '--host', '127.0.0.1', '--port', port]
  const busy = await run(t, args)
  t.is(busy.code, 1)
  t.ok(busy.err.includes('address already in use'))
  await new Promise((resolve) => taken.close(resolve))
  const dht = start(t, args)
  const address = await dht.line()
  t.is(address, `127.0.0.1:${port}`)

  const dir = await tmp(t)
  const serve = (storage, ...more) =>
    start(t, ['mirror', '--storage', `${dir}/${storage}`, '--bootstrap', address, ...more])
  const mirror = serve('mirror')
  const key = await mirror.line()
  const [second, third] = await Promise.all([
    serve('mirror').ended,
    serve('other', '--port', port).ended
  ])
  t.alike([second.code, third.code], [1, 1])
  t.ok(second.err.includes('open elsewhere'), second.err)
  t.ok(third.err.includes('address already in use'), third.err)

  const options = { bootstrap: [address], mirrors: [key] }
  const [alice, bob, fresh] = ['alice', 'bob', 'fresh'].map(
    (name) => new Cero(`${dir}/${name}`, null, options)
  )
  t.teardown(() => Promise.all([alice.close(), bob.close(), fresh.close()]), { order: -1 })
  const room = await alice.rooms.create()
  const phrase = alice.seed.get()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await bobs.settings.set('topic', 'LAN')
  await Promise.all([alice.sync.flushed(), bob.sync.flushed()])
  await fresh.suspend()
  await mirror.stop('SIGKILL')
  await Promise.all([alice.close(), bob.close()])

  const again = serve('mirror')
  t.is(await again.line(), key)
  await fresh.resume()
  await fresh.recover(phrase, { timeout: 60_000 })
  t.is(await (await fresh.rooms.open(room.id)).settings.get('topic'), 'LAN')

  t.alike(await again.stop('SIGINT'), { code: 0, out: `${key}\n`, err: '' })
  t.alike(await dht.stop('SIGTERM'), { code: 0, out: `${address}\n`, err: '' })
})

test('inspect shows what is there, no secret and no escape, and changes nothing', async (t) => {
  const net = await testnet(t)
  const [alice, phone, bob] = await Promise.all([net.peer(), net.peer(), net.peer()])
  await alice.profile.set({ name: 'Alice' })
  await phone.pair((await alice.invites.create()).invite)
  await alice.devices.set(phone.deviceId, { name: 'Phone' })
  const bobs = await bob.rooms.create({ name: 'Hi\x1b[2J\x9b\u202e\nRooms: 9' })
  const room = await alice.rooms.pair((await bobs.invites.create()).invite)
  const own = await alice.rooms.create({ name: 'Photos' })
  await own.files.save(crypto.randomBytes(2_000_000))
  await own.files.clear(await own.files.save(crypto.randomBytes(5_000_000)))
  await net.settle()
  await room.space.sender.stop()
  room.space.sender.drain = async () => {}
  for (const n of [1, 2, 3]) await room.settings.set('n', n)

  const keys = [room.encryptionKey, alice.identity.record.outerKey, alice.identity.record.device]
  const secrets = keys.flatMap((key) => [z32.encode(key), Buffer.from(key).toString('hex')])
  secrets.push(alice.seed.get())
  const expected = [
    `Identity: ${alice.id} "Alice"`,
    '  phrase on this device: yes',
    'Devices: 2',
    `  ${alice.deviceId} (this one)`,
    `  ${phone.deviceId} "Phone"`,
    'Rooms: 2',
    `  ${room.id} "Hi\\u001b[2J\\u009b\\u202e\\nRooms: 9"`
  ]
  const missing = ({ out }) => expected.filter((line) => !out.split('\n').includes(line))
  await alice.close()

  const before = fingerprint(alice.dir)
  const result = await run(t, ['inspect', alice.dir], { CERO_STORAGE_KEY: 'ab'.repeat(32) })
  t.alike([result.code, result.err, missing(result)], [0, '', []])
  t.ok(/Rooms: 9"\n.* kB, pending writes: 3\n/.test(result.out), 'the outbox')
  t.ok(result.out.includes('"Photos"\n    2.0 MB, pending writes: 0\n'), 'the size')
  t.absent(secrets.some((secret) => result.out.includes(secret)))
  t.alike(fingerprint(alice.dir), before)

  await net.peer(null, { dir: alice.dir })
  t.alike(missing(await run(t, ['inspect', alice.dir])), [], 'also while the app runs')
})

test('inspect on a locked storage, and on none', async (t) => {
  const dir = await tmp(t)
  const storageKey = crypto.randomBytes(32)
  const cero = new Cero(`${dir}/app`, null, { ...OFFLINE, storageKey })
  await cero.ready()
  await cero.close()
  const inspect = (key) => run(t, ['inspect', cero.dir], { CERO_STORAGE_KEY: key })
  t.ok((await inspect(storageKey.toString('hex'))).out.includes(cero.id))
  for (const [key, code, message] of [
    ['', 1, 'set CERO_STORAGE_KEY'],
    ['ab'.repeat(32), 1, 'not the key'],
    ['hunter2', 2, 'must be 32 bytes']
  ]) {
    const result = await inspect(key)
    t.alike([result.code, result.out], [code, ''])
    t.ok(result.err.includes(message) && !(key && result.err.includes(key)), message)
  }
  for (const target of [dir, `${dir}/absent`]) {
    const { code, err } = await run(t, ['inspect', target])
    t.ok(code === 1 && err.includes('holds no Cero storage'))
  }
  t.alike(fs.readdirSync(dir), ['app'], 'nothing was created')
})

test('the server is loaded only when a mirror starts', async (t) => {
  const script = `
    import { createRequire } from 'node:module'
    import 'cero'
    import { createTestnet } from 'cero/testing'
    const { cache } = createRequire(import.meta.url)
    const loaded = () => Object.keys(cache).some((file) => file.includes('/blind-peer/'))
    const net = await createTestnet()
    await net.peer(null, { mirrors: [Buffer.alloc(32, 1)] })
    const before = loaded()
    await net.mirror()
    console.log(before, loaded())
    await net.destroy()`
  const result = await node(t, ['--input-type=module', '-e', script]).ended
  t.alike(result, { code: 0, out: 'false true\n', err: '' })
})
