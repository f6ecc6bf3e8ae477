// The round trips of a join and of a write, from how much longer they take on a slow line. The
// newcomer's line is the slow one, so every trip that it makes to the DHT or to a peer counts.
import {
  create,
  home,
  internet,
  invite,
  join,
  labTest,
  peer,
  put,
  seen,
  server,
  sleep,
  timed
} from './lab/index.js'

const ROUND_TRIP = 400
const RUNS = 3

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

for (const [what, { random, relay, most }] of Object.entries({
  'two home routers': { random: false, relay: false, most: 10 },
  'two strict NATs and a relay': { random: true, relay: true, most: 16 }
})) {
  labTest(`round trips through ${what}`, { seconds: 300 }, async (t) => {
    const { bootstrap } = await internet()
    const options = {
      bootstrap,
      relayThrough: relay ? await server('relay', bootstrap) : undefined
    }
    home(1, ['a'], { random })
    home(2, ['near'], { random })
    home(3, ['far'], { random, delay: ROUND_TRIP / 2 })
    const alice = await peer('a', options)

    async function measure(host) {
      const runs = []
      for (let i = 0; i < RUNS; i++) {
        await create(alice)
        const code = await invite(alice)
        const guest = await peer(host, options, { name: `${host}-${i}` })
        // The guest's entry into the DHT is no part of a join.
        await sleep(8000)
        let stages
        const joined = await timed(async () => (stages = await join(guest, code, 60_000)))
        await sleep(2000)
        const write = await timed(() => put(alice, 'write').then(() => seen(guest, 'write')))
        runs.push({ connect: stages.connected, join: joined, write })
        await guest.run(() => cero.close())
        await guest.stop()
      }
      return (part) => median(runs.map((run) => run[part]))
    }
    const [near, far] = [await measure('near'), await measure('far')]
    const trips = (part) => ((far(part) - near(part)) / ROUND_TRIP).toFixed(1)
    t.comment(
      `a join ${trips('join')}, of which ${trips('connect')} to connect; a write ${trips('write')}`
    )
    t.ok(trips('write') < 1, 'a write')
    t.ok(trips('join') <= most, 'a join')
  })
}
