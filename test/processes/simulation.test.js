import test from 'brittle'
import { simulate } from '../simulation/index.js'

/** These have devices that remove each other, restarts, a flip and a mirror. */
const SEEDS = [24, 1049, 1063, 3003, 5017, 5071, 5131]

test('random histories leave the peers equal, and the removed shut out', async (t) => {
  t.timeout(280_000)
  const results = await Promise.allSettled(SEEDS.map((seed) => simulate(seed)))
  for (const [i, { reason }] of results.entries())
    t.is(reason?.message, undefined, `seed ${SEEDS[i]}`)
})
