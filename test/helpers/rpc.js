import { connect, serve } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import { Duplex } from 'streamx'
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { ServerLink } from '../../dist/lib/rpc/client/server-link.js'
import { optional, required } from './schema.js'

function notes({ register }) {
  register.type({
    name: 'note',
    fields: [required('id', 'string'), required('text', 'string'), optional('due', 'date')]
  })
  register.collection({ name: 'notes', schema: '@app/note', key: ['id'] })
}

function replicated({ register }) {
  notes({ register })
  register.dispatch({ name: 'note', requestType: '@app/note' })
}

export const scopes = {
  local: notes,
  identity: replicated,
  room: replicated,
  rpc({ register }) {
    register.type({ name: 'sum', fields: [required('a', 'int'), required('b', 'int')] })
    register.method({ name: 'add', request: '@app/sum', response: 'int' })
    register.method({ name: 'work' })
  }
}

export const spec = defineSpec('app', scopes)

/** Two ends of a stream. Destroying one closes the other, as with a socket. */
export function pipe() {
  const ends = [0, 1].map(
    (side) =>
      new Duplex({
        write(bytes, done) {
          ends[1 - side].push(bytes)
          done()
        },
        predestroy: () => ends[1 - side].destroy()
      })
  )
  return ends
}

export async function worker(t) {
  const net = await createTestnet()
  t.teardown(() => net.destroy())
  return { net, cero: await net.peer(spec) }
}

/** A UI on `cero`. `drop` cuts its stream without a word, and `far` is the worker's end. */
export async function open(t, cero, options) {
  const [near, far] = pipe()
  const server = serve(cero, far, options)
  const ui = connect(near, spec)
  t.teardown(() => server.close())
  await ui.ready()
  return { ui, server, far, drop: () => near.destroy() }
}

export async function setUp(t, options) {
  const { net, cero } = await worker(t)
  return { net, cero, ...(await open(t, cero, options)) }
}

export function event(emitter, name) {
  return new Promise((resolve) => emitter.once(name, resolve))
}

/** The client's own wire, to send what `connect` never would. */
export function rawLink(cero) {
  const [near, far] = pipe()
  serve(cero, far)
  const ignore = () => {}
  return new ServerLink(near, ignore, ignore)
}
