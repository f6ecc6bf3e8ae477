// What a device says when nothing moves, and how it says that it is connected.
import { failure } from '../helpers/index.js'
import {
  server,
  create,
  home,
  internet,
  invite,
  join,
  lab,
  labTest,
  peer,
  reaches,
  reopen,
  sleep,
  timed
} from './lab/index.js'

/** Waits until a subscription to the room's status gives this problem. */
function reports(device, problem) {
  const wait = async (problem) => {
    for await (const status of room.sync.subscribe()) if (status.problem === problem) return status
  }
  return device.run(wait, problem)
}

const peersOf = (device) => device.run(() => room.sync.peers())

labTest('two strict NATs are told from a host that is away', { short: true }, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a'], { random: true })
  home(2, ['b'], { random: true })
  const [alice, bob] = await Promise.all([peer('a', { bootstrap }), peer('b', { bootstrap })])
  await create(alice)
  const code = await invite(alice)
  const problemOfJoin = async () => (await failure(join(bob, code, 12_000))).details.problem

  t.is(await problemOfJoin(), 'unreachable')
  await alice.run(() => cero.close())
  t.is(await problemOfJoin(), 'no-peers')
  lab('drop b')
  t.is(await problemOfJoin(), 'offline')
})

labTest('members behind strict NATs say why, and a relay cures it', { short: true }, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a'], { random: true })
  home(2, ['b'], { random: true, delay: 50 })
  const relayThrough = await server('relay', bootstrap)
  const start = (options) => Promise.all(['a', 'b'].map((host) => peer(host, options)))

  const [alice, bob] = await start({ bootstrap, relayThrough })
  const id = await create(alice)
  await join(bob, await invite(alice))
  await reaches(alice, bob)
  for (const [one, other] of [
    [alice, bob],
    [bob, alice]
  ]) {
    const [{ via, rtt, memberId }] = await peersOf(one)
    t.alike([via, memberId], ['relay', await other.run(() => cero.id)])
    t.ok(rtt >= 90, `a round trip of ${rtt} ms includes the delay`)
  }

  await Promise.all([alice, bob].map((device) => device.run(() => cero.close())))
  const first = await peer('a', { bootstrap })
  await reopen(first, id)
  await reports(first, 'no-peers')
  // By then Alice has stopped searching often, so only Bob's calls tell her of him.
  await sleep(20_000)
  const second = await peer('b', { bootstrap })
  await reopen(second, id)
  const statuses = []
  const ms = await timed(async () => {
    for (const device of [second, first]) statuses.push(await reports(device, 'unreachable'))
  })
  t.alike(
    statuses.map(({ peers }) => peers),
    [0, 0]
  )
  t.ok(ms < 30_000, `both know after ${ms} ms`)
})

labTest('an outage is offline on one side and no peers on the other', {}, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a'])
  home(2, ['b'], { delay: 50 })
  const [alice, bob] = await Promise.all([peer('a', { bootstrap }), peer('b', { bootstrap })])
  await create(alice)
  await join(bob, await invite(alice))
  const [{ via, rtt }] = await peersOf(alice)
  t.is(via, 'dht')
  t.ok(rtt >= 90, `a round trip of ${rtt} ms includes the delay`)

  lab('drop a')
  t.is((await reports(alice, 'offline')).state, 'disconnected')
  t.is((await reports(bob, 'no-peers')).peers, 0)
  lab('undrop a')
  await reaches(alice, bob)
  for (const device of [alice, bob]) t.is((await reports(device, null)).peers, 1)
})
