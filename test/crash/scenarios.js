// What must hold after a kill. The numbers given to `random` are milliseconds, and span the work.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { until } from '../helpers/index.js'
import { bytesOf } from './app.js'
import { converge, cutPower, JOIN } from './checks.js'
import { closingScenarios } from './closing-scenarios.js'
import { upkeepScenarios } from './upkeep-scenarios.js'

export const STAGES = ['searching', 'connected', 'admitted', 'syncing']

const writerOf = (room) => room.space.access.writer

/** Alice's room with Bob in it. Alice has closed, and her directory is the victim's. */
async function prepared({ peer, dir, net }, guests = 1) {
  const alice = await peer(dir)
  const room = await alice.rooms.create({ name: 'Plans' })
  const { invite } = await room.invites.create({ uses: guests })
  const others = []
  while (others.length < guests) others.push(await (await peer()).rooms.pair(invite, JOIN))
  await net.settle()
  await alice.close()
  return { roomId: room.id, writer: writerOf(room), others }
}

async function killed(world, task, options, event, span) {
  const victim = world.victim(task, options)
  await victim.until(event)
  await victim.kill(world.random(span))
  return victim
}

/** Exactly at `stage` if one is given, else some time after a random one. */
function killedJoining(world, task, invite, stage) {
  if (stage) return killed(world, task, { invite, dieAt: stage }, stage, 0)
  return killed(world, task, { invite }, STAGES[world.random(STAGES.length)], 120)
}

/** Kills a host while `join` runs. The join then ends, or is cancelled. */
async function killHost(world, options, stage, join) {
  const at = stage ?? STAGES[1 + world.random(STAGES.length - 1)]
  const victim = world.victim('host', { ...options, dieAt: stage })
  await victim.until('working')
  const abort = new AbortController()
  let reached
  const there = new Promise((resolve) => (reached = resolve))
  const onProgress = (progress) => progress.stage === at && reached()
  const joining = join({ ...JOIN, signal: abort.signal, onProgress }).then(
    () => true,
    (error) => (assert.equal(error.code, 'PAIRING_CANCELLED', error.stack), false)
  )
  await Promise.race([at === 'asked' ? victim.until(at) : there, joining])
  await victim.kill(stage ? 0 : world.random(80))
  abort.abort()
  return joining
}

export const scenarios = {
  ...closingScenarios,
  ...upkeepScenarios,

  /** Three kills in mid-burst on one directory, while a connected peer writes too. */
  async writes(world) {
    const { roomId, writer, others } = await prepared(world)
    const promised = []
    for (let kill = 0; kill < 3; kill++) {
      const victim = world.victim('write', { roomId })
      await victim.until('note')
      let dead = false
      const killing = victim.kill(world.random(1300)).finally(() => (dead = true))
      for (let i = 0; i < 20; i++) {
        if (dead) break
        await others[0].dispatch('note', { id: `bob-${kill}-${i}` })
        promised.push(`bob-${kill}-${i}`)
      }
      await killing
      promised.push(...victim.said('note'))
    }
    const room = await (await world.peer(world.dir)).rooms.open(roomId)
    assert.equal(writerOf(room), writer, 'A kill was taken for a copy')
    await converge([room, ...others], promised)
  },

  /** What was not flushed is cut off RocksDB's log, though the peer may hold it. */
  async powerCut(world, { offline }) {
    const { roomId, writer, others } = await prepared(world)
    const victim = await killed(world, 'write', { roomId, offline }, 'note', 1500)
    const safe = cutPower(victim, world.dir)

    // It writes before it can hear from the peer what it has lost.
    const next = await killed(
      world,
      'write',
      { roomId, rebooted: true, offline: true },
      'note',
      300
    )
    const room = await (await world.peer(world.dir)).rooms.open(roomId)
    if (offline) assert.equal(writerOf(room), writer, 'No peer had what was lost')
    const promised = [...safe, ...next.events].filter(({ event }) => event === 'note')
    await converge(
      [room, ...others],
      promised.map(({ value }) => value)
    )
  },

  async start(world) {
    const victim = await killed(world, 'start', {}, 'opening', 250)
    const cero = await world.peer(world.dir)
    const now = { id: cero.id, deviceId: cero.deviceId, phrase: cero.seed.get() }
    for (const promised of victim.said('identity')) assert.deepEqual(now, promised)
    assert.equal(await cero.devices.count(), 1)
    await converge([await cero.rooms.create()])
  },

  async create(world) {
    const victim = await killed(world, 'create', {}, 'working', 400)
    const cero = await world.peer(world.dir)
    const listed = (await cero.rooms.list()).map(({ id }) => id)
    for (const id of victim.said('room')) assert.ok(listed.includes(id), 'A room was lost')
    for (const id of listed) {
      const room = await cero.rooms.open(id)
      assert.equal((await room.members.get(cero.id)).role, 'owner')
      await converge([room])
    }
  },

  async joiner(world, { stage }) {
    const room = await (await world.peer()).rooms.create()
    await room.dispatch('note', { id: 'before' })
    const { invite } = await room.invites.create()
    const victim = await killedJoining(world, 'join', invite, stage)
    const bob = await world.peer(world.dir)
    if (victim.said('joined').length > 0) assert.equal(await bob.rooms.count(), 1)
    await converge([room, await bob.rooms.pair(invite, JOIN)], ['before'])
    assert.deepEqual([await room.members.count(), await bob.rooms.count()], [2, 1])
  },

  /** With every member away, so that the joiner alone answers, and spends, the invite. */
  async openJoiner(world, { stage }) {
    const mirrors = [(await world.net.mirror()).key]
    const alice = await world.peer(undefined, { mirrors })
    const first = await alice.rooms.create()
    await first.dispatch('note', { id: 'before' })
    const { invite } = await first.invites.create({ open: true })
    await alice.sync.flushed(JOIN)
    await alice.close()
    await killedJoining(world, 'joinOpenly', invite, stage)
    const bob = await world.peer(world.dir)
    const bobs = await bob.rooms.pair(invite, JOIN)
    assert.ok(await bobs.collection('notes').get('before'))
    const room = await (await world.peer(alice.dir, { mirrors })).rooms.open(first.id)
    await converge([room, bobs], ['before'])
    assert.deepEqual([await room.members.count(), await bob.rooms.count()], [2, 1])
    assert.equal(room.space.access.roster.standIns.size, 0, 'The invite can still read')
  },

  async host(world, { stage }) {
    const [alice, bob] = [await world.peer(world.dir), await world.peer()]
    const { id: roomId, invites } = await alice.rooms.create()
    const { invite } = await invites.create()
    await alice.close()
    await killHost(world, { roomId }, stage, (options) => bob.rooms.pair(invite, options))
    const room = await (await world.peer(world.dir)).rooms.open(roomId)
    await converge([room, await bob.rooms.pair(invite, JOIN)])
    assert.deepEqual([await room.members.count(), await bob.rooms.count()], [2, 1])
  },

  async device(world, { stage }) {
    const laptop = await world.peer()
    const room = await laptop.rooms.create()
    const { invite } = await laptop.invites.create()
    const victim = await killedJoining(world, 'pair', invite, stage)
    const phone = await world.peer(world.dir)
    if (victim.said('paired').length > 0) assert.equal(phone.id, laptop.id)
    if (phone.id !== laptop.id) await phone.pair(invite, JOIN)
    await converge([room, await phone.rooms.open(room.id)])
    assert.equal(await laptop.devices.count(), 2)
    const phrases = fs.readdirSync(`${world.dir}/store/db`).filter((name) => /PHRASE/.test(name))
    assert.deepEqual(phrases, [], 'The phrase of the replaced identity is still on the disk')
  },

  async deviceHost(world, { stage }) {
    const [first, phone] = [await world.peer(world.dir), await world.peer()]
    const { id: roomId } = await first.rooms.create()
    const { invite } = await first.invites.create()
    await first.close()
    await killHost(world, {}, stage, (options) => phone.pair(invite, options))
    const laptop = await world.peer(world.dir)
    if (phone.id !== laptop.id) await phone.pair(invite, JOIN)
    await converge([await laptop.rooms.open(roomId), await phone.rooms.open(roomId)])
    assert.equal(await laptop.devices.count(), 2)
  },

  /** The second rotation is that of a removal. */
  async rotation(world) {
    const { roomId, others } = await prepared(world, 2)
    const [bobs, carols] = others
    const options = { roomId, members: [carols.identity.id] }
    const victim = await killed(world, 'rotate', options, 'working', 200)
    const room = await (await world.peer(world.dir)).rooms.open(roomId)
    await converge([room, bobs], victim.said('note'))
    const out = (await room.members.get(carols.identity.id)) === null
    if (victim.said('removed').length > 0) assert.ok(out, 'The removal was lost')
    // An honest device that is out fetches nothing, and would show nothing of the key.
    carols.space.replication.demand()
    const caughtUp = () => carols.space.log.length >= room.space.log.length
    await until(() => caughtUp() && carols.space.isIdle, 'Carol to hold it all', JOIN.timeout)
    assert.equal((await carols.collection('notes').get('last-0')) === null, out)
  },

  async files(world) {
    const { roomId, others } = await prepared(world)
    const victim = await killed(world, 'save', { roomId }, 'working', 400)
    const room = await (await world.peer(world.dir)).rooms.open(roomId)
    await room.files.save(bytesOf('after'), { name: 'after' })
    await converge([room, ...others])
    const files = await others[0].files.list({ all: true })
    const listed = files.map(({ id }) => id)
    for (const id of victim.said('file')) assert.ok(listed.includes(id), 'A file was lost')
    for (const file of files) {
      assert.ok(bytesOf(file.name).equals(await others[0].files.get(file)), 'A file is damaged')
    }
  },

  /** Either the room is still listed and whole, or an invite brings it back whole. */
  async purge(world) {
    const { roomId, others } = await prepared(world)
    await others[0].dispatch('note', { id: 'before' })
    const { invite } = await others[0].invites.create()
    await killed(world, 'purge', { roomId }, 'working', 80)
    const room = await (await world.peer(world.dir)).rooms.pair(invite, JOIN)
    await converge([room, ...others], ['before'])
  },

  /** The kill comes while a copy is taking its fresh writers. */
  async copy(world) {
    const { roomId, writer, others } = await prepared(world)
    const dir = `${world.dir}-copy`
    fs.cpSync(world.dir, dir, { recursive: true })
    const victim = await killed(world, 'write', { roomId, dir }, 'opening', 400)
    const copy = await (await world.peer(dir)).rooms.open(roomId)
    const original = await (await world.peer(world.dir)).rooms.open(roomId)
    assert.notEqual(writerOf(copy), writer)
    await converge([copy, original, ...others], victim.said('note'))
  }
}
