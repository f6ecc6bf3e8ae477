// CYCLES=500 runs the cycles at full length.
import { execFile } from 'node:child_process'
import crypto from 'node:crypto'
import fs from 'node:fs'
import { promisify } from 'node:util'
import test from 'brittle'
import z32 from 'z32'
import { createTestnet } from 'cero/testing'
import { tmp } from '../helpers/index.js'
import { testnet } from '../helpers/storage.js'

test.configure({ timeout: 900_000 })

const CYCLES = Number(process.env.CYCLES ?? 60)
const BARE = process.env.BARE ?? 'node_modules/bare-runtime-linux-x64/bin/bare'
/** The JIT's code and caches that fill up slowly, with no leak. A leaked room is far more. */
const HEAP_SLACK = 1_500_000

/** Rejects unless the program ends by itself, with code 0. */
async function output(command, args, timeout) {
  const { stdout, stderr } = await promisify(execFile)(command, args, { timeout })
  return stdout + stderr
}

for (const kind of ['reconnect', 'reopen']) {
  test(`${kind} ${CYCLES} times: heap, sessions and listeners level off`, async (t) => {
    const args = ['--expose-gc', 'test/helpers/cycles.js', kind, CYCLES]
    const samples = JSON.parse(await output(process.execPath, args, 800_000))
    const [half, end] = samples
    t.comment(`heap in MB: ${samples.map(({ heap }) => (heap / 1e6).toFixed(1)).join(', ')}`)
    t.ok(end.heap - half.heap < HEAP_SLACK, 'heap')
    for (const peer of ['alice', 'bob']) {
      // A cycle that leaks adds at least one; a core that lingers after its use adds a few in all.
      const grown = Object.keys(end[peer]).filter(
        (name) => end[peer][name] - half[peer][name] >= CYCLES / 4
      )
      t.alike(grown, [], peer)
    }
  })
}

for (const runtime of [process.execPath, BARE]) {
  const name = runtime === BARE ? 'Bare' : 'Node'
  test(
    `on ${name} the process ends after close()`,
    { skip: !fs.existsSync(runtime) },
    async (t) => {
      const [net, dead] = await Promise.all([testnet(t), createTestnet()])
      const mirrors = [z32.encode((await net.mirror()).key), z32.encode(crypto.randomBytes(32))]
      const room = await (await net.peer(null, { mirrors })).rooms.create()
      const file = (await room.files.save(crypto.randomBytes(8_000_000))).id
      const { invite } = await room.invites.create({ uses: Infinity })
      await dead.destroy()
      for (const [when, { bootstrap }] of [
        ['searching', dead],
        ['syncing', net],
        ['download', net],
        ['suspended', net]
      ]) {
        const json = JSON.stringify({ bootstrap, mirrors, invite, file })
        const args = ['test/helpers/leaver.js', await tmp(t), when, json]
        t.is(await output(runtime, args, 60_000), 'CLOSED\n', when)
      }
    }
  )
}
