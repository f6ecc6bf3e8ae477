// A small app, and the set-up that most stories about it start with.
import Corestore from 'corestore'
import { createTestnet } from 'cero/testing'
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { PREVIEW } from '../../dist/lib/space/sync/preview-exchange.js'
import { failure, tmp } from './index.js'
import { optional, required } from './schema.js'

// On a busy machine a node may take more than the usual second to follow its preview.
PREVIEW.parting = PREVIEW.lifetime

/** `later` adds what a second version of the app would. */
export function appSpec({ later = false } = {}) {
  const scope = ({ register }) => {
    const fields = [required('id', 'string'), required('text', 'string'), optional('time', 'uint')]
    register.type({
      name: 'message',
      fields: [...fields, optional('pinned', 'bool'), ...(later ? [optional('tag', 'string')] : [])]
    })
    register.type({ name: 'item', fields })
    register.type({
      name: 'seat',
      fields: [required('row', 'uint'), required('n', 'uint'), optional('by', 'string')]
    })
    register.collection({ name: 'messages', schema: 'message', key: ['id'] })
    register.index({ name: 'by-time', collection: 'messages', key: ['time'] })
    for (const write of ['author', 'admin', 'owner']) {
      register.collection({ name: `${write}-items`, schema: 'item', key: ['id'], write })
    }
    register.index({ name: 'unique-text', collection: 'admin-items', key: ['text'], unique: true })
    register.collection({ name: 'seats', schema: 'seat', key: ['row', 'n'], write: 'handlers' })
    register.dispatch({ name: 'message', requestType: 'message' })
    register.dispatch({ name: 'note', requestType: 'item' })
    register.dispatch({ name: 'book', requestType: 'seat' })
    if (!later) return
    register.index({ name: 'by-text', collection: 'messages', key: ['text'] })
    register.type({ name: 'poll', fields: [required('id', 'string')] })
    register.collection({ name: 'polls', schema: 'poll', key: ['id'] })
    register.dispatch({ name: 'poll', requestType: 'poll' })
  }
  return defineSpec('app', { room: scope, identity: scope, local: scope })
}

export const spec = appSpec()

/** A testnet on which any background error fails the test. */
export async function testnet(t) {
  t.timeout(120_000)
  const net = await createTestnet()
  const peer = net.peer.bind(net)
  net.peer = async (given = spec, options = {}) =>
    (await peer(given, options)).on('error', (error) => t.fail(`In the background: ${error.stack}`))
  net.restart = async (cero, given, options) => {
    await cero.close()
    return net.peer(given, { ...options, dir: cero.dir })
  }
  t.teardown(() => net.destroy(), { order: 2 })
  return net
}

/** Alice's room, with one more member for each role. */
export async function story(t, roles = [], options = {}) {
  const net = await testnet(t)
  const peers = [await net.peer(spec, options)]
  const rooms = [await peers[0].rooms.create({ name: 'Club' })]
  for (const role of roles) {
    const peer = await net.peer(spec, options)
    peers.push(peer)
    rooms.push(await peer.rooms.pair((await rooms[0].invites.create({ role })).invite))
  }
  await net.settle()
  return { net, peers, rooms }
}

export async function corestore(t, dir) {
  const store = new Corestore(dir ?? (await tmp(t)), { manifestVersion: 2 })
  t.teardown(() => store.close(), { order: 1 })
  return store
}

/** Waits for a standalone Local, Identity or Room, and closes it after the test. */
export async function opened(t, resource) {
  const ready = await resource
  t.teardown(() => ready.close())
  await ready.ready()
  return ready
}

export async function refuses(t, call, code, details = {}) {
  const error = await failure(call)
  const found = Object.fromEntries(Object.keys(details).map((key) => [key, error.details?.[key]]))
  t.alike(
    { name: error.name, code: error.code, ...found },
    { name: 'CeroError', code, ...details },
    error.message
  )
  return error
}

export function record(emitter, name) {
  const events = []
  emitter.on(name, (event) => events.push(event))
  return events
}

export const next = async (subscription) => (await subscription.next()).value
export const ids = (items) => items.map((item) => item.id)
