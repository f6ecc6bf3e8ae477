// Kills at the steps of a closing and of the switch that follows, in each part that a device can play.
import assert from 'node:assert/strict'
import { toHex } from '../../dist/lib/base/bytes.js'
import { closingId, writerOf } from '../../dist/lib/space/volumes/rules/closing.js'
import { until } from '../helpers/index.js'
import { converge, cutPower, JOIN } from './checks.js'
import { crash } from './harness.js'

const PROPOSING = ['marked', 'archived', 'proposed', 'proposal flushed']
const VOTING = ['voted', 'vote flushed']
const SWITCHING = ['format raised', 'committed', 'switched']

/** `roles` are those of the room's members in order, of whom `victim` is killed. */
const PARTS = {
  /** The only voter, who also has a mirror. */
  closer: {
    roles: ['owner', 'member'],
    victim: 0,
    steps: [...PROPOSING, ...VOTING, ...SWITCHING, 'sent', 'carried']
  },
  /** The first of three voters. The third is away, here and below. */
  proposer: {
    roles: ['owner', 'admin', 'admin'],
    victim: 0,
    steps: [...PROPOSING, 'sent', ...VOTING, ...SWITCHING]
  },
  voter: {
    roles: ['owner', 'admin', 'admin'],
    victim: 1,
    steps: ['fetched', ...VOTING, 'sent', ...SWITCHING]
  },
  follower: { roles: ['owner', 'member'], victim: 1, steps: ['fetched', ...SWITCHING] }
}

/** The steps of the `first` closing, or of a `later` one, in the order in which they come. */
export function stepsOf(part, which) {
  const isMissing = (step) => which === 'later' && /^(marked|format raised)$/.test(step)
  return PARTS[part].steps.filter((step) => !isMissing(step)).map((step) => `${which} ${step}`)
}

async function prepare(world, { roles, victim }, mirrors) {
  const peers = []
  for (const i of roles.keys()) {
    peers.push(await world.peer(i === victim ? world.dir : undefined, { mirrors }))
  }
  const room = await peers[0].rooms.create()
  for (const [i, role] of [...roles.entries()].slice(1)) {
    await peers[i].rooms.pair((await room.invites.create({ role })).invite, JOIN)
  }
  await world.net.settle()
  const writer = (await peers[victim].rooms.open(room.id)).space.access.writer
  await Promise.all(peers.map((peer) => peer.close()))
  return { roomId: room.id, writer, dirs: peers.map(({ dir }) => dir) }
}

/** No voter has signed two closings of one volume, counting those that the room has adopted. */
function checkVotes(said, { space }) {
  const adopted = space.log.volumes.closed.closings().flatMap((closing) => {
    const id = toHex(closingId(space.constants.discoveryKey, closing))
    const { volume } = closing.terms
    return closing.votes.map(({ publicKey }) => ({ voter: writerOf(publicKey), volume, id }))
  })
  const chosen = new Map()
  for (const { voter, volume, id } of [...said, ...adopted]) {
    assert.equal(chosen.get(`${voter} ${volume}`) ?? id, id, `Two votes on volume ${volume}`)
    chosen.set(`${voter} ${volume}`, id)
  }
}

/**
 * Kills one directory at each of `steps` in turn, so each run takes up the closing that the last
 * one left. With no `steps` it picks one, and whether the power goes too.
 */
async function killAtSteps(world, name, { steps, powerCut, offline }) {
  const part = PARTS[name]
  if (!steps) {
    const all = [...stepsOf(name, 'first'), ...stepsOf(name, 'later')]
    const chosen = { steps: [all[world.random(all.length)]], powerCut: world.random(3) === 0 }
    return killAtSteps(world, name, chosen)
  }
  const mirrors = name === 'closer' && !offline ? [(await world.net.mirror()).key] : []
  const { roomId, writer, dirs } = await prepare(world, part, mirrors)
  const processes = offline ? [] : [world.victim('assist', { roomId, dir: dirs[1 - part.victim] })]
  const promised = []
  for (const [i, dieAt] of steps.entries()) {
    const options = { roomId, dieAt, offline, mirrors: mirrors.map((key) => toHex(key)) }
    const victim = world.victim('fill', { ...options, rebooted: powerCut && i > 0 })
    await victim.until(dieAt)
    await victim.kill()
    processes.push(victim)
    const events = powerCut ? cutPower(victim, world.dir) : victim.events
    for (const { event, value } of events) if (event === 'note') promised.push(value)
  }
  if (powerCut) {
    // It writes before it can hear from a peer what it has lost.
    const victim = world.victim('fill', { roomId, rebooted: true, offline: true, dieAt: 'note' })
    await victim.until('note')
    processes.push(victim)
    promised.push(...victim.said('note'))
  }
  for (const running of processes) await running.kill()

  const rooms = []
  for (const dir of dirs) rooms.push(await (await world.peer(dir, { mirrors })).rooms.open(roomId))
  const own = rooms[part.victim]
  if (!powerCut || offline) assert.equal(own.space.access.writer, writer, 'The writer changed')
  await converge(rooms, promised)
  // Volumes have their usual size here, so only a closing that was proposed comes to its end.
  if (!powerCut && !/marked|archived/.test(steps.at(-1))) {
    const least = steps.at(-1).startsWith('first') ? 1 : 2
    const isClosed = ({ space }) => space.log.volumes.closed.count >= least
    await until(() => rooms.every(isClosed), 'the closing to end', JOIN.timeout)
  }
  await world.net.settle()
  checkVotes(
    processes.flatMap((one) => one.said('vote')),
    own
  )
}

export const closingScenarios = Object.fromEntries(
  Object.keys(PARTS).map((name) => [name, (world, options) => killAtSteps(world, name, options)])
)

/** Throws unless every promise outlasts a kill of that part at each of `steps`. */
export const holdsAt = (part, steps, options) =>
  crash(closingScenarios[part], 1, { ...options, steps })
