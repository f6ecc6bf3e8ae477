// After each fault, a member has a write and a newcomer has joined within 15 s of the network being
// back. Alice is the one who suffers it. She shares one room with Bob, and is alone in another.
import {
  create,
  home,
  internet,
  invite,
  join,
  lab,
  labTest,
  peer,
  put,
  reaches,
  renumber,
  reopen,
  seen,
  server,
  sleep,
  timed
} from './lab/index.js'

const LIMIT = 15_000
const WAIT = 60_000

async function setUp({ delay = 25, rooms = 0, bare = false, strict = [], loss = 0 } = {}) {
  const dht = await internet()
  const options = { bootstrap: dht.bootstrap }
  if (strict.length > 1) options.relayThrough = await server('relay', dht.bootstrap)
  home(1, ['a'], { delay, random: strict.includes(1) })
  home(2, ['b'], { random: strict.includes(2) })
  home(3, ['c'], { random: strict.includes(3) })
  lab(`loss a ${loss}`)
  const open = (host) => peer(host, options, { bare: bare && host === 'a' })
  const [alice, bob, carol] = await Promise.all(['a', 'b', 'c'].map(open))
  for (let i = 0; i < rooms; i++) await create(alice)
  const ownId = await create(alice)
  const code = await invite(alice)
  const sharedId = await create(bob)
  await join(alice, await invite(bob))
  await reaches(alice, bob)
  // The first searches of a topic would hide a device that does not recover by itself.
  await sleep(8000)
  return { dht, open, alice, bob, carol, code, ownId, sharedId }
}

/** To be called as the network comes back. `joining` is a join that began before that. */
async function isBack(t, { alice, bob, carol, code }, joining = join(carol, code, WAIT)) {
  const exchange = () => Promise.all([reaches(alice, bob, WAIT), reaches(bob, alice, WAIT)])
  const [member, host] = await Promise.all([timed(exchange), timed(() => joining)])
  t.comment(`back as a member after ${member} ms, and as a host after ${host} ms`)
  t.ok(member < LIMIT, 'as a member')
  t.ok(host < LIMIT, 'as a host')
}

async function restart(world, name, host) {
  await world[name].run(() => cero.close())
  await world[name].stop()
  lab(`drop ${host}`)
  world[name] = await world.open(host)
  if (name === 'alice') await reopen(world.alice, world.ownId)
  await reopen(world[name], world.sharedId)
}

labTest('starting with the line out', { short: true }, async (t) => {
  const world = await setUp({ bare: true })
  await restart(world, 'alice', 'a')
  await sleep(25_000)
  lab('undrop a')
  await isBack(t, world)
})

labTest('two members start with the line out', {}, async (t) => {
  const world = await setUp()
  await Promise.all([restart(world, 'alice', 'a'), restart(world, 'bob', 'b')])
  await sleep(25_000)
  lab('undrop a')
  lab('undrop b')
  await isBack(t, world)
})

for (const seconds of [3, 8, 14, 40, 150, 1700]) {
  // After 27 minutes the DHT has dropped every record of Alice.
  const options = { short: seconds === 40, seconds: seconds + 150 }
  labTest(`an outage of ${seconds} s`, options, async (t) => {
    const world = await setUp()
    lab('drop r-home1')
    await sleep(seconds * 1000)
    lab('undrop r-home1')
    await isBack(t, world)
  })
}

for (const [what, options] of Object.entries({
  'on a line that loses 5%': { loss: 5 },
  'on a line with a round trip of 400 ms': { delay: 200 },
  'with strict NATs and a relay': { strict: [1, 2, 3] }
})) {
  labTest(`an outage ${what}`, { seconds: 240 }, async (t) => {
    const world = await setUp(options)
    lab('drop r-home1')
    await sleep(40_000)
    lab('undrop r-home1')
    await isBack(t, world)
  })
}

// HyperDHT gets through a strict NAT by guessing ports, for one peer in twenty seconds. Only a relay
// gives a bound, so this case shows that both peers come back, and reports how long that took.
labTest('an outage behind a strict NAT with no relay', { seconds: 400 }, async (t) => {
  const { alice, bob, carol, code } = await setUp({ strict: [1] })
  lab('drop r-home1')
  await sleep(40_000)
  lab('undrop r-home1')
  const waits = [() => reaches(alice, bob, 3 * WAIT), () => join(carol, code, 3 * WAIT)]
  const [member, host] = await Promise.all(waits.map(timed))
  t.comment(`back as a member after ${member} ms, and as a host after ${host} ms`)
  t.is(await carol.run(() => room.members.count()), 2)
})

labTest('an outage with 30 rooms, while a newcomer is waiting', { seconds: 240 }, async (t) => {
  const world = await setUp({ rooms: 28 })
  lab('drop r-home1')
  const joining = join(world.carol, world.code, 2 * WAIT)
  await put(world.bob, 'meanwhile')
  await sleep(40_000)
  lab('undrop r-home1')
  await isBack(t, world, joining)
  await seen(world.alice, 'meanwhile')
})

labTest("an outage of the newcomer's own line", {}, async (t) => {
  const world = await setUp()
  lab('drop r-home3')
  const joining = join(world.carol, world.code, 2 * WAIT)
  await sleep(40_000)
  lab('undrop r-home3')
  await isBack(t, world, joining)
})

labTest('a new public address', { short: true }, async (t) => {
  // The lab cannot move a router whose link is delayed.
  const world = await setUp({ delay: 0 })
  renumber(1)
  await isBack(t, world)
})

labTest('a new public address after an outage', {}, async (t) => {
  const world = await setUp({ delay: 0 })
  lab('drop r-home1')
  await sleep(30_000)
  renumber(1)
  lab('undrop r-home1')
  await isBack(t, world)
})

for (const [what, seconds, port] of [
  ['at once', 0],
  ['after 5 s', 5],
  ['after 40 s', 40],
  ['on other ports', 0, 40_000]
]) {
  labTest(`the DHT restarts ${what}`, { short: what === 'at once' }, async (t) => {
    const world = await setUp()
    // Bob starts again too, or his connection would simply outlive the DHT.
    await world.bob.run(() => cero.suspend())
    await world.dht.stop()
    await sleep(seconds * 1000)
    await world.dht.start(port)
    const resumed = world.bob.run(() => cero.resume())
    await isBack(t, world)
    await resumed
  })
}

for (const [what, moves] of [
  ['sleep', false],
  ['sleep, and waking at another address', true]
]) {
  labTest(what, { short: !moves }, async (t) => {
    const world = await setUp({ delay: moves ? 0 : 25 })
    world.alice.child.kill('SIGSTOP')
    lab('drop a')
    await sleep(30_000)
    if (moves) renumber(1)
    lab('undrop a')
    world.alice.child.kill('SIGCONT')
    await isBack(t, world)
  })
}

labTest('Wi-Fi off and on', {}, async (t) => {
  const world = await setUp()
  lab('down a')
  await sleep(30_000)
  lab('up a')
  await isBack(t, world)
})

labTest('a mirror, after an outage and after a new address', { seconds: 240 }, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a'])
  const alice = await peer('a', { bootstrap, mirrors: [await server('mirror', bootstrap)] })
  await create(alice)
  // Not `flushed()`, which hurries the mirrors by itself.
  const mirrored = async (id) => {
    await put(alice, id)
    await alice.run(async () => {
      await until(() => room.sync.state !== 'synchronized')
      await room.sync.waitFor('synchronized')
    })
  }
  await alice.run(() => room.sync.flushed())
  lab('drop r-home1')
  await sleep(60_000)
  lab('undrop r-home1')
  const afterOutage = await timed(() => mirrored('first'))
  await sleep(10_000)
  renumber(1)
  const afterMove = await timed(() => mirrored('second'))
  t.comment(`back ${afterOutage} ms after the outage, and ${afterMove} ms after the move`)
  t.ok(afterOutage < LIMIT && afterMove < LIMIT)
})
