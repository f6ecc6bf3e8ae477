import {
  create,
  home,
  internet,
  invite,
  join,
  lab,
  labTest,
  peer,
  processOn,
  put,
  reaches,
  reopen,
  seen,
  sleep,
  timed,
  traffic
} from './lab/index.js'

/** How long devices on one network may take to find each other. */
const FIND = 5000
const NO_DHT = { lan: true, bootstrap: [] }
const DEAD_DHT = { lan: true, bootstrap: ['192.168.1.250:49737'] }

/** A switch with no router. */
function network(...hosts) {
  lab('net lan')
  hosts.forEach((host, i) => lab(`host ${host} lan 192.168.1.${10 + i}`))
}

/** Alice on Node and Bob on Bare, in one room. */
async function couple(t, options) {
  const [alice, bob] = await Promise.all([peer('a', options), peer('b', options, { bare: true })])
  const id = await create(alice)
  const code = await invite(alice)
  await measure(t, 'join', () => join(bob, code, FIND))
  return { alice, bob, id, code }
}

/** Each `fn` fails by its own deadline. */
async function measure(t, what, fn) {
  t.comment(`${what}: ${await timed(fn)} ms`)
  t.pass(what)
}

const routes = (device) => device.run(async () => (await room.sync.peers()).map(({ via }) => via))
const connections = (device) => device.run(() => swarm.connections.size)

for (const [name, options] of Object.entries({ 'no DHT': NO_DHT, 'a dead DHT': DEAD_DHT })) {
  labTest(`lan: joining, pairing and recovery with ${name}`, { short: true }, async (t) => {
    network('a', 'b', 'c')
    const { alice, bob, id } = await couple(t, options)
    await reaches(alice, bob, FIND)
    await reaches(bob, alice, FIND)
    t.alike([await routes(alice), await routes(bob)], [['lan'], ['lan']])

    const phone = await peer('c', options, { bare: true })
    const code = await alice.run(async () => (await cero.invites.create()).invite)
    const pair = (code, timeout) => cero.pair(code, { timeout }).then(() => null)
    await measure(t, 'pairing', () => phone.run(pair, code, FIND))
    await reopen(phone, id)
    await reaches(phone, bob, FIND)

    const fresh = await peer('c', options, { name: 'fresh' })
    const phrase = await bob.run(() => cero.seed.get())
    const recover = (phrase, timeout) => cero.recover(phrase, { timeout }).then(() => null)
    await measure(t, 'recovery', () => fresh.run(recover, phrase, FIND))
    await reopen(fresh, id)
    await reaches(fresh, phone, FIND)
    t.is(await connections(fresh), 3, 'two devices on one host find each other too')
  })
}

labTest('lan: suspending, restarting, moving and outages', {}, async (t) => {
  network('a', 'b')
  lab('net other')
  const { alice, bob, id } = await couple(t, DEAD_DHT)

  await bob.run(() => cero.suspend())
  await alice.run(() => until(() => swarm.connections.size === 0))
  t.is(await connections(bob), 0)
  await measure(t, 'resume', () =>
    Promise.all([bob.run(() => cero.resume()), reaches(alice, bob, FIND)])
  )

  await bob.stop()
  await put(alice, 'meanwhile')
  const again = await peer('b', DEAD_DHT, { bare: true })
  await reopen(again, id)
  await measure(t, 'after kill -9', () => seen(again, 'meanwhile', FIND))

  lab('down b')
  await sleep(3000)
  lab('up b')
  await measure(t, 'Wi-Fi off and on', () => reaches(alice, again, FIND))

  lab('move b lan 192.168.1.77')
  await measure(t, 'a new address', () => reaches(again, alice, FIND))

  lab('move a other 10.0.0.1')
  lab('move b other 10.0.0.2')
  await measure(t, 'another network', () => reaches(alice, again, FIND))

  lab('drop b')
  await alice.run(() => until(() => swarm.connections.size === 0, 'the end', 40_000))
  await sleep(10_000)
  lab('undrop b')
  await measure(t, 'a silent outage', () => reaches(alice, again, FIND))

  again.child.kill('SIGSTOP')
  lab('drop b')
  await alice.run(() => until(() => swarm.connections.size === 0, 'the end', 40_000))
  lab('undrop b')
  again.child.kill('SIGCONT')
  await measure(t, 'sleep', () => reaches(alice, again, FIND))
})

labTest('lan: a device that comes later, on a second interface, with loss', {}, async (t) => {
  network('a', 'b')
  lab('net other')
  lab('host c other 10.0.0.3')
  const { alice, code } = await couple(t, NO_DHT)
  // Past the time in which Alice announces herself often.
  await sleep(65_000)
  const before = traffic('a').bytes
  await sleep(20_000)
  t.comment(`idle with one peer: ${Math.round((traffic('a').bytes - before) / 20)} bytes a second`)

  lab('down c')
  const carol = await peer('c', NO_DHT)
  lab('in a ip link add eth1 type veth peer name second netns 1')
  lab('in a nsenter -t 1 -n ip link set second master n-other up')
  lab('in a ip addr add 10.0.0.1/24 dev eth1')
  lab('in a ip link set eth1 up')
  lab('up c')
  await measure(t, 'join', () => join(carol, code, FIND))
  t.is(await connections(alice), 2)

  lab('loss b 10')
  const dave = await peer('b', NO_DHT, { name: 'dave' })
  await measure(t, 'join with 10% loss', () => join(dave, code, 3 * FIND))
})

labTest('lan: with the DHT there too, two devices keep one connection', {}, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a', 'b'])
  home(2, ['c'])
  const options = { lan: true, bootstrap }
  const { alice, bob, code } = await couple(t, options)
  await join(await peer('c', options), code)
  await alice.run(() => until(() => swarm.connections.size === 2))
  await alice.run(() => {
    globalThis.opened = 0
    swarm.on('connection', () => opened++)
  })
  await sleep(20_000)
  t.is(await alice.run(() => opened), 0, 'no connection replaces another')
  t.alike((await routes(alice)).toSorted(), ['dht', 'lan'])
  t.is(await connections(bob), 2)

  lab('drop r-home1')
  await measure(t, 'a write as the internet fails', () => reaches(alice, bob, FIND))
  lab('undrop r-home1')

  lab('move b home2 192.168.2.50 192.168.2.1')
  await measure(t, 'Bob leaves the house', () => reaches(alice, bob, 30_000))
  lab('move b home1 192.168.1.11 192.168.1.1')
  await measure(t, 'Bob comes back', () => reaches(alice, bob, FIND))
  await bob.run(() => until(async () => (await room.sync.peers()).some(({ via }) => via === 'lan')))
})

/** Records every frame on the switch, and gives a function that reads them so far. */
async function capture() {
  lab('host tap lan 192.168.1.99')
  const tap = processOn('tap')
  // The switch sends the tap a copy of each UDP payload's packet, readdressed to it.
  for (const host of ['a', 'b', 'c']) {
    lab(`in ${host} nft add table ip copy`)
    lab(`in ${host} nft add chain ip copy out { type filter hook output priority 0 ; }`)
    lab(`in ${host} nft add rule ip copy out meta l4proto udp dup to 192.168.1.99 device eth0`)
  }
  lab('in tap nft add table ip copy')
  lab('in tap nft add chain ip copy in { type filter hook prerouting priority -300 ; }')
  lab('in tap nft add rule ip copy in meta l4proto udp ip daddr set 192.168.1.99 udp dport set 9')
  await tap.run(async () => {
    globalThis.packets = []
    const socket = (await load('node:dgram')).createSocket({
      type: 'udp4',
      recvBufferSize: 1 << 22
    })
    socket.on('message', (bytes, from) => packets.push({ ...from, hex: bytes.toString('hex') }))
    await new Promise((resolve) => socket.bind(9, resolve))
  })
  const take = async () =>
    (await tap.run(() => packets.splice(0))).map((p) => ({
      ...p,
      bytes: Buffer.from(p.hex, 'hex')
    }))
  return { tap, take }
}

/** Every id and key by which a device or its spaces could be known, in hex. */
function namesOf(device) {
  return device.run(async () => {
    const spaces = await cero.spaces()
    const keys = spaces.flatMap(({ constants, log }) => [
      constants.key,
      constants.discoveryKey,
      log.writer
    ])
    const z32 = (await load('z32')).default
    keys.push(cero.publicKey, z32.decode(cero.deviceId), swarm.keyPair.publicKey)
    return keys.map((key) => Buffer.from(key).toString('hex'))
  })
}

const isMdns = ({ port }) => port === 5353
const isOffer = ({ bytes, port }) => port !== 5353 && bytes[0] === 1 && bytes[1] === 0

/** The runs of eight bytes in the handshake's datagrams, and the names that mDNS gave. */
function marksOf(packets) {
  return new Set(
    packets.flatMap((packet) => {
      const { bytes } = packet
      if (isMdns(packet)) return bytes.toString('latin1').match(/[0-9a-f]{32}/g) ?? []
      if (bytes[0] !== 1) return []
      return Array.from({ length: bytes.length - 7 }, (_, i) => bytes.toString('hex', i, i + 8))
    })
  )
}

labTest('lan: a listener learns no id, and nothing that lasts', { short: true }, async (t) => {
  const z32 = (await import('z32')).default
  network('a', 'b', 'c')
  const { take } = await capture()
  const stranger = await peer('c', NO_DHT)
  await create(stranger)
  const { alice, bob } = await couple(t, NO_DHT)
  await reaches(alice, bob)
  const first = await take()

  await Promise.all([alice, bob, stranger].map((device) => device.run(() => cero.suspend())))
  await take()
  await Promise.all([alice, bob, stranger].map((device) => device.run(() => cero.resume())))
  await reaches(bob, alice)
  const second = await take()
  t.is(await connections(stranger), 0, 'a Cero that shares nothing gets no connection')

  for (const packets of [first, second]) {
    const isStream = ({ bytes }) => bytes[0] === 0xff
    t.ok(
      [isMdns, isOffer, isStream].every((kind) => packets.some(kind)),
      'all kinds were captured'
    )
  }
  const wire = Buffer.concat([...first, ...second].map(({ bytes }) => bytes))
  const keys = (await Promise.all([alice, bob, stranger].map(namesOf))).flat()
  const forms = keys.flatMap((hex) => {
    const key = Buffer.from(hex, 'hex')
    return [key, hex, z32.encode(key), key.toString('base64')].map((form) => form.slice(0, 8))
  })
  t.ok(wire.includes('_cero') && keys.length >= 27, 'the search finds what is there')
  t.alike(
    [...forms, 'hello'].filter((form) => wire.includes(form)),
    []
  )

  const earlier = marksOf(first)
  t.alike(
    [...marksOf(second)].filter((mark) => earlier.has(mark)),
    [],
    'nothing is seen again'
  )
  const sizes = [...first, ...second].filter(isOffer).map(({ bytes }) => bytes.length)
  t.is(new Set(sizes).size, 1, 'an offer does not show how many rooms a device has')
})

/** Sends recorded packets again, whole, cut and with bytes changed, and random ones. */
async function sendGarbage(recorded, targets) {
  const { randomBytes, randomInt } = await load('node:crypto')
  const socket = (await load('node:dgram')).createSocket('udp4')
  await new Promise((resolve) => socket.bind(0, resolve))
  socket.setMulticastInterface('192.168.1.99')
  const spoil = [
    (bytes) => bytes,
    (bytes) => bytes.subarray(0, randomInt(bytes.length)),
    (bytes) => bytes.fill(randomInt(256), ...[randomInt(bytes.length)].flatMap((i) => [i, i + 1])),
    (bytes) => Buffer.concat([bytes.subarray(0, 2), randomBytes(randomInt(1400))]),
    (bytes) => Buffer.concat([bytes.subarray(0, 18), Buffer.alloc(randomInt(99), 0xc0)])
  ]
  globalThis.sent = 0
  const send = async () => {
    for (const [host, port] of targets) {
      for (const change of spoil) {
        const bytes = change(Buffer.from(recorded[randomInt(recorded.length)], 'hex'))
        socket.send(bytes, port, host)
        sent++
      }
    }
  }
  setInterval(send, 10)
}

labTest('lan: garbage and recordings do no harm', {}, async (t) => {
  network('a', 'b', 'c')
  const { tap, take } = await capture()
  const { alice, bob, code } = await couple(t, NO_DHT)
  const packets = (await take()).filter((packet) => isMdns(packet) || packet.bytes[0] === 1)
  const sockets = new Map(packets.filter(isOffer).map(({ address, port }) => [address, port]))
  t.is(sockets.size, 2)
  await alice.run(() => {
    globalThis.opened = 0
    swarm.on('connection', () => opened++)
  })
  const recorded = packets.map(({ hex }) => hex)
  await tap.run(sendGarbage, recorded, [...sockets, ['224.0.0.251', 5353]])
  await tap.run(() => until(() => sent > 10_000, 'the garbage', 60_000))
  await reaches(alice, bob, FIND)
  await reaches(bob, alice, FIND)
  t.is(await alice.run(() => opened), 0, 'the connection was never replaced')
  const carol = await peer('c', NO_DHT)
  await measure(t, 'a join amid the garbage', () => join(carol, code, FIND))
})

labTest('lan: the app keeps its swarm and its firewall, and close() frees all', {}, async (t) => {
  network('a', 'b')
  const alice = await peer('a', NO_DHT)
  await create(alice)
  const code = await invite(alice)
  const bob = processOn('b')
  const attempt = async (dir, code) => {
    const [{ Cero }, { default: Hyperswarm }] = await Promise.all(['cero', 'hyperswarm'].map(load))
    const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'UDPWrap')
    const closed = new Hyperswarm({ bootstrap: [], firewall: () => true })
    const shy = new Cero(`${dir}-shy`, null, { lan: true, swarm: closed })
    const refused = await shy.rooms.pair(code, { timeout: 3000 }).catch(({ code }) => code)
    await shy.close()
    const swarm = new Hyperswarm({ bootstrap: [] })
    const cero = new Cero(dir, null, { lan: true, swarm })
    await cero.rooms.pair(code, { timeout: 5000 })
    const open = [swarm.connections.size, sockets().length]
    await cero.close()
    await until(() => swarm.connections.size + sockets().length === 0)
    return { refused, open, destroyed: swarm.destroyed }
  }
  const { refused, ...rest } = await bob.run(attempt, `${process.env.LAB_TMP}/own`, code)
  t.ok(/TIMEOUT/.test(refused), refused)
  t.alike(rest, { open: [1, 1], destroyed: false })
})

/** A Lan by itself, in `count` topics of its own and one that every caller shares, if `shares`. */
async function startLan(count, shares) {
  const [{ Lan }, { default: Hyperswarm }, { randomBytes }] = await Promise.all(
    ['../../../dist/lib/network/lan/lan.js', 'hyperswarm', 'node:crypto'].map(load)
  )
  const swarm = new Hyperswarm({ bootstrap: [] })
  const lan = new Lan(swarm, () => {})
  const topics = Array.from({ length: count }, () => randomBytes(32))
  if (shares) topics.push(Buffer.alloc(32, 1))
  for (const topic of topics) lan.join(topic, { lonely: () => true })
  globalThis.swarms = [...(globalThis.swarms ?? []), swarm]
  globalThis.opened ??= 0
  swarm.on('connection', () => opened++)
}

labTest('lan: twelve devices in 300 topics each connect once to each', {}, async (t) => {
  network('a', 'b', 'c')
  const hosts = ['a', 'b', 'c'].map((host) => processOn(host))
  const starts = hosts.flatMap((host) => [1, 2, 3, 4].map(() => host.run(startLan, 300, true)))
  await Promise.all([...starts, hosts[0].run(startLan, 300, false)])
  const meet = () => until(() => swarms.filter((s) => s.connections.size === 11).length === 4)
  await measure(t, 'all 66 connections', () => Promise.all(hosts.map((host) => host.run(meet))))
  const count = () => Promise.all(hosts.map((host) => host.run(() => opened)))
  const settled = await count()
  await sleep(8000)
  t.alike(await count(), settled, 'and they last')
  t.comment(`connections opened on each host, of 44 needed: ${settled}`)
})
