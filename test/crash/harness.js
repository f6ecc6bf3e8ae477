// Runs one scenario: a real process on real storage is killed, and what it left is examined.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import readline from 'node:readline'
import { fileURLToPath } from 'node:url'
import { createTestnet } from 'cero/testing'
import { handlers, spec } from './app.js'

const VICTIM = fileURLToPath(new URL('victim.js', import.meta.url))
const PATIENCE = 90_000

class Victim {
  events = []
  #child
  #ended
  #lines
  #stderr = ''

  constructor(options) {
    this.#child = spawn(process.execPath, [VICTIM, JSON.stringify(options)])
    this.#ended = once(this.#child, 'close')
    this.#child.stderr.on('data', (data) => (this.#stderr += data))
    this.#lines = readline.createInterface({ input: this.#child.stdout })
    this.#lines.on('line', (line) => this.events.push(JSON.parse(line)))
  }

  /** The values that came with each `event`. */
  said(event) {
    return this.events.filter((each) => each.event === event).map(({ value }) => value)
  }

  async until(event) {
    const signal = AbortSignal.timeout(PATIENCE)
    const ended = this.#ended.then(() => true)
    while (this.said(event).length === 0) {
      const line = once(this.#lines, 'line', { signal }).then(
        () => false,
        () => assert.fail(`The victim never said ${event}: ${this.said('error')}`)
      )
      if ((await Promise.race([line, ended])) && this.said(event).length === 0) {
        assert.fail(`The victim ended before ${event}: ${this.#stderr}`)
      }
    }
  }

  async kill(after = 0) {
    if (after > 0) await new Promise((resolve) => setTimeout(resolve, after))
    this.#child.kill('SIGKILL')
    const [, signal] = await this.#ended
    assert.equal(signal, 'SIGKILL', `The victim ended by itself: ${this.#stderr}`)
    assert.deepEqual(this.said('error'), [])
  }
}

/** Throws unless the scenario holds. Gives the number of processes that it killed. */
export async function crash(scenario, seed, options = {}) {
  const net = await createTestnet()
  const base = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-crash-'))
  const victims = []
  const errors = []
  let state = Math.imul(seed, 0x9e3779b1)
  const world = {
    net,
    dir: path.join(base, 'victim'),
    random(n) {
      state = (Math.imul(state, 1664525) + 1013904223) >>> 0
      return Math.floor((state / 2 ** 32) * n)
    },
    async peer(dir, more) {
      const peer = await net.peer(spec, { dir, handlers, ...more })
      return peer.on('error', (error) => errors.push(error.stack))
    },
    victim(task, more) {
      const label = `victim${victims.length}`
      victims.push(new Victim({ task, label, dir: world.dir, bootstrap: net.bootstrap, ...more }))
      return victims.at(-1)
    }
  }
  try {
    await scenario(world, options)
    assert.deepEqual(errors, [])
    return victims.length
  } finally {
    await Promise.allSettled(victims.map((victim) => victim.kill()))
    await net.destroy()
    fs.rmSync(base, { recursive: true, force: true })
  }
}
