// Rooms that have lost their voter, and rooms that have been compacted.
import assert from 'node:assert/strict'
import { chat, members } from './chat.js'
import { count } from './report.js'
import { CERO, megabytesIn, newcomer, repeat, restart } from './scenes.js'

const ROWS = 1000
/** The longest that volume 0 gets with no voter, the longest that a later one does, and a long room. */
const LENGTHS = [105, 2350, 10_000]

/** Alice's room, whose maker is `lost` and recovered from the phrase, or is healthy. */
async function roomOf(lab, kind) {
  const { id, peers } = await members(lab, CERO)
  if (kind === 'healthy') return { id, peers }
  const phone = await lab.peer(CERO)
  await phone.call('recoverAndRead', await peers[0].call('phrase'), id, 0)
  await peers[0].stop()
  return { id, peers: [phone, ...peers.slice(1)] }
}

const compacted = (operations) => ({
  runs: 1,
  cases: () => ['new', 'compacted'],
  async run(lab, kind) {
    const [alice, rows] = [await lab.peer(CERO), lab.size(ROWS)]
    await alice.call('create')
    if (kind === 'new') await alice.call('writeAll', 0, rows)
    else await alice.call('churn', lab.size(operations), rows)
    const compact = kind === 'new' ? { value: 0 } : await alice.call('compact')
    const join = await repeat(7, () => newcomer(lab, alice, rows))
    await alice.close()
    return { join, compact, disk: { value: megabytesIn(alice.dir) } }
  },
  rows: (lab) => [
    {
      figure: 'join',
      work: `${count(lab.size(ROWS))} rows, new → compacted after ${count(lab.size(operations))} operations: join`,
      unit: 'ms',
      ratio: 1.5
    }
  ]
})

export const UPKEEP = {
  takeover: {
    runs: 1,
    cases: () => ['healthy', 'lost'],
    async run(lab, kind) {
      let { id, peers } = await roomOf(lab, kind)
      const figures = {}
      let written = 0
      for (const [i, length] of LENGTHS.map((n) => lab.size(n)).entries()) {
        await chat(peers, length, written)
        written = length
        const { dir } = peers[0]
        await peers[0].close()
        figures[`start ${i}`] = await repeat(5, () => restart(lab, dir, 'startAndWrite', id))
        peers = [await lab.peer(CERO, { dir }), ...peers.slice(1)]
        await peers[0].call('enter', id)
      }
      await Promise.all(peers.slice(1).map((peer) => peer.close()))
      assert.equal((await peers[0].call('takeovers')) > 0, kind === 'lost', 'whether it took over')
      return { ...figures, join: await repeat(3, () => newcomer(lab, peers[0], written)) }
    },
    rows: (lab) =>
      [
        ...LENGTHS.map((length, i) => ({
          figure: `start ${i}`,
          work: `start at ${count(lab.size(length))} messages`,
          ratio: 2
        })),
        { figure: 'join', work: `join at ${count(lab.size(LENGTHS.at(-1)))}`, ratio: 1.5 }
      ].map((row) => ({ ...row, unit: 'ms', work: `Healthy → the voter is lost: ${row.work}` }))
  },
  compacted: compacted(10_000),
  'compacted-years': compacted(100_000)
}
