import test from 'brittle'
import fc from 'fast-check'
import { Layer } from '../../../dist/lib/store/layer.js'

const key = fc.nat(300).map(String)
const change = fc.tuple(
  fc.constantFrom('set', 'set', 'delete', 'forget'),
  fc.nat(1),
  fc.array(key, { maxLength: 150, size: 'max' })
)
const range = fc.record({
  gte: key,
  lt: key,
  reverse: fc.boolean(),
  limit: fc.constantFrom(0, 1, 3, Infinity)
})

test('a scan through layers gives what a sorted list gives, between any changes', async (t) => {
  const steps = fc.array(fc.tuple(change, range), { maxLength: 12 })
  const check = fc.asyncProperty(steps, async (given) => {
    const lower = new Layer({ scan: async () => [] })
    const layers = [lower, new Layer(lower)]
    for (const [[what, depth, keys], { gte, lt, reverse, limit }] of given) {
      for (const one of keys) {
        if (what === 'forget') layers[depth].changes.delete(one)
        else layers[depth].set(one, what === 'set' ? Uint8Array.of(depth) : null, null)
      }
      const merged = new Map(layers.flatMap(({ changes }) => [...changes]))
      const within = [...merged.keys()]
        .filter((one) => one >= gte && one < lt && merged.get(one).value)
        .toSorted()
      const expected = (reverse ? within.toReversed() : within)
        .slice(0, limit)
        .map((one) => [one, merged.get(one).value])
      if (String(await layers[1].scan({ gte, lt, reverse, limit })) !== String(expected))
        return false
    }
    return true
  })
  await t.execution(fc.assert(check, { numRuns: 200 }))
})
