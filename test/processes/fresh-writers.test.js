// Which ends of a process, and which events after them, cost a device its writers.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import test from 'brittle'
import { shared, testnet } from '../helpers/storage.js'

test.configure({ timeout: 120_000 })

const LEAVER = fileURLToPath(new URL('../crash/leaver.js', import.meta.url))
const HOUR = 3_600_000

/** Gives the writer that the process used. */
function run(options) {
  return new Promise((resolve, reject) => {
    execFile(process.execPath, [LEAVER, JSON.stringify(options)], (error, writer) => {
      if (writer) resolve(writer)
      else reject(error)
    })
  })
}

const linux = process.platform === 'linux'
const cases = [
  ['an exit, then a reboot', { end: 'exit', online: true }, { rebooted: true }, true],
  ['an uncaught error, then a reboot', { end: 'throw', online: true }, { rebooted: true }, true],
  ['a kill with no peer, then a reboot', { end: 'kill' }, { rebooted: true }, true],
  ['a kill, then a clock step', { end: 'kill', online: true }, { clock: HOUR }, linux],
  ['a kill with a peer, then a reboot', { end: 'kill', online: true }, { rebooted: true }, false],
  [
    'a kill with a late peer, then a reboot',
    { end: 'kill', online: 'late' },
    { rebooted: true },
    false
  ]
]

for (const [what, first, second, kept] of cases) {
  test(`${what}: the writer is ${kept ? 'kept' : 'replaced'}`, async (t) => {
    const net = await testnet(t)
    const { alice, room } = await shared(net)
    await alice.close()
    const where = { dir: alice.dir, bootstrap: net.bootstrap, roomId: room.id }
    t.is(await run({ ...where, ...first }), room.space.access.writer)
    t.is((await run({ ...where, ...second })) === room.space.access.writer, kept)
  })
}

test(
  'an empty, writable directory of another user is used',
  { skip: process.getuid?.() !== 0 },
  async (t) => {
    // The runner's own temporary directory is closed to other users.
    const dir = fs.mkdtempSync('/tmp/cero-volume-')
    t.teardown(() => fs.rmSync(dir, { recursive: true }))
    fs.chmodSync(dir, 0o777)
    t.ok(await run({ dir, user: 65534 }))
    const { mode, uid } = fs.statSync(path.join(dir, 'store'))
    t.alike([mode & 0o777, uid], [0o700, 65534])
  }
)
