// node --expose-gc cycles.js reconnect|reopen CYCLES: prints what is in use half-way and at the end.
import { createTestnet } from 'cero/testing'
import { until } from './index.js'

const [kind, cycles] = [process.argv[2], Number(process.argv[3])]
const net = await createTestnet()
const options = { mirrors: [(await net.mirror()).key] }
const [alice, bob] = await Promise.all([net.peer(null, options), net.peer(null, options)])
const { id, invites } = await alice.rooms.create()
let room = await bob.rooms.pair((await invites.create()).invite)

const CYCLE = {
  async reconnect() {
    await bob.suspend()
    await bob.resume()
  },
  async reopen() {
    await bob.rooms.close(room)
    room = await bob.rooms.open(id)
  }
}

function listeners(emitter) {
  return emitter.eventNames().reduce((sum, name) => sum + emitter.listenerCount(name), 0)
}

function usage({ network, identity }) {
  const { swarm } = network
  const { store } = identity.slot.db
  const cores = [...store.cores]
  const muxers = [...store.streamTracker.records].map(({ stream }) => stream.noiseStream.userData)
  return {
    cores: cores.length,
    sessions: cores.flatMap((core) => core.allSessions()).length,
    stores: store.corestores.size,
    watchers: store.cores.watching.length,
    attached: cores.reduce((sum, core) => sum + core.replicator._attached.size, 0),
    channels: muxers.reduce((sum, mux) => sum + mux._infos.size + mux._notify.size, 0),
    topics: [...swarm.topics()].length,
    listeners: [swarm, swarm.dht, ...muxers.map((mux) => mux.stream)].reduce(
      (sum, emitter) => sum + listeners(emitter),
      0
    )
  }
}

/** HyperDHT keeps each connection that it accepted for ten seconds after it has closed. */
const holdsClosed = ({ network }) => network.swarm.server._holepunches.some((one) => one?.clearing)

const samples = []
for (let cycle = 1; cycle <= cycles; cycle++) {
  await CYCLE[kind]()
  const linked = () => room.sync.state === 'synchronized' && room.sync.status().peers === 2
  await until(linked, `Alice and the mirror in cycle ${cycle}`, 60_000)
  if (cycle % (cycles / 2) !== 0) continue
  await until(() => ![alice, bob].some(holdsClosed), 'the DHT to drop closed connections', 60_000)
  await net.settle()
  globalThis.gc()
  samples.push({ heap: process.memoryUsage().heapUsed, alice: usage(alice), bob: usage(bob) })
}
console.log(JSON.stringify(samples))
await net.destroy()
