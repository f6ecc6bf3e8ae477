// Writes to a room and ends without `close()`, or only starts. Prints the room's writer.
import fs from 'node:fs'
import os from 'node:os'
import { Cero } from 'cero'
import { until } from '../helpers/index.js'

const { dir, bootstrap, roomId, end, online, rebooted, clock, user } = JSON.parse(process.argv[2])

if (rebooted) os.uptime = () => process.uptime()
if (clock) {
  const { now } = Date
  Date.now = () => now() + clock
}
if (user) process.setuid(user)

const cero = new Cero(dir, null, { bootstrap, replicate: online !== undefined })
if (online === 'late') await cero.suspend()
const room = await (roomId ? cero.rooms.open(roomId) : cero.rooms.create())
const db = cero.identity.slot.db

// The append that is held open keeps a checkpoint from ending the danger before the process ends.
await db.appending(async () => {
  if (online === 'late') await cero.resume()
  if (online) await room.sync.waitFor('synchronized')
  await room.incCounter('n')
  await until(() => room.sync.status().pending === 0)
  fs.writeSync(1, room.space.access.writer)
  if (end === 'exit') process.exit(0)
  if (end === 'throw') await new Promise(() => setTimeout(() => JSON.parse('{')))
  if (end === 'kill') process.kill(process.pid, 'SIGKILL')
})
await cero.close()
