// What 30 rooms cost while nobody writes. The DHT has more nodes than a query asks.
import { create, home, internet, invite, join, labTest, peer, sleep, traffic } from './lab/index.js'

const ROOMS = 30
const DAY = 86_400_000
/** Two periods of the slowest timer, which renews the announcements. */
const WINDOW = 1_200_000

async function shareRooms() {
  const { bootstrap } = await internet(40)
  home(1, ['a'])
  home(2, ['b'])
  const [alice, bob] = await Promise.all([peer('a', { bootstrap }), peer('b', { bootstrap })])
  for (let i = 0; i < ROOMS; i++) {
    await create(alice)
    await join(bob, await invite(alice))
  }
  await sleep(5000)
  return { alice, bob }
}

async function bytesDuring(ms, start = async () => {}) {
  const before = traffic('a').bytes
  await start()
  await sleep(ms)
  return traffic('a').bytes - before
}

labTest('the other member leaves 30 rooms', { short: true, seconds: 240 }, async (t) => {
  const { bob } = await shareRooms()
  const bytes = await bytesDuring(60_000, () => bob.run(() => cero.close()))
  t.comment(`${Math.round(bytes / 1000)} KB in the next minute`)
  t.ok(bytes < 300_000)
})

for (const alone of [false, true]) {
  labTest(`30 idle rooms, ${alone ? 'alone' : 'with a peer'}`, { seconds: 1600 }, async (t) => {
    const { alice, bob } = await shareRooms()
    if (alone) await bob.run(() => cero.close())
    await sleep(90_000)
    const perDay = ((await bytesDuring(WINDOW)) * DAY) / WINDOW
    t.comment(`${(perDay / 1e6).toFixed(1)} MB a day`)
    t.ok(perDay < 50e6)
    t.is(await alice.run(() => room.sync.status().peers), alone ? 0 : 1)

    // Saving traffic must not cost being found. The first announcements are 22 minutes old.
    home(3, ['c'])
    const carol = await peer('c', { bootstrap: ['198.51.100.1:49737'] })
    await t.execution(join(carol, await invite(alice), 15_000))
  })
}
