import test from 'brittle'
import { historyOf, withPeople } from '../simulation/history.js'
import { simulate } from '../simulation/index.js'
import { useShortWaits } from '../simulation/people.js'

const SEEDS = [1, 2]

test('random histories with open invites and a child room', async (t) => {
  t.timeout(280_000)
  useShortWaits()
  const play = (seed) => simulate(seed, withPeople(seed, historyOf(seed)))
  const results = await Promise.allSettled(SEEDS.map(play))
  for (const [i, { reason }] of results.entries())
    t.is(reason?.message, undefined, `seed ${SEEDS[i]}`)
})
