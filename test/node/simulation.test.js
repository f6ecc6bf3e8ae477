import test from 'brittle'
import { simulate } from '../simulation/index.js'

const SEEDS = [1, 2, 3, 4, 5, 6]

test('random histories leave the peers equal, and the removed shut out', async (t) => {
  t.timeout(280_000)
  const results = await Promise.allSettled(SEEDS.map((seed) => simulate(seed)))
  for (const [i, { reason }] of results.entries()) t.absent(reason?.message, `seed ${SEEDS[i]}`)
})
