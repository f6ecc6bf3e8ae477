// Starts the devices' processes, passes actions to them, and checks what they see.
import { fork } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'

/** In seconds. The demo is bound by the processor, so a busy machine may need more. */
const DEADLINE = Number(process.env.DEMO_DEADLINE) || 28

const root = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-demo-'))
const children = new Set()
/** By device: what it is being waited for. */
const awaited = new Map()
let steps = 0

setTimeout(() => {
  fail([`it took over ${DEADLINE} s`, ...awaited.values()].join('\n'))
}, DEADLINE * 1000).unref()

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => fail('it was interrupted'))
process.on('uncaughtException', (error) => fail(error.message))
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 })
})

export class Device {
  #child
  #stopping = false

  constructor(name) {
    this.name = name
    this.dir = path.join(root, name.replace(/\W+/g, '-').toLowerCase())
    this.start()
  }

  get pid() {
    return this.#child.pid
  }

  start() {
    const child = fork(new URL('device.js', import.meta.url), [this.dir])
    this.#child = child
    this.#stopping = false
    children.add(child)
    child.on('exit', (code, signal) => {
      children.delete(child)
      if (!this.#stopping || code !== 0) fail(`${this.name} ended with ${signal ?? `code ${code}`}`)
    })
  }

  async stop() {
    this.#stopping = true
    this.#child.disconnect()
    await new Promise((resolve) => this.#child.once('exit', resolve))
  }

  /** Runs one of the actions in device.js. One at a time. */
  async do(action, ...args) {
    awaited.set(this, `${this.name} has not finished ${action}`)
    const result = await this.#ask(action, args)
    awaited.delete(this)
    return result
  }

  /** Asks until the answer is the expected one, or the demo's deadline comes. */
  async sees(action, expected) {
    for (; ; await pause(25)) {
      const seen = await this.#ask(action, [])
      if (isDeepStrictEqual(seen, expected)) break
      const [is, should] = [seen, expected].map((value) => JSON.stringify(value))
      awaited.set(this, `${this.name} sees ${is}, not ${should}`)
    }
    awaited.delete(this)
  }

  async #ask(action, args) {
    this.#child.send({ action, args })
    const { result, error } = await new Promise((resolve) => this.#child.once('message', resolve))
    if (error) fail(`${this.name} could not ${action}: ${error}`)
    return result
  }
}

export function step(title) {
  console.log(`\n${++steps}. ${title}`)
}

export function check(claim, holds = true) {
  if (!holds) fail(`it is not true that ${claim}`)
  console.log(`   ✓ ${claim}`)
}

function fail(reason) {
  console.error(`\n   ✗ Step ${steps} failed: ${reason}`)
  process.exit(1)
}
