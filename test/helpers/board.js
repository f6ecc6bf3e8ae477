// An app with references, an order, words and every kind of index.
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { testnet } from './app.js'
import { optional, required } from './schema.js'

export function board({ register }) {
  register.type({ name: 'column', fields: [required('id', 'string'), required('name', 'string')] })
  register.type({
    name: 'card',
    fields: [
      required('id', 'string'),
      required('title', 'string'),
      optional('points', 'int'),
      optional('tags', 'string', { array: true }),
      optional('column', 'string', { ref: 'columns' }),
      optional('blockers', 'string', { ref: 'cards', array: true }),
      optional('note', 'string'),
      optional('meta', 'json')
    ]
  })
  register.type({
    name: 'stock',
    fields: [
      required('shop', 'uint'),
      required('book', 'string'),
      optional('left', 'uint'),
      optional('isbn', 'string')
    ]
  })
  register.type({ name: 'sale', fields: [required('id', 'string'), required('by', 'string')] })
  register.collection({ name: 'columns', schema: 'column', key: ['id'] })
  register.collection({ name: 'cards', schema: 'card', key: ['id'], ordered: true })
  register.collection({ name: 'stock', schema: 'stock', key: ['shop', 'book'] })
  register.collection({ name: 'sales', schema: 'sale', key: ['id'], write: 'author' })
  register.index({ name: 'cards-text', collection: 'cards', search: ['title', 'tags'] })
  register.index({ name: 'by-title', collection: 'cards', key: ['title'], fold: true })
  register.index({ name: 'by-points', collection: 'cards', key: ['points'] })
  register.index({ name: 'by-tag', collection: 'cards', key: ['tags', 'points'] })
  register.index({ name: 'by-column', collection: 'cards', key: ['column', 'points'] })
  register.index({ name: 'by-left', collection: 'stock', key: ['left'] })
  register.index({ name: 'by-isbn', collection: 'stock', key: ['isbn'], unique: true })
}

function shared({ register }) {
  board({ register })
  register.dispatch({ name: 'plan', requestType: 'column' })
}

export const spec = defineSpec('board', { room: shared, identity: shared, local: board })

/** Alice's room of that app, with one more member for each role. */
export async function boardStory(t, roles = [], options = {}) {
  const net = await testnet(t)
  const peers = [await net.peer(spec, options)]
  const rooms = [await peers[0].rooms.create({ name: 'Board' })]
  for (const role of roles) {
    peers.push(await net.peer(spec, options))
    rooms.push(await peers.at(-1).rooms.pair((await rooms[0].invites.create({ role })).invite))
  }
  await net.settle()
  return { net, peers, rooms, cards: rooms.map((room) => room.collection('cards')) }
}

/** A Cero of that app with no network, and a room of it. */
export async function offlineBoard(t, options) {
  const net = await testnet(t)
  const cero = await net.peer(spec, { replicate: false, ...options })
  const room = await cero.rooms.create()
  return { net, cero, room, cards: room.collection('cards'), columns: room.collection('columns') }
}
