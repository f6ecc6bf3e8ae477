// The process that gets killed. It prints one line for each thing that the library has promised.
import fs from 'node:fs'
import os from 'node:os'
import { Cero } from 'cero'
import { SpaceEngine } from '../../dist/lib/space/space-engine.js'
import { bytesOf, handlers, spec } from './app.js'
import { isFull, watchClosings } from './closing-steps.js'

const given = JSON.parse(process.argv[2])
const { task, dir, bootstrap, roomId, invite, members, label, dieAt, rebooted, offline } = given

function say(event, value) {
  fs.writeSync(1, `${JSON.stringify({ event, value })}\n`)
  if (event === dieAt) process.kill(process.pid, 'SIGKILL')
}

// A power cut keeps just this much of RocksDB's log, and the system starts again.
const { fsync } = fs
fs.fsync = (fd, done) => {
  const { ino, size } = fs.fstatSync(fd)
  say('flushing')
  fsync(fd, (error) => (say('flushed', { ino, size }), done(error)))
}
if (rebooted) os.uptime = () => process.uptime()

if (['fill', 'assist', 'compact'].includes(task)) watchClosings(say, given)

const onProgress = ({ stage }) => say(stage)

async function note(room, id) {
  await room.dispatch('note', { id })
  say('note', id)
}

const tasks = {
  async start(cero) {
    say('identity', { id: cero.id, deviceId: cero.deviceId, phrase: cero.seed.get() })
  },
  async write(cero, room) {
    for (let round = 0; ; round++) {
      const burst = Array.from({ length: round % 4 === 3 ? 100 : 1 }, (_, i) => i)
      await Promise.all(burst.map((i) => note(room, `${label}-${round}-${i}`)))
    }
  },
  async create(cero) {
    for (let i = 0; ; i++) say('room', (await cero.rooms.create({ name: 'New' })).id)
  },
  async join(cero) {
    say('joined', (await cero.rooms.pair(invite, { onProgress })).id)
  },
  /** Tells of each node that the stand-in appends. */
  async joinOpenly(cero) {
    const { controlUnseated } = SpaceEngine.prototype
    const nodes = ['seat', 'admission', 'departure']
    SpaceEngine.prototype.controlUnseated = async function (build) {
      await controlUnseated.call(this, build)
      if (nodes.length > 0) say(nodes.shift())
    }
    await tasks.join(cero)
  },
  async pair(cero) {
    await cero.pair(invite, { onProgress })
    say('paired')
  },
  async host() {},
  /** Makes volumes close, and goes on writing slowly while one does. */
  async fill(cero, room) {
    for (let i = 0; ; i++) {
      await note(room, `${label}-${i}`)
      await room.space.sender.drain()
      if (isFull(room)) await new Promise((resolve) => setTimeout(resolve, 100))
    }
  },
  /** Only closes and votes. */
  async assist() {},
  async compact(cero, room) {
    await note(room, label)
    await room.compact()
  },
  async rotate(cero, room) {
    for (let i = 0; ; i++) {
      if (i === 1) await room.members.delete(members[0]).then(() => say('removed'))
      else await room.rotate()
      await note(room, `${label}-${i}`)
    }
  },
  async save(cero, room) {
    for (let i = 0; ; i++) {
      const name = `${label}-${i}`
      say('file', (await room.files.save(bytesOf(name), { name })).id)
    }
  },
  async purge(cero) {
    await cero.rooms.delete(roomId, { purge: true })
    say('purged')
  }
}

// The pipe keeps this process alive until it is killed, and ends it if the harness dies first.
process.stdin.on('end', () => process.exit(1)).resume()

say('opening')
const admit = () => (say('asked'), true)
const cero = new Cero(dir, spec, {
  bootstrap,
  handlers,
  admit,
  mirrors: given.mirrors,
  replicate: !offline
})
cero.on('error', (error) => say('error', error.stack))
await cero.ready()
const room = roomId && (await cero.rooms.open(roomId))
const startsAtOnce = offline || ['host', 'fill', 'assist'].includes(task)
if (room && !startsAtOnce) await room.sync.waitFor('synchronized')
say('working')
await tasks[task](cero, room)
