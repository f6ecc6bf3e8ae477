// Kills at the steps of a compaction, and of a change of chains after a takeover.
import assert from 'node:assert/strict'
import { until } from '../helpers/index.js'
import { contentsOf } from '../helpers/storage.js'
import { converge, JOIN } from './checks.js'
import { crash } from './harness.js'

const DELETED = 'a value that was deleted'
const ADOPTING = ['snapshot adopted', 'rows left', 'rows loaded', 'core erased', 'scrubbed']

export const UPKEEP_STEPS = {
  compactor: ['first marked', 'first switched', 'later marked', 'later archived', ...ADOPTING],
  adopter: ADOPTING,
  /** It takes over alone, and then meets the voter, who has closed that volume too. */
  successor: ['first archived', 'first committed', 'rewound', 'first switched']
}

/** Alice's room with Bob, one of whom has the victim's directory. Both are closed again. */
async function prepare(world, victim, role) {
  const peers = [await world.peer(victim === 0 ? world.dir : undefined)]
  peers.push(await world.peer(victim === 1 ? world.dir : undefined))
  const room = await peers[0].rooms.create()
  await peers[1].rooms.pair((await room.invites.create({ role })).invite, JOIN)
  await room.settings.set('gone', DELETED)
  await room.dispatch('note', { id: 'before' })
  await room.settings.delete('gone')
  await world.net.settle()
  await Promise.all(peers.map((peer) => peer.close()))
  return { roomId: room.id, dirs: peers.map(({ dir }) => dir) }
}

/** Each run takes up what the last one left. Gives the notes that were promised. */
async function killAt(world, steps, task, options) {
  const promised = ['before']
  for (const dieAt of steps) {
    const victim = world.victim(task, { ...options, dieAt })
    await victim.until(dieAt)
    await victim.kill()
    promised.push(...victim.said('note'))
  }
  return promised
}

async function openAll(world, { dirs, roomId }) {
  const rooms = []
  for (const dir of dirs) rooms.push(await (await world.peer(dir)).rooms.open(roomId))
  return rooms
}

async function checkErased(rooms, { dirs }) {
  const isDone = ({ space }) => space.log.snapshot !== null && space.isIdle
  await until(() => rooms.every(isDone), 'the erasure', JOIN.timeout)
  for (const dir of dirs) assert.ok(!contentsOf(dir).some((data) => data.includes(DELETED)))
}

const stepsOf = (world, name, { steps }) =>
  steps ?? [UPKEEP_STEPS[name][world.random(UPKEEP_STEPS[name].length)]]

export const upkeepScenarios = {
  async compactor(world, options) {
    const scene = await prepare(world, 0)
    const steps = stepsOf(world, 'compactor', options)
    const promised = await killAt(world, steps, 'compact', { roomId: scene.roomId, offline: true })
    const rooms = await openAll(world, scene)
    await converge(rooms, promised)
    if (!ADOPTING.includes(steps.at(-1))) await rooms[0].compact()
    await checkErased(rooms, scene)
  },

  async adopter(world, options) {
    const scene = await prepare(world, 1)
    const [room] = await openAll(world, { ...scene, dirs: [scene.dirs[0]] })
    const { roomId } = scene
    const promised = await killAt(world, ['note'], 'fill', { roomId, offline: true })
    await room.compact()
    await killAt(world, stepsOf(world, 'adopter', options), 'assist', { roomId })
    const rooms = [room, ...(await openAll(world, { roomId, dirs: [world.dir] }))]
    await converge(rooms, promised)
    await checkErased(rooms, scene)
  },

  async successor(world, options) {
    const scene = await prepare(world, 1, 'admin')
    const { roomId, dirs } = scene
    const steps = stepsOf(world, 'successor', options)
    const isAlone = (step) => /archived|committed/.test(step)
    const alone = steps.some(isAlone) ? steps.filter(isAlone) : ['first committed']
    const promised = [
      ...(await killAt(world, ['first committed'], 'fill', {
        roomId,
        dir: dirs[0],
        offline: true
      })),
      ...(await killAt(world, alone, 'fill', { roomId, offline: true, takesOver: true }))
    ]
    const [room] = await openAll(world, { roomId, dirs: [dirs[0]] })
    await killAt(
      world,
      steps.filter((step) => !isAlone(step)),
      'assist',
      { roomId }
    )
    const rooms = [room, ...(await openAll(world, { roomId, dirs: [world.dir] }))]
    await converge(rooms, promised)
    const chainOf = ({ space }) => String(space.log.volumes.closed.digest)
    await until(() => chainOf(rooms[0]) === chainOf(rooms[1]), 'one chain', JOIN.timeout)
  }
}

/** Throws unless every promise outlasts a kill at each step of that part. */
export const holdsAtEachStep = (name) =>
  crash(upkeepScenarios[name], 1, { steps: UPKEEP_STEPS[name] })
