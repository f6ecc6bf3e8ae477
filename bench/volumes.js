// Rooms whose messages were written one at a time, and which have closed many volumes.
import { chat, members } from './chat.js'
import { count } from './report.js'
import { CERO, megabytesIn, newcomer, repeat, restart, sized, tenfold } from './scenes.js'

const size = (lab) => lab.size(10_000)
const stop = (peers) => Promise.all(peers.map((peer) => peer.close()))
const joinTime = (lab, host, rows) => repeat(3, () => newcomer(lab, host, rows))

/** The three ways to get a room's messages. */
const ARRIVALS = {
  async join(lab) {
    const { peers } = await members(lab, CERO)
    await chat(peers, size(lab))
    await stop(peers.slice(1))
    return joinTime(lab, peers[0], size(lab))
  },

  async away(lab) {
    const { peers } = await members(lab, CERO)
    const absent = await Promise.all([0, 1, 2].map(() => lab.peer(CERO)))
    for (const peer of absent) {
      await peer.call('joinAndRead', await peers[0].call('invite'), 0)
      await peer.call('offline')
    }
    await chat(peers, size(lab))
    await stop(peers.slice(1))
    return repeat(absent.length, async (i) => {
      const figure = await absent[i].call('returnAndRead', size(lab))
      await absent[i].close()
      return figure
    })
  },

  async mirror(lab) {
    const options = { mirrors: [await lab.mirror()] }
    const { id, peers } = await members(lab, CERO, options)
    await chat(peers, size(lab))
    const [phrase] = await Promise.all(peers.map((peer) => peer.call('flushAll')))
    await stop(peers)
    return (await lab.peer(CERO, { options })).call('recoverAndRead', phrase, id, size(lab))
  }
}

const arrival = (way, work) => ({
  runs: 1,
  cases: () => ['join', way],
  run: async (lab, kind) => ({ arrive: await ARRIVALS[kind](lab) }),
  rows: (lab) => [
    {
      figure: 'arrive',
      work: `${count(size(lab))} messages: join → ${work}`,
      unit: 'ms',
      ratio: 1.5
    }
  ]
})

export const VOLUMES = {
  lived: {
    runs: 3,
    cases: () => ['at once', 'one at a time'],
    async run(lab, kind) {
      const { id, peers } = await members(lab, CERO)
      const [alice] = peers
      if (kind === 'at once') await alice.call('writeAll', 0, size(lab))
      else await chat(peers, size(lab))
      await stop(peers.slice(1))
      const join = await joinTime(lab, alice, size(lab))
      await alice.call('confirmed')
      await alice.close()
      const disk = { value: megabytesIn(alice.dir) }
      return { join, disk, rebuild: await restart(lab, alice.dir, 'rebuild', id, size(lab)) }
    },
    rows: (lab) =>
      [
        { figure: 'join', work: 'join', unit: 'ms', ratio: 4 },
        { figure: 'rebuild', work: 'rebuild', unit: 'ms', ratio: 3 },
        { figure: 'disk', work: 'disk', unit: 'MB', under: 10 }
      ].map((row) => ({
        ...row,
        work: `${count(size(lab))} messages at once → one at a time: ${row.work}`
      }))
  },

  years: {
    runs: 1,
    cases: tenfold(10_000),
    async run(lab, messages) {
      const { peers } = await members(lab, CERO)
      await chat(peers, messages)
      await stop(peers.slice(1))
      const join = await joinTime(lab, peers[0], messages)
      return { join, memory: { value: join.memory } }
    },
    rows: sized(10_000, 'messages', [
      { figure: 'join', work: 'join', ratio: 10 },
      { figure: 'memory', work: "the newcomer's memory", unit: 'MB', under: 300 }
    ])
  },

  away: arrival('away', 'catch up after being away'),
  mirror: arrival('mirror', 'recover from a mirror alone'),

  closing: {
    runs: 3,
    cases: () => ['between', 'during'],
    async run(lab, when) {
      const { peers } = await members(lab, CERO)
      return { write: (await peers[0].call('writeAcrossClosings', lab.size(4000)))[when] }
    },
    rows: () => [
      { figure: 'write', work: 'A write between closings → during one', unit: 'ms', ratio: 2 }
    ]
  }
}
