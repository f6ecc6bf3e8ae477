// The steps of long histories that lose a voter or compact a space, and what has to hold after them.
import assert from 'node:assert/strict'
import { contentsOf } from '../helpers/storage.js'
import { recordSnapshot } from './secrecy.js'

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
  lost.push(device)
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

/** What was deleted before the snapshot that a device has adopted is in none of its files. */
export function checkErasure({ deleted }, inside) {
  for (const { name, cero, room } of inside) {
    const id = room.space.log.snapshot?.id
    const { value } = deleted.find(({ snapshot }) => id && Buffer.compare(snapshot, id) === 0) ?? {}
    const isHere = value && contentsOf(cero.dir).some((data) => data.includes(value))
    assert.ok(!isHere, `${name} has what was deleted before the snapshot`)
  }
}
