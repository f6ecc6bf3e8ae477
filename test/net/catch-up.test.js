// Catching up on a slow line: when a writer vanishes half-way, and when there have been many.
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
  reaches,
  reopen,
  timed
} from './lab/index.js'

const close = (device) => device.run(() => cero.close()).then(() => device.stop())

function write(device, count) {
  return device.run(async (count) => {
    for (let i = 0; i < count; i++) {
      await room.incCounter('n')
      await until(() => room.sync.status().pending === 0)
    }
  }, count)
}

labTest('a writer vanishes while a device catches up', { short: true }, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a', 'c'])
  home(2, ['b'], { delay: 100 })
  let [alice, bob, carol] = await Promise.all(['a', 'b', 'c'].map((h) => peer(h, { bootstrap })))
  const id = await create(carol)
  const start = async (host) => {
    const device = await peer(host, { bootstrap })
    await reopen(device, id)
    return device
  }
  const code = await invite(carol)
  for (const device of [alice, bob]) await join(device, code)
  await reaches(alice, bob)
  await close(bob)
  await write(alice, 5)
  await reaches(alice, carol)
  await close(carol)
  await write(alice, 20)

  // Alice dies as she is asked for the first block that Bob lacks, so he has only her length.
  const writer = await alice.run(() => {
    const { local } = room.space.log.first.base
    local.on('upload', (index) => {
      if (index < local.length - 1) process.kill(process.pid, 'SIGKILL')
    })
    return local.key.toString('hex')
  })
  const killed = new Promise((resolve) => alice.child.once('exit', resolve))
  bob = await start('b')
  await killed
  const lacking = await bob.run(async (key) => {
    const core = room.space.log.first.store.get({ key: Buffer.from(key, 'hex') })
    await core.ready()
    return core.length - core.contiguousLength
  }, writer)
  t.ok(lacking > 20, `Bob lacks ${lacking} blocks`)

  carol = await start('c')
  const ms = await timed(() => reaches(carol, bob, 60_000))
  t.comment(`Carol's next write reached Bob after ${ms} ms`)
  t.is(await bob.run(() => room.getCounter('n')), 5)
})

/** The delays each way, in milliseconds. Work costs the same at both, and round trips do not. */
const DELAYS = [50, 450]

/** Lets devices join one by one, write and go. Each has seen the write of the one before. */
function addWriters(host, code, count, options) {
  const add = async (code, count, options, dir) => {
    const [{ Cero }, { spec }] = [await load('cero'), await load(`${dir}/spec/index.js`)]
    for (let i = 0; i < count; i++) {
      const guest = new Cero(`${dir}/guest-${Math.random()}`, spec, options)
      const theirs = await guest.rooms.pair(code, { timeout: 60_000 })
      await theirs.incCounter('n')
      await theirs.sync.flushed()
      await guest.close()
    }
  }
  return host.run(add, code, count, options, process.env.LAB_TMP)
}

/** `measure` gives the milliseconds of one catch-up on a host. */
async function roundTrips(measure) {
  const times = [await measure('near'), await measure('far')]
  return (times[1] - times[0]) / (2 * (DELAYS[1] - DELAYS[0]))
}

// These go by the clock, so CI leaves them out.
for (const source of ['a member', 'a mirror']) {
  labTest(`12 writers cost about what 2 do, from ${source}`, { seconds: 400 }, async (t) => {
    const { bootstrap } = await internet()
    home(1, ['a'])
    home(2, ['near'], { delay: DELAYS[0] })
    home(3, ['far'], { delay: DELAYS[1] })
    const options = { bootstrap }
    if (source === 'a mirror') {
      lab('host m wan 198.51.100.50')
      const storage = `${process.env.LAB_TMP}/mirror`
      const { line } = await cli('m', `mirror --storage ${storage} --bootstrap ${bootstrap[0]}`)
      options.mirrors = [/\w{52}/.exec(line)[0]]
    }
    let alice = await peer('a', options)
    let joiners = 0

    const joinOf = async (host, code) => {
      const bob = await peer(host, options, { name: `b${++joiners}` })
      let stages
      const ms = await timed(async () => (stages = await join(bob, code, 120_000)))
      await close(bob)
      return ms - stages.syncing
    }
    /** Alice's own identity, on a new device, with nobody else there. */
    const fetchOf = async (host, phrase, id, writes) => {
      const device = await peer(host, options, { name: `b${++joiners}` })
      const fetch = async (phrase, id, writes) => {
        let started
        const onProgress = ({ stage }) => (started = stage === 'connected' ? Date.now() : started)
        await cero.recover(phrase, { timeout: 120_000, onProgress })
        const room = await cero.rooms.open(id)
        await until(async () => (await room.getCounter('n')) === writes, 'the rows', 120_000)
        return Date.now() - started
      }
      return device.run(fetch, phrase, id, writes).finally(() => close(device))
    }

    const trips = {}
    for (const writers of [2, 12]) {
      const [id, code] = [await create(alice), await invite(alice)]
      await addWriters(alice, code, writers - 1, options)
      if (source === 'a member') {
        trips[writers] = await roundTrips((host) => joinOf(host, code))
        continue
      }
      const phrase = await alice.run(() => cero.sync.flushed().then(() => cero.seed.get()))
      await close(alice)
      trips[writers] = await roundTrips((host) => fetchOf(host, phrase, id, writers - 1))
      alice = await peer('a', options, { name: 'second' })
    }
    t.comment(`${trips[2].toFixed(1)} round trips with 2 writers, ${trips[12].toFixed(1)} with 12`)
    t.ok(trips[2] > 1, 'the delay was felt')
    t.ok(trips[12] < trips[2] + 5, 'one by one, ten more writers would cost 24 more')
  })
}
