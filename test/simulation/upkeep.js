// The steps of long histories that lose a voter or compact a space, and what has to hold after them.
import assert from 'node:assert/strict'
import { readMemberships } from '../../dist/lib/identity/memberships.js'
import { LEFT } from '../../dist/lib/identity/settlement.js'
import { nameOf, removes } from '../../dist/lib/membership/entry.js'
import { barredMembers } from '../../dist/lib/membership/epochs/embargo.js'
import { RANK } from '../../dist/lib/membership/roles.js'
import { contentsOf } from '../helpers/storage.js'
import { recordSnapshot } from './secrecy.js'
import { isInside, isOpen } from './inside.js'

const DELETED = 'a deleted value'
/** Why a compaction may be refused to someone who acts on what they know. */
const REASONS = new Set(['not-owner', 'voters-away', 'locked', 'embargo', 'removed'])

/** One device at most, and none whose identity may yet need it to settle a fight. */
export async function lose(world, device, unlinks) {
  const { wires, devices, lost } = world
  const others = devices.filter((one) => one !== device && one.room?.writable)
  const isNeeded = unlinks.some(({ identity }) => identity === device.cero.id)
  if (lost.length > 0 || others.length === 0 || isNeeded) return 'kept'
  devices.splice(devices.indexOf(device), 1)
  const { log, projection } = device.cero.identity.space
  lost.push(
    Object.assign(device, { writer: log.writer, written: log.written + projection.outbox.count })
  )
  await wires.lose(device.cero)
  return 'gone'
}

/** It takes force only as the docs advise: when voters are lost, and with all other devices connected. */
export async function compact(world, device, { home }) {
  const target = home ? device.cero.identity : device.room
  const key = `${DELETED} ${world.trace.length}.`
  if (device.room.writable && !home) {
    await device.room.settings.set('scratch', key)
    await device.room.settings.delete('scratch')
  }
  let reason = await refusalOf(target.compact())
  const isForced = reason === 'voters-away' && world.lost.length > 0
  if (isForced) {
    await world.heal()
    await world.sync()
    reason = target.life.aborted ? 'closed' : await refusalOf(target.compact({ force: true }))
  }
  if (reason) return reason
  if (!home) {
    world.deleted.push({ value: key, snapshot: target.space.log.snapshot.id })
    await recordSnapshot(target.space, world.sealed)
  }
  return `${home ? 'identity' : 'room'}${isForced ? ' by force' : ''}`
}

async function refusalOf(promise) {
  try {
    await promise
    return null
  } catch (error) {
    if (!REASONS.has(error.details?.reason)) throw error
    return error.details.reason
  }
}

/**
 * With voters lost or out, the order may never be final, and then an embargo never ends. The docs
 * advise to invite the member again, and afterwards all rows have to be equal.
 */
export async function endEmbargoes(world) {
  const keysOf = ({ room }) => [...room.space.access.keyring.keys.keys()]
  const rankOf = ({ room }) => RANK[room.space.access.role]
  const done = new Set()
  for (;;) {
    const inside = world.devices.filter(isInside)
    if (inside.length === 0 || !isVoterGone(inside)) return
    const barred = barredMembers(inside[0].room.space.log.ledger)
    const lacksKey = (one) => inside.flatMap(keysOf).some((id) => !keysOf(one).includes(id))
    const guest = inside.find((one) => barred.includes(one.cero.id) && lacksKey(one))
    const [host] = inside
      .filter(({ cero }) => cero.id !== guest?.cero.id)
      .toSorted((a, b) => rankOf(b) - rankOf(a))
    if (!guest || !host) return
    if (!host.room.writable) {
      if (rankOf(guest) < RANK.admin) return
      world.trace.push(`${guest.name} promotes ${host.name}, since a reader cannot invite`)
      await guest.room.members.set(host.cero.id, { role: 'member' })
      await world.wires.settle()
    }
    assert.ok(!done.has(guest.cero.id), `${guest.name} was invited again, and is still barred`)
    done.add(guest.cero.id)
    world.embargoed++
    await world.readmit(guest, host)
    await world.wires.settle()
    await world.reopen()
    await world.wires.confirm()
  }
}

/** Members who have purged the room may be the only ones with a key. An invite brings them back, and the key too. */
export async function recallKeyHolders(world) {
  for (const guest of world.devices.filter(({ hasPurged }) => hasPurged)) {
    const inside = world.devices.filter(isInside)
    const host = inside.find(({ room }) => room.writable)
    if (!host || isOpen(guest) || guest.cero.identity.space.access.removed) continue
    const { facts, roster } = host.room.space.access
    const holder = roster.members.get(guest.cero.id)?.holder
    const isLacking = ([id, { boxes }]) =>
      boxes.has(holder) && !inside.some(({ room }) => room.space.access.epochKeys.has(id))
    if (![...facts.epochs].some(isLacking)) continue
    await inviteBack(world, guest, host, 'for a key')
  }
}

/** A device that joined again may be lost before its identity hears of that. An invite tells the other devices. */
export async function recallUnaware(world) {
  const [lost] = world.lost
  const host = world.devices.find((one) => isInside(one) && one.room.writable)
  const guest = world.devices.find(
    ({ cero }) => cero.id === lost?.cero.id && !cero.identity.space.access.removed
  )
  if (!host?.room.space.access.roster.members.has(guest?.cero.id)) return
  const [row] = await readMemberships(guest.cero.identity.space, world.roomId)
  const isUnheard = (await guest.cero.identity.space.log.lengthTaken(lost.writer)) < lost.written
  if (row?.settled === LEFT && isUnheard) await inviteBack(world, guest, host, 'who was not told')
}

/** A member's leave, and their removal of a device before it, may be lost with the only device that had them. */
export async function recallUnheardLeaver(world) {
  const host = world.devices.find((one) => isInside(one) && one.room.writable)
  const ledger = world.lost[0]?.room?.space.log.ledger
  if (!host || !ledger) return
  const known = new Set(host.room.space.log.ledger.entries.map(nameOf))
  for (const guest of world.devices.filter((one) => one.hasPurged && !isOpen(one))) {
    const { id, identity } = guest.cero
    const isUnheard = (type) =>
      ledger.entries.some(
        (entry) =>
          !known.has(nameOf(entry)) &&
          ledger.facts.writers.get(entry.writer).member === id &&
          entry.steps.some((step) => (type === 'leave' ? removes(step, id) : step.type === type))
      )
    const isListed = host.room.space.access.roster.members.has(id)
    if (isListed && !identity.space.access.removed && isUnheard('leave') && isUnheard('rekey'))
      return inviteBack(world, guest, host, 'whose leave was lost')
  }
}

async function inviteBack(world, guest, host, why) {
  world.trace.push(`${host.name} invites ${guest.name} back, ${why}`)
  await world.inviteBack(guest, host, 'member')
  await world.wires.settle()
  await world.reopen()
  await world.wires.confirm()
}

/** Whether the first volume that is not final has a voter who is not among these devices, or must not sign. */
function isVoterGone(inside) {
  const { first, volumes } = inside[0].room.space.log
  const voters =
    first?.base.linearizer.indexers.map(({ core }) => core.id) ??
    volumes.closed.votersOf(volumes.closed.final)
  const isFirst = volumes.closed.count > 0 && volumes.closed.final === 0
  const signers = inside
    .filter(({ room }) => !isFirst || !room.space.log.ballots.mayHaveRivals)
    .map(({ room }) => room.space.access.writer)
  return voters.some((id) => !signers.includes(id))
}

/** What was deleted before the snapshot that a device has adopted is in none of its files. */
export function checkErasure({ deleted }, inside) {
  for (const { name, cero, room } of inside) {
    const id = room.space.log.snapshot?.id
    const { value } = deleted.find(({ snapshot }) => id && Buffer.compare(snapshot, id) === 0) ?? {}
    const isHere = value && contentsOf(cero.dir).some((data) => data.includes(value))
    assert.ok(!isHere, `${name} has what was deleted before the snapshot`)
  }
}
