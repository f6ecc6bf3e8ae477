import test from 'brittle'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmp, until } from '../helpers/index.js'

async function startDemo(t, seconds = 100) {
  const scratch = await tmp(t)
  const env = { ...process.env, TMPDIR: scratch, DEMO_DEADLINE: String(seconds) }
  const child = spawn(process.execPath, ['examples/demo/index.js'], { env })
  const demo = { scratch, output: '', closed: once(child, 'close') }
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (demo.output += text))
  }
  t.teardown(() => child.kill())
  return demo
}

test('the demo passes every step and leaves nothing behind', { timeout: 120_000 }, async (t) => {
  const demo = await startDemo(t)
  const [code] = await demo.closed
  t.is(code, 0, demo.output)
  t.is(demo.output.match(/^\d\. /gm).length, 8)
  t.is(new Set(demo.output.match(/process \d+/g)).size, 4)
  t.ok(demo.output.includes('Every step passed'))
  t.alike(fs.readdirSync(demo.scratch), [])
})

test('the demo fails when a device dies', { timeout: 120_000 }, async (t) => {
  const demo = await startDemo(t)
  const [, pid] = await until(() => /Bob's laptop is process (\d+),/.exec(demo.output), 'Bob')
  process.kill(Number(pid), 'SIGKILL')
  const [code] = await demo.closed
  t.is(code, 1)
  t.ok(/Step \d failed/.test(demo.output), demo.output)
  t.absent(demo.output.includes('Every step passed'))
})

test('the demo gives up by itself when its time is over', async (t) => {
  const demo = await startDemo(t, 0.001)
  const [code] = await demo.closed
  t.is(code, 1)
  t.ok(demo.output.includes('it took over 0.001 s'), demo.output)
})
