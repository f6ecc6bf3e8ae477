// Cero alone, in two cases each. `ratio` bounds the second over the first, and `under` both.
import assert from 'node:assert/strict'
import { per, typical } from './measure.js'
import { QUERIES } from './queries.js'
import { PUBLIC_ROOM } from './public-room.js'
import { CERO, megabytesIn, newcomer, repeat, restart, sized, tenfold } from './scenes.js'
import { UPKEEP } from './upkeep.js'
import { VOLUMES } from './volumes.js'

/** The path of a recorded editing history. Without one, the scenario `text` is skipped. */
const TRACE = process.env.EDITING_TRACE

async function idleRooms(lab, rooms) {
  const maker = await lab.peer(CERO)
  await maker.call('makeRooms', rooms)
  await maker.close()
  const ready = await repeat(rooms > 0 ? 3 : 1, () => restart(lab, maker.dir, 'timeReady'))
  const peer = await lab.peer(CERO, { dir: maker.dir })
  const idle = await peer.call('idle', rooms, rooms > 0 ? lab.size(5000) : 0)
  await peer.close()
  return { ready, idle, disk: megabytesIn(maker.dir) }
}

export const GROWTH = {
  ...VOLUMES,
  ...UPKEEP,
  ...QUERIES,
  ...PUBLIC_ROOM,

  rows: {
    runs: 3,
    cases: tenfold(10_000),
    async run(lab, rows) {
      const alice = await lab.peer(CERO)
      const id = await alice.call('create')
      const write = await alice.call('writeAll', 0, rows, lab.size(10_000))
      const join = await newcomer(lab, alice, rows)
      await alice.call('confirmed')
      await alice.close()
      const reopen = await restart(lab, alice.dir, 'reopen', id, rows)
      return {
        reopen,
        write: per(write, rows / 1000),
        join: per(join, rows / 1000),
        writer: { value: write.memory },
        joiner: { value: join.memory },
        disk: { value: (megabytesIn(alice.dir) * 2 ** 20) / rows }
      }
    },
    rows: sized(10_000, 'rows', [
      { figure: 'reopen', work: 'reopen and read the newest 50', ratio: 1.5 },
      { figure: 'write', work: 'per write', unit: 'µs', ratio: 1.5 },
      { figure: 'join', work: 'per row joined', unit: 'µs', ratio: 1.5 },
      { figure: 'writer', work: "the writer's memory", unit: 'MB', under: 300 },
      { figure: 'joiner', work: "the newcomer's memory", unit: 'MB', under: 300 },
      { figure: 'disk', work: 'disk per row', unit: 'bytes', ratio: 1.5 }
    ])
  },

  nodes: {
    runs: 1,
    cases: tenfold(1000),
    async run(lab, nodes) {
      const [owner, bob] = await Promise.all([lab.peer(CERO), lab.peer(CERO)])
      await owner.call('create')
      await bob.call('joinAndRead', await owner.call('invite'), 0)
      await owner.call('offline')
      const write = await bob.call('writeSlowly', 0, nodes)
      assert.ok((await bob.call('nodes')) >= nodes, 'each row is a node')
      const without = await newcomer(lab, bob, nodes)
      await owner.call('online')
      await owner.call('read', nodes, [nodes - 1])
      await owner.call('confirmed')
      await bob.stop()
      return { write: per(write, nodes), without, with: await newcomer(lab, owner, nodes) }
    },
    rows: sized(1000, 'nodes', [
      { figure: 'with', work: 'join, with an indexer', ratio: 10 },
      { figure: 'without', work: 'join, with no indexer', ratio: 10 }
    ])
  },

  rooms: {
    runs: 1,
    cases: tenfold(10),
    async run(lab, rooms) {
      const none = await idleRooms(lab, 0)
      const { ready, idle, disk } = await idleRooms(lab, rooms)
      return {
        ready,
        memory: { value: (idle.memory - none.idle.memory) / rooms },
        disk: { value: (disk - none.disk) / rooms },
        cpu: { value: idle.cpu },
        appended: { value: idle.appended }
      }
    },
    rows: sized(10, 'rooms', [
      { figure: 'ready', work: '`ready()`', ratio: 2 },
      { figure: 'memory', work: 'memory per idle room', unit: 'MB', under: 2 },
      { figure: 'disk', work: 'disk per idle room', unit: 'MB', under: 2 },
      { figure: 'cpu', work: 'idle CPU', unit: '%', under: 2 },
      { figure: 'appended', work: 'appended while idle', unit: 'nodes', under: 1 }
    ])
  },

  members: {
    runs: 1,
    cases: (lab) => (lab.quick ? [4, 12] : [10, 100]),
    async run(lab, members) {
      const [alice, guests] = await Promise.all([lab.peer(CERO), lab.peer(CERO, { open: false })])
      await alice.call('create')
      const joins = []
      for (let n = 0; n < members - 1; n++) {
        joins.push(await guests.call('visit', await alice.call('invite'), n))
      }
      await alice.call('read', members - 1, [members - 2])
      assert.equal(await alice.call('members'), members)
      const write = await repeat(5, (i) => alice.call('writeEach', members + 1000 * i, 1000))
      const removal = await repeat(3, (i) => alice.call('remove', joins[i].id))
      return { join: typical(joins.slice(-3)), removal, write }
    },
    rows: (lab) =>
      [
        { figure: 'join', work: 'join', unit: 'ms', ratio: 2 },
        { figure: 'removal', work: 'removal', unit: 'ms', ratio: 10 },
        { figure: 'write', work: 'per awaited write', unit: 'µs', ratio: 1.5 }
      ].map((row) => {
        return { ...row, work: `${GROWTH.members.cases(lab).join(' → ')} members: ${row.work}` }
      })
  },

  file: {
    runs: 3,
    cases: () => ['hyperblobs', 'cero'],
    async run(lab, kind) {
      const [alice, bob] = await Promise.all([lab.peer(CERO), lab.peer(CERO)])
      await alice.call('create')
      await bob.call('joinAndRead', await alice.call('invite'), 0)
      const file = await alice.call('saveFile', lab.size(256), kind === 'hyperblobs')
      await alice.call('synchronized')
      return { fetch: await bob.call('fetchFile', file) }
    },
    rows: (lab) => [
      {
        figure: 'fetch',
        work: `Hyperblobs → Cero: a file of ${lab.size(256)} MB to a peer`,
        unit: 'ms',
        ratio: 1 / 0.8
      }
    ]
  },

  text: {
    runs: 3,
    cases: () => ['yjs', 'cero'],
    async run(lab, kind) {
      if (!TRACE) return null
      const alice = await lab.peer(CERO)
      await alice.call('create')
      return { edit: await alice.call('edit', TRACE, kind === 'yjs') }
    },
    rows: () => [
      { figure: 'edit', work: 'Yjs → Cero: a recorded editing history', unit: 'ms', ratio: 3 }
    ]
  }
}
