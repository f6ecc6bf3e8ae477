import test from 'brittle'
import { fingerprintOf } from '../../../dist/lib/space/sync/carriers/carrier.js'
import {
  isOutdated,
  mergeCarriers,
  neededCarriers
} from '../../../dist/lib/space/sync/carriers/merge-carriers.js'

const writes = Array.from({ length: 20 }, (_, i) => ({
  id: 'writer',
  length: i + 1,
  origin: { type: 'block' },
  payload: Uint8Array.of(i)
}))

const carrierWith = (held, core) => ({
  core: { length: 1, byteLength: 100, ...core },
  read: 1,
  writes: new Set(held.map(fingerprintOf))
})

test('a merge leaves named what is large, half read, or has a write that is not here', (t) => {
  const small = writes.slice(3, 19).map((write) => carrierWith([write]))
  const named = [
    carrierWith([writes[0]], { byteLength: 2 ** 20 }),
    carrierWith([writes[1]], { length: 2 }),
    carrierWith([writes[2], writes[19]])
  ]
  const live = () => writes.slice(0, 19)
  t.alike(mergeCarriers([...small, ...named], live), { writes: writes.slice(3, 19), named })
  t.is(mergeCarriers([...small.slice(0, 12), ...named], live), null, 'a few are left as they are')
})

test('those that were merged are not needed, and a carrier that names them all is outdated', (t) => {
  const small = writes.map((write) => carrierWith([write]))
  const merged = carrierWith(writes.slice(0, 19))
  const needed = neededCarriers([...small, merged])
  t.alike(needed, [merged, small[19]])
  const names = new Set(small.keys())
  t.alike([isOutdated(names, small), isOutdated(names, needed)], [false, true])
})
