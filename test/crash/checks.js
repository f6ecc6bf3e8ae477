// What the scenarios share.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { until } from '../helpers/index.js'

export const JOIN = { timeout: 90_000 }

/** Each room can write, all agree, no note counts twice, and none of `promised` is missing. */
export async function converge(rooms, promised = []) {
  const last = rooms.map((_, i) => `last-${i}`)
  await Promise.all(rooms.map((room, i) => room.dispatch('note', { id: last[i] })))
  // Not `settle`, which would wait for the connections to the dead to time out.
  for (const room of rooms) {
    for (const id of last) await until(() => room.collection('notes').get(id), id, JOIN.timeout)
    await until(
      () => room.space.projection.outbox.previews.length === 0,
      'their nodes',
      JOIN.timeout
    )
  }
  const [notes, ...others] = await Promise.all(rooms.map((room) => room.collection('notes').list()))
  for (const other of others) assert.deepEqual(other, notes)
  const present = new Set(notes.map(({ id }) => id))
  const lost = [...promised, ...last].filter((id) => !present.has(id))
  const repeated = notes.filter(({ times }) => times !== 1)
  assert.deepEqual({ lost, repeated }, { lost: [], repeated: [] })
}

/** Cuts off RocksDB's log what a dead victim had not flushed. Gives the events from before that. */
export function cutPower(victim, dir) {
  const { ino, size } = victim.said('flushed').at(-1)
  const db = `${dir}/store/db`
  const logs = fs.readdirSync(db).filter((name) => name.endsWith('.log'))
  assert.deepEqual(
    logs.map((name) => fs.statSync(`${db}/${name}`).ino),
    [ino]
  )
  fs.truncateSync(`${db}/${logs[0]}`, size)
  const events = victim.events.map(({ event }) => event)
  return victim.events.slice(0, events.lastIndexOf('flushing', events.lastIndexOf('flushed')))
}
