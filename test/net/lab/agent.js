// Runs on a host, on Node or Bare, the functions that hosts.js sends over descriptor 3. They see
// the globals `load`, `say`, `sleep`, `until` and `open`, and after `open` also `cero` and `swarm`.
import { isBare, until } from '../../helpers/index.js'

const pipe = isBare
  ? new (await import('bare-pipe')).default(3)
  : new (await import('node:net')).Socket({ fd: 3 })

const send = (message) => pipe.write(JSON.stringify(message) + '\n')
const load = (name) => import(name)
const say = (said) => send({ said })
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

/** A lab has no link to the world, so a Cero without `bootstrap` finds no DHT at all. */
async function open(dir, specFile, options) {
  const [{ Cero }, { spec }, { default: Hyperswarm }] = await Promise.all(
    ['cero', specFile, 'hyperswarm'].map(load)
  )
  // Cero does not show its swarm, so the swarm is noted when it joins a topic.
  const { join } = Hyperswarm.prototype
  Hyperswarm.prototype.join = function (...args) {
    globalThis.swarm = this
    return join.apply(this, args)
  }
  const cero = new Cero(dir, spec, options)
  cero.on('error', (error) => say(`error event: ${error.code} ${error.message}`))
  globalThis.cero = cero
  await cero.ready()
}

async function answer({ id, source, args }) {
  try {
    send({ id, value: await new Function(`return ${source}`)()(...args) })
  } catch ({ message, code, details }) {
    send({ id, error: { message, code, details } })
  }
}

Object.assign(globalThis, { load, say, sleep, until, open })

let unread = Buffer.alloc(0)
pipe.on('data', (bytes) => {
  unread = Buffer.concat([unread, bytes])
  for (let end = unread.indexOf('\n'); end >= 0; end = unread.indexOf('\n')) {
    answer(JSON.parse(unread.subarray(0, end).toString()))
    unread = unread.subarray(end + 1)
  }
})
