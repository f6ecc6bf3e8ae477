import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import test from 'brittle'
import { Cero } from 'cero'
import { failure } from '../helpers/index.js'
import { OFFLINE, testnet } from '../helpers/storage.js'

const disk = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-disk-'))
const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=500m', 'tmpfs', disk]).status === 0
process.on('exit', () => {
  if (mounted) spawnSync('umount', ['--lazy', disk])
  fs.rmdirSync(disk)
})

const why = mounted ? '' : ' (no tmpfs can be mounted here)'
const onDisk = (name, fn) =>
  test(name + why, { skip: !mounted, timeout: 240_000 }, (t) => {
    const dir = path.join(disk, 'app')
    t.teardown(() => fs.rmSync(dir, { recursive: true, force: true }), { order: 1 })
    return fn(t, dir)
  })

/** Takes all of the free space. Gives what frees it. */
function fill() {
  const file = path.join(disk, 'ballast')
  const fd = fs.openSync(file, 'w')
  const chunk = Buffer.alloc(1024 * 1024)
  try {
    for (;;) fs.writeSync(fd, chunk)
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error
  }
  fs.closeSync(fd)
  return () => fs.unlinkSync(file)
}

const isDiskFull = ({ code, details }) => code === 'LIMIT_EXCEEDED' && details.limit === 'disk'

onDisk(
  'writes fail by name on a full disk, and all that resolved is there later',
  async (t, dir) => {
    const net = await testnet(t)
    const [alice, bob] = [await net.peer(null, { dir }), await net.peer()]
    const errors = []
    alice.on('error', (error) => errors.push(error))
    const room = await alice.rooms.create()
    const bobs = await bob.rooms.pair((await room.invites.create()).invite)
    const free = fill()

    // RocksDB has taken room for its log in advance, so this goes on for a while.
    let resolved = 0
    const error = await failure(async () => {
      for (;;) {
        await room.settings.set('noise', randomBytes(300_000).toString('hex'))
        await room.incCounter('n')
        resolved++
      }
    })
    t.ok(isDiskFull(error), error.message)
    await bobs.settings.set('meanwhile', true)
    // RocksDB may free a little by itself, so these are not bound to fail.
    const more = await Promise.allSettled([
      room.settings.set('more', 1),
      room.files.save(Buffer.alloc(100_000)),
      alice.rooms.create(),
      alice.settings.set('theme', 'dark')
    ])
    errors.push(...more.flatMap(({ reason }) => reason ?? []))
    t.is(await room.getCounter('n'), resolved, 'reads go on')
    await alice.close()
    t.alike(
      errors.filter((each) => !isDiskFull(each)).map(({ stack }) => stack),
      []
    )

    free()
    const again = await (await net.peer(null, { dir })).rooms.open(room.id)
    t.is(await again.incCounter('n'), resolved + 1)
    await net.settle()
    t.is(await bobs.getCounter('n'), resolved + 1)
    t.is(await again.settings.get('meanwhile'), true)
  }
)

onDisk('a start on a full disk fails by name, and works once there is room', async (t, dir) => {
  let id = null
  for (const start of ['first', 'later']) {
    const free = fill()
    const error = await failure(new Cero(dir, null, OFFLINE).ready())
    t.ok(isDiskFull(error), `the ${start} start: ${error.message}`)
    free()

    const cero = new Cero(dir, null, OFFLINE)
    await cero.ready()
    t.is(await cero.identity.incCounter('starts'), id ? 2 : 1)
    t.is(cero.id, (id ??= cero.id))
    await cero.close()
  }
})
