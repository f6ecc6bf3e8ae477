// Work that Cero, Autopass and Jazz all do. `must` is the least speed-up over each.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { chat, chatInTurns, members } from './chat.js'
import { now, typical } from './measure.js'
import { count } from './report.js'

export const SUBJECTS = ['cero', 'autopass', 'jazz']

/** Between two writes whose latency is measured, so that each finds the peers idle. */
const PAUSE = 30
/** A merge that takes longer is given up, and its figure is then a lower bound. */
const PATIENCE = 60_000

async function pair(lab, subject) {
  const [alice, bob] = await Promise.all([lab.peer(subject), lab.peer(subject)])
  await alice.call('create')
  const pairing = await bob.call('joinAndRead', await alice.call('invite'), 0)
  return { alice, bob, pairing }
}

async function tripsOf(alice, bob, from, times) {
  const trips = []
  for (let n = from; n < from + times; n++) {
    await sleep(PAUSE)
    await bob.call('watch', n)
    const [start, seen] = await Promise.all([alice.call('writeOne', n), bob.call('seen')])
    trips.push({ ...seen, value: seen.end - start })
  }
  return typical(trips)
}

export const COMPARISONS = {
  chat: {
    runs: 3,
    once: 'autopass',
    async run(lab, subject) {
      const messages = lab.size(10_000)
      const { peers } = await members(lab, subject)
      // With all writing at once, Autopass had not merged them after ten minutes.
      await (subject === 'autopass' ? chatInTurns : chat)(peers, messages)
      await Promise.all(peers.slice(1).map((peer) => peer.stop()))
      const dave = await lab.peer(subject)
      return { join: await dave.call('joinAndRead', await peers[0].call('invite'), messages) }
    },
    rows: (lab) => [
      {
        figure: 'join',
        work: `A newcomer joins and reads ${count(lab.size(10_000))} messages, written one at a time`,
        must: { autopass: 4 }
      }
    ]
  },

  writes: {
    runs: 3,
    async run(lab, subject) {
      const [few, many] = [lab.size(1000), lab.size(10_000)]
      const [alice, bob] = await Promise.all([lab.peer(subject), lab.peer(subject)])
      await alice.call('create')
      const each = await alice.call('writeEach', 0, few)
      const burst = await alice.call('writeAll', few, many)
      await alice.call('check', few + many)
      const join = await bob.call('joinAndRead', await alice.call('invite'), few + many)
      return { each, burst, join }
    },
    rows: (lab) => [
      {
        figure: 'each',
        work: `${count(lab.size(1000))} writes, each awaited`,
        must: { autopass: 10, jazz: 0.8 }
      },
      {
        figure: 'burst',
        work: `${count(lab.size(10_000))} writes at once`,
        must: { autopass: 3, jazz: 1.5 }
      },
      {
        figure: 'join',
        work: `A newcomer joins and reads ${count(lab.size(11_000))} rows`,
        must: { autopass: 6 }
      }
    ]
  },

  peers: {
    runs: 3,
    async run(lab, subject) {
      const { alice, bob, pairing } = await pair(lab, subject)
      const [trips, earlier] = [lab.size(50), 400]
      const latency = await tripsOf(alice, bob, 0, trips)
      await alice.call('writeSlowly', trips, earlier - trips)
      await bob.call('read', earlier, [earlier - 1])
      return { latency, later: await tripsOf(alice, bob, earlier, trips), pairing }
    },
    rows: () => [
      { figure: 'latency', work: 'One write, until a peer reads it', must: { autopass: 2 } },
      { figure: 'later', work: 'The same after 400 writes', must: { autopass: 2 } },
      { figure: 'pairing', work: 'Pairing into an empty room', must: { autopass: 1 } }
    ]
  },

  start: {
    runs: 5,
    async run(lab, subject) {
      const peer = await lab.peer(subject, { open: false })
      const opening = await peer.call('timeOpening')
      return { start: { ...opening, value: peer.loading.value + opening.value }, opening }
    },
    rows: () => [{ figure: 'start', work: 'Loading the library and making a store', must: {} }]
  },

  merge: {
    runs: 3,
    // It takes as long as all other comparisons together.
    once: 'autopass',
    async run(lab, subject) {
      const each = lab.size(1500)
      const { alice, bob } = await pair(lab, subject)
      const both = (task, ...args) => Promise.all([alice, bob].map((p) => p.call(task, ...args)))
      // One row goes across first, so that each side is known to have the other as a writer.
      await bob.call('writeEach', 0, 1)
      await both('read', 1, [0])
      await both('offline')
      await Promise.all([alice.call('writeEach', 1, each), bob.call('writeEach', 1 + each, each)])
      await alice.call('online')
      const start = now()
      const merged = Promise.all([bob.call('online'), both('read', 1 + 2 * each, [each, 2 * each])])
      const done = await Promise.race([merged, sleep(PATIENCE, null, { ref: false })])
      if (!done) {
        assert.notEqual(subject, 'cero', 'Cero has not merged in time')
        return { merge: { value: PATIENCE, unfinished: true } }
      }
      const [, read] = done
      const last = read[0].end > read[1].end ? read[0] : read[1]
      return { merge: { ...last, value: last.end - start } }
    },
    rows: (lab) => [
      {
        figure: 'merge',
        work: `Two peers merge ${count(lab.size(1500))} offline writes each`,
        must: { autopass: 5 }
      }
    ]
  }
}
