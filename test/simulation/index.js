// One random history on real peers, and what has to hold when the network has healed.
import assert from 'node:assert/strict'
import { toId } from '../../dist/lib/base/bytes.js'
import { nameOf } from '../../dist/lib/membership/entry.js'
import { OVERDUE } from '../../dist/lib/space/volumes/closing/closer.js'
import { CLOSE_AT, TAKE_OVER_AT } from '../../dist/lib/space/volumes/rules/due.js'
import { describeSpace } from '../helpers/describe-space.js'
import { contentsOf } from '../helpers/storage.js'
import { Wires } from '../helpers/wires.js'
import { describeLedger } from './describe-ledger.js'
import { historyOf } from './history.js'
import { isInside, isOpen } from './inside.js'
import { openAwaits } from './open-awaits.js'
import { checkPeople } from './people.js'
import { checkSecrecy } from './secrecy.js'
import {
  checkErasure,
  endEmbargoes,
  recallKeyHolders,
  recallUnaware,
  recallUnheardLeaver
} from './upkeep.js'
import { World, WRITTEN } from './world.js'

const DEADLINE = 240_000

/** For every space in this process. With `eager`, a split is enough for a takeover. */
export function useSmallVolumes(eager = true) {
  Object.assign(CLOSE_AT, { first: 20, writes: 20 })
  Object.assign(TAKE_OVER_AT, eager ? { size: 1.25, unconfirmed: 1 } : { unconfirmed: 3 })
  OVERDUE.takeover = 50
}

/** Throws, with the steps in the message, if anything does not hold. */
export async function simulate(seed, history = historyOf(seed)) {
  const world = new World()
  const faults = []
  const attempt = (what, task) =>
    inTime(what, task).catch(async (error) => faults.push(await report(error, world, history)))

  await attempt('the history', async () => {
    world.wires = await Wires.create({ mirror: history.mirror })
    await world.play(history)
    await check(world)
    const { closed } =
      (world.devices.find(isInside) ?? world.devices[0]).room?.space.log.volumes ?? {}
    world.closings = closed?.count ?? 0
    world.takeovers = closed?.closings().filter(({ terms }) => terms.takeover).length ?? 0
  })
  await attempt('the peers to close', async () => world.wires?.destroy())
  if (faults.length > 0) throw new Error(`Seed ${seed}: ${faults.join('\nAnd then: ')}`)
  return world
}

async function inTime(what, task) {
  let timer
  const hung = new Promise((_, reject) => {
    const message = `Gave up after ${DEADLINE} ms of waiting for ${what}`
    timer = setTimeout(() => reject(new Error(message)), DEADLINE)
  })
  await Promise.race([task(), hung]).finally(() => clearTimeout(timer))
}

async function report(error, world, { mirror }) {
  const { wires, trace, devices } = world
  const informed = bestInformed(world)
  const lines = [
    error.stack,
    mirror ? 'with a mirror' : 'with no mirror',
    ...trace,
    ...devices.map(describe),
    informed
      ? `The ledger of ${informed.name}:\n${describeLedger(world, informed.room.space.log.ledger)}`
      : '',
    ...(wires?.errors ?? []).map((one) => (one.cause ?? one).stack),
    ...(wires?.drops ?? [])
  ]
  if (error.message.startsWith('Gave up'))
    lines.push('Calls that wait, in all histories of this process:', ...(await openAwaits()))
  return lines.join('\n  ')
}

async function check(world) {
  const { wires, devices } = world
  await wires.heal()
  await world.sync()
  await world.reopen()
  await wires.confirm()
  await recallUnaware(world)
  await recallUnheardLeaver(world)
  await recallKeyHolders(world)
  await endEmbargoes(world)
  const last = await writeLast(world)

  const inside = devices.filter(isInside)
  await checkNobodyIsLost(world, inside)
  for (const { cero } of devices) checkEpoch(cero.identity.space)
  await checkPurges(world)
  if (inside.length === 0) return assert.equal(wires.errors.length, 0, 'background errors')

  const states = await Promise.all(inside.map(stateOf))
  const [state] = states
  for (const [i, device] of inside.entries()) {
    assert.deepEqual(states[i], state, `${device.name} has other rows`)
    assert.ok(device.room.space.access.able, `${device.name} is in, and cannot write`)
    checkEpoch(device.room.space)
  }
  checkErasure(world, inside)
  checkOwner(world, state.members)
  const { roster } = inside[0].room.space.access.ledger
  checkWrites(world, new Set(state.rows.map(({ key }) => key)), roster)
  const isOut = ({ cero }) => !roster.members.has(cero.id) || cero.identity.space.access.removed
  await checkSecrecy(world, inside[0], devices.filter(isOut), last)
  if (world.team) await checkPeople(world, inside, last)
  assert.equal(wires.errors.length, 0, 'background errors')
}

/** A write can complete a confirmation, which may reorder the ledger. Then another has to follow. */
async function writeLast(world) {
  for (;;) {
    await world.reopen()
    const writer = world.devices.find((device) => isInside(device) && device.room.writable)
    if (!writer) return null
    const { log } = writer.room.space
    const before = toId(log.controlDigest)
    world.trace.push('the last write')
    const key = await world.write(writer)
    await world.wires.confirm()
    if (toId(log.controlDigest) === before) return key
  }
}

async function stateOf({ room }) {
  const members = (await room.members.list()).map(({ id, role }) => ({ id, role }))
  const { first, volumes } = room.space.log
  const indexers =
    first?.base.linearizer.indexers.map(({ core }) => core.id) ?? volumes.closed.end.voters
  return { members, indexers, chain: toId(volumes.closed.digest), rows: await room.settings.list() }
}

function checkEpoch({ access }) {
  if (access.removed) return
  const { roster } = access.ledger
  assert.ok(access.epoch, 'a device lacks the current key, or that is not safe')
  assert.deepEqual(roster.epoch.holders, roster.recipients(), 'the key has other holders')
}

function bestInformed({ devices }) {
  const lengthOf = ({ room }) => room.space.log.ledger.entries.length
  return devices.filter(isOpen).toSorted((a, b) => lengthOf(b) - lengthOf(a))[0]
}

async function checkNobodyIsLost(world, inside) {
  // A device that is out has not kept up, so with none inside the best informed one speaks.
  const informed = bestInformed(world)
  const roster = (inside[0] ?? informed)?.room.space.access.ledger.roster
  for (const device of world.devices) {
    const { id, identity } = device.cero
    if (!roster?.members.has(id) || identity.space.access.removed || !device.room) continue
    if (world.left.has(id) && !isOpen(device)) continue
    // The last two members have each left, and so neither fetches the other's leave.
    if (inside.length === 0 && hasLeftUnseen(device, informed)) continue
    if (world.unlisted.has(id) && !(await device.cero.rooms.get(world.roomId))) continue
    assert.ok(inside.includes(device), `${device.name} was locked out`)
  }
}

function hasLeftUnseen({ cero, room }, informed) {
  const { entries, facts } = room.space.log.ledger
  const seen = new Set(informed.room.space.log.ledger.entries.map(nameOf))
  const isLeave = ({ writer, steps: [step] }) =>
    step.type === 'remove' &&
    toId(step.member) === cero.id &&
    facts.writers.get(writer).member === cero.id
  return entries.some((entry) => isLeave(entry) && !seen.has(nameOf(entry)))
}

/** Only an invite brings a purged room back. */
async function checkPurges({ devices, rejoined, roomId }) {
  for (const { name, cero, hasPurged } of devices) {
    if (!hasPurged || rejoined.has(cero.id) || (await cero.rooms.get(roomId))) continue
    const isBack = contentsOf(cero.dir).some((data) => data.includes(WRITTEN))
    assert.ok(!isBack, `${name} has purged the room, and has its rows`)
  }
}

function checkOwner({ founder, left }, members) {
  const owners = members.filter(({ role }) => role === 'owner').map(({ id }) => id)
  assert.ok(owners.length > 0, 'the room has no owner')
  assert.ok(left.has(founder) || owners.includes(founder), 'the founder was overthrown')
}

function checkWrites({ writes, rejected, revived, reinstated }, present, { cutoffs }) {
  for (const { key, device, purged } of writes) {
    assert.ok(present.has(key) || !reinstated.has(key), `${key} was reinstated, and is not there`)
    // A purge erases what has not been delivered, and all that a rejection would be told from.
    if (purged && !rejected.has(key)) continue
    if (present.has(key) && rejected.has(key)) {
      // Whoever is out cannot withdraw what their remover had seen, as docs/security.md says.
      assert.ok(cutoffs.get(device.room.space.access.writer), `${key} was rejected, and is there`)
      revived.add(key)
    }
    // A room that was left stays closed after a restart, so nobody listens.
    if (!isOpen(device)) continue
    assert.ok(present.has(key) || rejected.has(key), `${key} was lost, and nobody was told`)
  }
}

function describe({ name, cero, room }) {
  if (!cero.opened || cero.life.aborted) return `${name} ${cero.dir} is not open`
  const home = `${name} ${cero.dir} ${cero.id.slice(0, 4)} ${describeSpace(cero.identity.space)}`
  return `${home}\n    room: ${isOpen({ room }) ? describeSpace(room.space) : 'closed'}`
}
