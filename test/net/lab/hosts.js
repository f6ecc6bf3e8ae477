import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { build } from 'cero/build'

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url))
const BARE = process.env.BARE || pathOf('../../../node_modules/bare-runtime-linux-x64/bin/bare')

function spawnOn(host, command, stdio) {
  const child = spawn('ip', ['netns', 'exec', host, ...command], { stdio })
  const exited = once(child, 'exit')
  const stop = (signal = 'SIGKILL') => {
    child.kill(signal)
    return exited
  }
  return { child, exited, stop }
}

/** Starts the `cero` command on a host, and resolves once it has printed its first `line`. */
export async function cli(host, args) {
  const command = [process.execPath, pathOf('../../../bin/cero.js'), ...args.split(' ')]
  const { child, exited, stop } = spawnOn(host, command, ['ignore', 'pipe', 'inherit'])
  const silent = exited.then(() => [null])
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), silent])
  if (line === null) throw new Error(`cero ${args} ended before it printed anything`)
  return { line, child, stop }
}

/**
 * A Node or Bare process on a host. `run(fn, ...args)` runs the source of `fn` there, with the
 * globals of agent.js. Arguments and results travel as JSON, and errors keep `code` and `details`.
 */
export function processOn(host, { name = host, bare = false } = {}) {
  const command = [bare ? BARE : process.execPath, pathOf('agent.js')]
  const { child, exited, stop } = spawnOn(host, command, ['ignore', 'inherit', 'inherit', 'pipe'])
  const pipe = child.stdio[3]
  const calls = new Map()
  let nextId = 0

  const lines = createInterface(pipe)
  // A killed process resets the pipe. Its exit fails the calls that were waiting.
  lines.on('error', () => {})
  lines.on('line', (line) => {
    const { id, value, error, said } = JSON.parse(line)
    if (said) return console.log(`    # [${name}] ${said}`)
    const { resolve, reject } = calls.get(id)
    if (error) reject(Object.assign(new Error(), error))
    else resolve(value)
  })
  const ended = exited.then(() => Promise.reject(new Error(`The process ${name} has ended`)))
  // The end of a process is an error only for a call that waits for it.
  ended.catch(() => {})

  const run = (fn, ...args) => {
    const id = nextId++
    pipe.write(JSON.stringify({ id, source: String(fn), args }) + '\n')
    const answered = new Promise((resolve, reject) => calls.set(id, { resolve, reject }))
    return Promise.race([answered, ended])
  }
  return { host, name, child, run, stop }
}

/**
 * A process with an open Cero, whose spec has the collection `messages`. The same `name` opens the
 * same storage again.
 */
export async function peer(host, options, { name = host, bare = false } = {}) {
  const device = processOn(host, { name, bare })
  const dir = `${process.env.LAB_TMP}/${name}`
  await device.run((...args) => open(...args), dir, chatSpec(), options)
  return device
}

function chatSpec() {
  const dir = `${process.env.LAB_TMP}/spec`
  if (!fs.existsSync(dir)) {
    build(dir, 'chat', ({ register }) => {
      const fields = [
        { name: 'id', type: 'string', required: true },
        { name: 'text', type: 'string' }
      ]
      register.type({ name: 'message', fields })
      register.collection({ name: 'messages', schema: '@chat/message', key: ['id'] })
    })
  }
  return `${dir}/index.js`
}
