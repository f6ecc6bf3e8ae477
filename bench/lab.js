// Runs scenarios: a DHT on loopback in this process, and a child process for every peer.
import { fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import createTestnet from 'hyperdht/testnet.js'
import { build } from '../dist/lib/build/index.js'
import { jsonLines } from './json-lines.js'

/** How long a peer may take over one task. */
const DEADLINE = 600_000
const here = (file) => fileURLToPath(new URL(file, import.meta.url))
const BARE = process.env.BARE ?? here('../node_modules/bare-runtime-linux-x64/bin/bare')

function onNode(execArgv, received) {
  const child = fork(here('peer.js'), { execArgv, stdio: [0, 2, 2, 'ipc'] }).on('message', received)
  const send = (message) =>
    child.send(message, (error) => error && received({ id: message.id, error: error.message }))
  return { child, send, end: () => child.connected && child.disconnect() }
}

function onBare(received) {
  const child = spawn(BARE, [here('peer.js')], { stdio: [0, 2, 2, 'pipe'] })
  // A pipe fails only if the peer has exited, which ends its calls.
  const pipe = child.stdio[3].on('error', () => {})
  return { child, send: jsonLines(pipe, received), end: () => pipe.end() }
}

export class Lab {
  failures = 0
  #dir = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-bench-'))
  #peers = []
  #count = 0
  #label = ''
  #flags
  #dht

  static async open(flags) {
    const lab = new Lab()
    lab.#flags = flags
    for (const signal of ['SIGINT', 'SIGTERM']) {
      process.once(signal, () => lab.close().finally(() => process.exit(1)))
    }
    build(path.join(lab.#dir, 'spec'), 'bench', ({ register }) => {
      const fields = ['id', 'text'].map((name) => ({ name, type: 'string', required: true }))
      register.type({ name: 'row', fields })
      register.collection({ name: 'rows', schema: '@bench/row', key: ['id'] })
    })
    return lab
  }

  get quick() {
    return this.#flags.quick === true
  }

  size(full) {
    return this.quick ? Math.ceil(full / 10) : full
  }

  /** Gives the scenario's figures, or null if it failed or was skipped. */
  async run(label, scenario) {
    this.#label = label
    this.#dht = await createTestnet(3, { host: '127.0.0.1' })
    try {
      const figures = await scenario()
      console.error(`${label}: ${figures ? describe(figures) : 'skipped'}`)
      return figures
    } catch (error) {
      this.failures++
      console.error(`${label} failed: ${error.message}`)
      return null
    } finally {
      await Promise.all(this.#peers.splice(0).map((peer) => peer.stop()))
      await this.#dht.destroy()
      fs.rmSync(path.join(this.#dir, 'peers'), { recursive: true, force: true })
    }
  }

  /** A process that has loaded `subject` and opened its storage, unless `open` is false. */
  async peer(
    subject,
    { dir = path.join(this.#dir, 'peers', `${++this.#count}`), open, options } = {}
  ) {
    const { profile } = this.#flags
    const name = `${this.#label}-${this.#peers.length}.cpuprofile`.replaceAll(' ', '-')
    const profiling = ['--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name}`]
    const execArgv = ['--expose-gc', ...(profile ? profiling : [])]
    const isBare = this.#flags.bare && subject === 'cero'
    const peer = new Peer(dir, isBare ? onBare : (received) => onNode(execArgv, received))
    this.#peers.push(peer)
    const spec = path.join(this.#dir, 'spec', 'schema.json')
    const { bootstrap } = this.#dht
    peer.loading = await peer.call('load', subject, { dir, spec, options, bootstrap })
    if (open !== false) await peer.call('open')
    return peer
  }

  /** A mirror in a process of its own. Gives its key. */
  async mirror() {
    return (await this.peer('cero-growth', { open: false })).call('mirror')
  }

  async close() {
    await Promise.all(this.#peers.map((peer) => peer.stop()))
    fs.rmSync(this.#dir, { recursive: true, force: true })
  }
}

class Peer {
  #link
  #exited
  #calls = new Map()
  #nextId = 0

  constructor(dir, start) {
    this.dir = dir
    this.#link = start(({ id, ...reply }) => this.#calls.get(id)?.(reply))
    this.#exited = once(this.#link.child, 'exit').then(([code, signal]) => {
      for (const end of this.#calls.values()) end({ error: `the peer exited (${signal ?? code})` })
    })
  }

  call(task, ...args) {
    const id = this.#nextId++
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => end({ error: 'timed out' }), DEADLINE)
      const end = ({ result, error }) => {
        clearTimeout(timer)
        this.#calls.delete(id)
        if (error) reject(new Error(`${task}: ${error}`))
        else resolve(result)
      }
      this.#calls.set(id, end)
      this.#link.send({ id, task, args })
    })
  }

  /** Closes the storage first, as an app does before it is opened again. */
  async close() {
    await this.call('close')
    await this.stop()
  }

  async stop() {
    this.#link.end()
    const timer = setTimeout(() => this.#link.child.kill('SIGKILL'), 10_000)
    await this.#exited
    clearTimeout(timer)
  }
}

function describe(figures) {
  const round = (n) => Number(n.toPrecision(3))
  return Object.entries(figures)
    .map(([name, { value, cpu }]) => `${name} ${round(value)}${cpu ? ` (cpu ${round(cpu)})` : ''}`)
    .join(', ')
}
