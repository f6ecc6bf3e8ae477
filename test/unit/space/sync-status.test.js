// Each way to each word of the sync state.
import test from 'brittle'
import { stateOf } from '../../../dist/lib/space/sync/sync-status.js'

/** A device with one control entry, that has applied all of its batches. */
const at = (logLength, more) => ({
  controlLength: 1,
  controlDigest: Uint8Array.of(1),
  logLength,
  applied: logLength,
  appliedDigest: Uint8Array.of(more?.applied ?? logLength),
  blind: false,
  snapshot: Uint8Array.of(0),
  ...more
})

const EMPTY = at(0, { controlLength: 0 })
const ALONE = {
  own: at(5),
  peers: [],
  mirrors: [],
  searching: false,
  hasPendingWrites: false,
  isReplaying: false
}

const CASES = {
  disconnected: {
    'nobody is there': {},
    'writes wait, and nobody is there': { hasPendingWrites: true },
    'the mirror is away': { mirrors: ['disconnected'] },
    'neither device has the first entry': { own: EMPTY, peers: [EMPTY] }
  },
  connecting: {
    'the search is on': { searching: true },
    'a mirror has yet to answer': { mirrors: ['disconnected', 'connecting'] }
  },
  receiving: {
    'a peer has more batches': { peers: [at(4), at(6)] },
    'a peer has more control entries': { peers: [at(5, { controlLength: 2 })] },
    'a peer has more, though writes wait': { peers: [at(6)], hasPendingWrites: true },
    'a mirror has more': { peers: [at(5)], mirrors: ['receiving'] },
    'only one of two mirrors has answered': { mirrors: ['synchronized', 'connecting'] },
    'the rows are behind the log': { own: at(5, { applied: 4 }), peers: [at(5)] },
    'the rows are being made again': { peers: [at(5)], isReplaying: true },
    'a peer has as much, in another order': { peers: [at(5, { appliedDigest: Uint8Array.of(9) })] },
    'a peer has another ledger': { peers: [at(4), at(5, { controlDigest: Uint8Array.of(9) })] }
  },
  sending: {
    'writes wait': { peers: [at(5)], hasPendingWrites: true },
    'a peer has less': { peers: [at(5), at(4)] },
    'a peer has nothing': { peers: [EMPTY] },
    'a peer has yet to apply what it has': { peers: [at(5, { applied: 4 })] },
    'a mirror has less': { peers: [at(5)], mirrors: ['sending'] }
  },
  synchronized: {
    'every peer agrees': { peers: [at(5), at(5)], searching: true },
    'the mirror agrees': { mirrors: ['synchronized', 'disconnected'] },
    'a peer agrees while a mirror has yet to answer': { peers: [at(5)], mirrors: ['connecting'] },
    'a peer with no key holds it all': { peers: [at(5, { applied: 0, blind: true })] },
    'this device has no key, and holds it all': {
      own: at(5, { applied: 0, blind: true }),
      peers: [at(5)],
      isReplaying: true
    }
  }
}

for (const [state, cases] of Object.entries(CASES)) {
  test(`when a device is ${state}`, (t) => {
    for (const [name, situation] of Object.entries(cases)) {
      t.is(stateOf({ ...ALONE, ...situation }), state, name)
    }
  })
}
