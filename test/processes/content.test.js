import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { text as readAll } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { gunzipSync } from 'node:zlib'
import test from 'brittle'
import { sharedData, tmp, until } from '../helpers/index.js'
import { gather, restart } from '../helpers/room.js'
import { sizeOf } from '../helpers/storage.js'

test.configure({ timeout: 120_000 })

const BARE = process.env.BARE ?? 'node_modules/bare-runtime-linux-x64/bin/bare'
const TRACE = sharedData('sveltecomponent.json.gz')

async function start(t, runtime, { bootstrap }, options) {
  const dir = await tmp(t)
  const args = ['test/helpers/content-peer.js', JSON.stringify({ dir, bootstrap, ...options })]
  const child = spawn(runtime, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(child, 'exit').then(([code]) => code)
  t.teardown(() => child.kill('SIGKILL') && exited)
  return { child, dir, exited }
}

test(
  'a Node peer and a Bare peer share files and a text',
  { skip: !fs.existsSync(BARE) },
  async (t) => {
    const { net, rooms } = await gather(t)
    const [room] = rooms
    const bytes = randomBytes(300_000)
    const { id } = await room.files.save(bytes)
    const note = await room.text('notes')
    note.applyDiff('Grüße')
    await note.flush()
    const { invite } = await room.invites.create()
    const { exited } = await start(t, BARE, net, { task: 'reverse', invite, id })

    const [, answer] = await until(() => /^Grüße 🐻 (\w+)$/u.exec(note.toString()), 'Bare', 60_000)
    const path = `${await tmp(t)}/answer`
    await pipeline(room.files.createReadStream(answer), fs.createWriteStream(path))
    t.ok(fs.readFileSync(path).equals(bytes.toReversed()))
    t.is((await room.files.list())[1].mimetype, 'text/plain')
    note.applyDiff('bye')
    t.is(await exited, 0)
  }
)

test('closing during a download lets the process exit', async (t) => {
  const { net, rooms } = await gather(t)
  const { id } = await rooms[0].files.save(randomBytes(30_000_000))
  const { invite } = await rooms[0].invites.create()
  const { child, exited } = await start(t, process.execPath, net, { task: 'abandon', invite, id })
  t.is(await readAll(child.stdout), 'CLOSED\n')
  t.is(await exited, 0)
})

test('what a killed save left is gone after the next open', async (t) => {
  const { net } = await gather(t)
  const { child, dir, exited } = await start(t, process.execPath, net, { task: 'stall' })
  const { roomId, id } = JSON.parse((await once(child.stdout, 'data'))[0])
  child.kill('SIGKILL')
  await exited
  const used = () => sizeOf(dir)
  t.ok(used() > 7_000_000)

  const peer = await net.peer(null, { dir })
  const room = await peer.rooms.open(roomId)
  t.is((await room.files.list({ all: true })).length, 1)
  t.is(String(await room.files.get(id)), 'whole')
  await peer.close()
  t.ok(used() < 2_000_000, `${used()} bytes are left`)
})

test('Yjs is loaded only when a document is opened', async (t) => {
  const { child } = await start(t, process.execPath, (await gather(t)).net, { task: 'lazy' })
  t.is(await readAll(child.stdout), 'false true\n')
})

test(
  `a real editing trace${TRACE ? '' : ': skipped, the data is absent'}`,
  { skip: !TRACE },
  async (t) => {
    const { txns, endContent } = JSON.parse(gunzipSync(fs.readFileSync(TRACE)))
    const { net, peers, rooms } = await gather(t, 'member')
    const [hers, his] = await Promise.all(rooms.map((room) => room.text('code')))
    for (const [i, { patches }] of txns.entries()) {
      for (const [at, removed, inserted] of patches) {
        if (removed) hers.deleteRange({ from: at, to: at + removed })
        if (inserted) hers.insertBefore(at, inserted)
      }
      if (i % 25 === 0) await hers.flush()
    }
    t.ok(hers.toString() === endContent)
    await until(() => his.toString() === endContent, 'the second peer', 60_000)
    const [, room] = await restart(net, peers[0], rooms[0])
    t.ok((await room.text('code')).toString() === endContent, 'after a restart')
  }
)
