import test from 'brittle'
import { longHistoryOf } from '../simulation/history.js'
import { simulate, useSmallVolumes } from '../simulation/index.js'

const SEEDS = [1, 2, 3, 4]

useSmallVolumes()

test('random histories that cross closings leave the peers equal, and the removed shut out', async (t) => {
  t.timeout(280_000)
  const results = await Promise.allSettled(SEEDS.map((seed) => simulate(seed, longHistoryOf(seed))))
  for (const [i, { reason }] of results.entries())
    t.is(reason?.message, undefined, `seed ${SEEDS[i]}`)
  t.ok(
    results.some(({ value }) => value?.closings > 1),
    'volumes were closed'
  )
})
