import test from 'brittle'
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { createTestnet } from 'cero/testing'
import { spec } from '../../examples/chat/spec/index.js'
import { tmp, until } from '../helpers/index.js'

const NODE = process.execPath
const BARE = process.env.BARE ?? path.resolve('node_modules/bare-runtime-linux-x64/bin/bare')
const opts = { timeout: 120_000, skip: !process.env.BARE && !fs.existsSync(BARE) }

/** Starts a chat, to be typed at through a pipe. */
function startChat(t, runtime, dir, ...args) {
  const child = spawn(runtime, ['examples/chat/index.js', '--dir', dir, ...args])
  const closed = once(child, 'close')
  let read = 0
  const chat = {
    dir,
    output: '',
    exitCode: async () => (await closed)[0],
    /** Waits for output that came since the last typed line. */
    async sees(pattern) {
      try {
        return await until(() => pattern.exec(chat.output.slice(read)), pattern)
      } catch (error) {
        throw new Error(`${error.message} in:\n${chat.output}`, { cause: error })
      }
    },
    type(line, pattern) {
      read = chat.output.length
      child.stdin.write(`${line}\n`)
      return chat.sees(pattern)
    },
    quit() {
      child.stdin.write('/quit\n')
      return chat.exitCode()
    }
  }
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (chat.output += text))
  }
  t.teardown(() => child.kill('SIGKILL') && closed, { force: true })
  return chat
}

async function setUp(t) {
  const root = await tmp(t)
  const net = await createTestnet()
  t.teardown(() => net.destroy(), { order: 1, force: true })
  const [{ host, port }] = net.bootstrap
  const start = (runtime, name, ...args) =>
    startChat(t, runtime, path.join(root, name), '--bootstrap', `${host}:${port}`, ...args)
  return { root, net, start }
}

test('Alice on Node and Bob on Bare talk, share a file and part', opts, async (t) => {
  const root = await tmp(t)
  const alice = startChat(t, NODE, `${root}/alice`, '--name', 'Alice')
  const [, address] = await alice.sees(/--bootstrap (127\.0\.0\.1:\d+)\n/)
  const startBob = (...args) => startChat(t, BARE, `${root}/bob`, '--bootstrap', address, ...args)
  let bob = startBob('--name', 'Bob')

  await alice.type('/new Garden', /You are in Garden/)
  await alice.type('before Bob came', /<Alice> before Bob came/)
  const [join] = await alice.type('/invite', /^\/join \w+\n/m)
  t.ok(/^[█▀▄ ]{25,}$/m.test(alice.output), 'the invite comes with a QR code')
  await bob.type('/join nonsense', /^! .*invite/im)
  await bob.type(join, /<Alice> before Bob came/)
  await alice.sees(/Bob joined/)
  await bob.type('¡hola! 🍅 100%s', /<Bob> ¡hola! 🍅 100%s/)
  await alice.sees(/<Bob> ¡hola! 🍅 100%s/)
  await bob.type('/members', /owner +Alice/)
  await until(async () => {
    const [, state] = await bob.type('/status', /Garden: (\w+) /)
    return state === 'synchronized'
  }, 'Bob to be synchronized')
  await bob.sees(/Alice via dht, \d+ ms/)

  const photo = randomBytes(3_000_000)
  fs.writeFileSync(`${root}/my photo.jpg`, photo)
  await alice.type(`/send ${root}/absent`, /^! /m)
  await alice.type(`/send '${root}/my photo.jpg'`, /#\] 100%/)
  const [, get] = await bob.sees(/<Alice> shared my photo\.jpg, 3\.0 MB \((\/get 1)\)/)
  await bob.type(get, /-\] \d+%[^]*#\] 100%[^]*Saved/)
  t.ok(photo.equals(fs.readFileSync(`${bob.dir}/downloads/my photo.jpg`)))

  t.is(await bob.quit(), 0)
  await until(async () => {
    const [line] = await alice.type('/status', /Garden: .*\n/)
    return line.includes('because nobody else is online')
  }, 'Alice to be told why nothing moves')
  await alice.type('while Bob was away', /<Alice> while/)
  bob = startBob()
  await bob.sees(/Hello, Bob[^]*before Bob came[^]*while Bob was away/)
  t.is(bob.output.match(/while Bob was away/g).length, 1)

  await bob.type('/remove Alice', /^! /m)
  await alice.type('/remove bob', /Bob is no longer in the room/)
  await bob.sees(/You are no longer in this room/)
  await bob.type('let me in', /^! /m)
  await alice.type('/history 1', /while Bob was away/)
  t.absent(alice.output.includes('let me in'))
  t.alike([await bob.quit(), await alice.quit()], [0, 0])
})

test('Alice pairs a phone, recovers on a tablet and removes the phone', opts, async (t) => {
  const { start } = await setUp(t)
  const laptop = start(NODE, 'laptop', '--name', 'Alice')
  const phone = start(BARE, 'phone')
  const tablet = start(NODE, 'tablet')
  await laptop.type('/new Notes', /You are in Notes/)

  const [pair] = await laptop.type('/link', /^\/pair \w+\n/m)
  await phone.type(pair, /This device is now Alice[^]*You are in Notes/)
  await phone.type('from the phone', /<Alice> from the phone/)
  await laptop.sees(/<Alice> from the phone/)
  await phone.type('/phrase', /^! /m)

  const [, phrase] = await laptop.type('/phrase', /^ {2}((?:\w+ ){11}\w+)\n/m)
  await tablet.type(`/recover ${phrase}`, /This device is now Alice[^]*<Alice> from the phone/)

  const [, id] = await phone.type('/devices', /(\w{8}) {2}this device/)
  await laptop.type(`/unlink ${id}`, /Removed device/)
  await phone.sees(/This device was removed/)
  for (const chat of [phone, tablet, laptop]) t.is(await chat.quit(), 0)
})

test('remote text stays text, and remote files stay in the download folder', opts, async (t) => {
  const { root, net, start } = await setUp(t)
  const nasty = '\x1b]0;title\x07\x1b[2J\x9b31m\r\b\u202e\n* forged line'
  const mallory = await net.peer(spec)
  await mallory.profile.set({ name: nasty })
  const room = await mallory.rooms.create({ name: `Trap${nasty}` })
  await room.dispatch('@chat/message', { id: '1', text: `hello${nasty}` })
  const names = ['../../escaped', `${root}/escaped`, '..\\..\\escaped', '..', '.profile', nasty]
  for (const name of names) await room.files.save(Buffer.from('payload'), { name })

  for (const [name, runtime] of Object.entries({ node: NODE, bare: BARE })) {
    const chat = start(runtime, name)
    const downloads = `${chat.dir}/downloads`
    fs.mkdirSync(downloads, { recursive: true })
    fs.symlinkSync(`${root}/escaped`, `${downloads}/escaped`)

    await chat.type(`/join ${(await room.invites.create()).invite}`, /> hello\ufffd/)
    await chat.type('/rooms', /Trap\ufffd/)
    await chat.type('/members', /owner +\ufffd/)
    await chat.type('/files', /^ {2}6 /m)
    for (let n = 1; n <= names.length; n++) await chat.type(`/get ${n}`, /Saved/)
    t.is(await chat.quit(), 0)

    t.absent(/(?!\n)[\p{Cc}\u202e]/u.test(chat.output), `no control character on ${name}`)
    t.absent(/^\* forged/m.test(chat.output), 'no forged line')
    const saved = fs.readdirSync(downloads, { withFileTypes: true }).filter((e) => e.isFile())
    t.is(saved.length, names.length)
    t.absent(saved.some((entry) => /^\.|[\p{Cc}\\]/u.test(entry.name)))
    t.alike(fs.readdirSync(chat.dir).toSorted(), ['downloads', 'storage'])
  }
  t.alike(fs.readdirSync(root).toSorted(), ['bare', 'node'])
})

test('wrong flags stop the chat before it opens anything', async (t) => {
  const root = await tmp(t)
  for (const args of [['--bootstrap', '127.0.0.1'], ['--bootsrap']]) {
    const chat = startChat(t, NODE, `${root}/chat`, ...args)
    t.is(await chat.exitCode(), 1)
    t.ok(chat.output.includes(args[0].slice(2)), chat.output)
  }
  t.alike(fs.readdirSync(root), [])
})
