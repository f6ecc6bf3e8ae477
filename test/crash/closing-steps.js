// Runs in the victim: makes its volumes small, and names each step of a room's closings as it ends.
import Hypercore from 'hypercore'
import { toHex } from '../../dist/lib/base/bytes.js'
import { decode } from '../../dist/lib/base/encoding.js'
import { Restorer } from '../../dist/lib/space/projection/restorer.js'
import { SpaceEngine } from '../../dist/lib/space/space-engine.js'
import { CarrierReader } from '../../dist/lib/space/sync/carriers/carrier-reader.js'
import { PeerChannels } from '../../dist/lib/space/sync/peer-channels.js'
import { Archives } from '../../dist/lib/space/volumes/archives.js'
import { closing, closingId, writerOf } from '../../dist/lib/space/volumes/rules/closing.js'
import { CLOSE_AT, TAKE_OVER_AT } from '../../dist/lib/space/volumes/rules/due.js'
import { VolumeLog } from '../../dist/lib/space/volumes/volume-log.js'
import { VOLUME_KEY } from '../../dist/lib/space/volumes/volume-records.js'
import { OutboxSender } from '../../dist/lib/space/writing/outbox-sender.js'
import { Database } from '../../dist/lib/store/database.js'

/** Calls `then` with a method's arguments when it has ended, before its caller goes on. */
function after(object, name, then) {
  const method = object[name]
  if (!method) throw new Error(`There is no method ${name} to watch`)
  object[name] = function (...args) {
    const result = method.apply(this, args)
    const ended = (value) => {
      then(...args)
      return value
    }
    return result instanceof Promise ? result.then(ended) : ended(result)
  }
}

export function isFull({ space: { log } }) {
  if (log.first) return log.length + log.ledger.entries.length >= CLOSE_AT.first
  return log.volumes.live.order.length >= CLOSE_AT.writes
}

/** Says `first STEP` or `later STEP`, and `vote` for each vote that others can come to see. */
export function watchClosings(say, { takesOver }) {
  // A voter that starts again would else take over while its peers still hold the dead connection.
  if (!takesOver) Object.assign(TAKE_OVER_AT, { size: Infinity, unconfirmed: Infinity })
  // No identity gets this far, so every step is the room's.
  Object.assign(CLOSE_AT, { first: 28, writes: 10 })
  let room = null
  let unflushed = null
  const closed = () => room.log.volumes.closed.count
  const step = (name, volume = closed()) => say(`${volume === 0 ? 'first' : 'later'} ${name}`)
  const isOwn = ({ publicKey }) => writerOf(publicKey) === room.log.volumes.writer
  const tellVote = (ballot) => {
    if (!ballot.votes.some(isOwn)) return
    const id = toHex(closingId(room.constants.discoveryKey, ballot))
    say('vote', { voter: room.log.volumes.writer, volume: ballot.terms.volume, id })
  }

  const { extension } = SpaceEngine.prototype
  SpaceEngine.prototype.extension = function (name) {
    const keys = extension.call(this, name)
    if (name !== 'volumes' || this.constants.kind !== 'room') return keys
    room = this
    after(keys, 'put', (key, value) => {
      if (!key.startsWith(VOLUME_KEY.ballot)) return
      unflushed = decode(closing, value)
      step(unflushed.votes.some(isOwn) ? 'voted' : 'proposed')
    })
    after(keys, 'write', (writes) => {
      const records = writes.filter(([key]) => key.startsWith(VOLUME_KEY.closed))
      if (writes.some(([key, value]) => key === VOLUME_KEY.erasing && value))
        say('snapshot adopted')
      else if (records.some(([, value]) => value)) step('committed')
      else if (records.length > 0) say('rewound')
    })
    return keys
  }
  after(OutboxSender.prototype, 'sendAlone', () => step('marked'))
  after(Archives.prototype, 'store', () => step('archived'))
  after(Archives.prototype, 'page', (core, index, trusted) => {
    if (!trusted) step('fetched')
  })
  after(Database.prototype, 'flush', () => {
    const ballot = unflushed
    unflushed = null
    if (!ballot) return
    tellVote(ballot)
    step(ballot.votes.some(isOwn) ? 'vote flushed' : 'proposal flushed')
  })
  const sent = (closings) => {
    for (const one of closings) tellVote(one)
    // The message leaves the process in a later turn.
    setImmediate(() => setImmediate(step, 'sent', closings.at(-1).terms.volume))
  }
  const watched = new WeakSet()
  const { get: peersOf } = Object.getOwnPropertyDescriptor(PeerChannels.prototype, 'all')
  Object.defineProperty(PeerChannels.prototype, 'all', {
    get() {
      const peers = peersOf.call(this)
      for (const peer of peers) {
        if (!watched.has(peer)) after(peer, 'sendClosings', sent)
        watched.add(peer)
      }
      return peers
    }
  })
  after(Database.prototype, 'useVolumes', () => step('format raised'))
  after(VolumeLog.prototype, 'adopt', ({ terms }) =>
    step('switched', terms.snapshot ? 0 : terms.volume)
  )
  after(Restorer.prototype, 'leave', () => say('rows left'))
  after(Restorer.prototype, 'load', () => say('rows loaded'))
  after(Hypercore.prototype, 'clear', () => say('core erased'))
  after(Database.prototype, 'scrub', () => say('scrubbed'))
  after(CarrierReader.prototype, 'afterAppend', () => step('carried', closed() - 1))
}
