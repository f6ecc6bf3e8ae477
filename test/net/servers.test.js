import {
  cli,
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
  reopen,
  seen,
  sleep,
  timed
} from './lab/index.js'

/** How long a device may take to be back once the network is. */
const BACK = 15_000

function serve(kind, bootstrap) {
  const nodes = bootstrap.map((node) => `--bootstrap ${node}`).join(' ')
  return cli('server', `${kind} --storage ${process.env.LAB_TMP}/${kind} ${nodes}`)
}

const routes = (device) => device.run(async () => (await room.sync.peers()).map(({ via }) => via))
const flushed = (device, timeout) =>
  device.run((timeout) => room.sync.flushed({ timeout }), timeout)

labTest('cero bootstrap is all that a LAN needs', { short: true }, async (t) => {
  lab('net lan')
  for (const [i, host] of ['server', 'a', 'b', 'c'].entries()) {
    lab(`host ${host} lan 192.168.1.${10 + i}`)
  }
  const start = () => cli('server', 'bootstrap --host 192.168.1.10')
  const dht = await start()
  const options = { bootstrap: [dht.line] }
  const [alice, bob] = await Promise.all([peer('a', options), peer('b', options, { bare: true })])
  await create(alice)
  const code = await invite(alice)
  t.comment(`join: ${await timed(() => join(bob, code, 5000))} ms`)
  await reaches(bob, alice)

  await Promise.all([dht.stop(), bob.stop()])
  await start()
  const carol = await peer('c', options)
  t.comment(`join after a restart of the DHT: ${await timed(() => join(carol, code, BACK))} ms`)
  t.is(await alice.run(() => room.members.count()), 3)
})

labTest('cero relay joins two strict NATs, also after a restart', { short: true }, async (t) => {
  const { bootstrap } = await internet()
  lab('host server wan 198.51.100.50')
  home(1, ['a'], { random: true })
  home(2, ['b', 'c'], { random: true })
  const relay = await serve('relay', bootstrap)
  const options = { bootstrap, relayThrough: relay.line }
  const [alice, bob] = await Promise.all([peer('a', options), peer('b', options, { bare: true })])
  await create(alice)
  const code = await invite(alice)
  t.comment(`join: ${await timed(() => join(bob, code, BACK))} ms`)
  await reaches(bob, alice)
  t.alike([await routes(alice), await routes(bob)], [['relay'], ['relay']])

  await relay.stop('SIGTERM')
  t.is((await serve('relay', bootstrap)).line, relay.line)
  t.comment(`after its restart: ${await timed(() => reaches(alice, bob, 2 * BACK))} ms`)

  await join(await peer('c', options), code, BACK)
  await reaches(alice, bob)
  t.is(await alice.run(() => room.members.count()), 3, 'it relays two peers of one device')
})

async function withMirror() {
  const wan = await internet()
  lab('host server wan 198.51.100.50')
  home(1, ['a'])
  const options = {
    bootstrap: wan.bootstrap,
    mirrors: [(await serve('mirror', wan.bootstrap)).line]
  }
  const alice = await peer('a', options)
  const id = await create(alice)
  await flushed(alice, BACK)
  return { wan, options, alice, id }
}

/** Waits without `flushed()`, which would hurry the connection by itself. */
async function mirrored(device, name) {
  await put(device, name)
  const isMirrored = () => room.sync.waitFor('synchronized', { timeout: 15_000 }).then(() => null)
  return timed(() => device.run(isMirrored))
}

for (const seconds of [8, 75]) {
  labTest(`a mirror is back after an outage of ${seconds} s`, {}, async (t) => {
    const { alice } = await withMirror()
    lab('drop r-home1')
    await put(alice, 'meanwhile')
    await sleep(seconds * 1000)
    lab('undrop r-home1')
    const ms = await mirrored(alice, 'after')
    t.ok(ms < BACK)
    t.comment(`${ms} ms`)
  })
}

labTest('a mirror is back after a new public address', {}, async (t) => {
  const { alice } = await withMirror()
  lab('move r-home1 wan 198.51.100.77')
  const ms = await mirrored(alice, 'after')
  t.ok(ms < BACK)
  t.comment(`${ms} ms`)
})

labTest('a mirror can be found again after a restart of the DHT', {}, async (t) => {
  const { wan, options, alice, id } = await withMirror()
  await put(alice, 'kept')
  await flushed(alice, BACK)
  const phrase = await alice.run(() => cero.sync.flushed().then(() => cero.seed.get()))
  await Promise.all([alice.stop(), wan.stop()])
  await wan.start()
  const fresh = await peer('a', options, { name: 'fresh' })
  const recover = (phrase, timeout) => cero.recover(phrase, { timeout }).then(() => null)
  t.comment(`recovery: ${await timed(() => fresh.run(recover, phrase, BACK))} ms`)
  await reopen(fresh, id)
  await t.execution(seen(fresh, 'kept'))
})
