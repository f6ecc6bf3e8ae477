// The set-up and the questions that stories about membership share.
import { toId } from '../../dist/lib/base/bytes.js'
import { Keyring } from '../../dist/lib/membership/epochs/keyring.js'
import { signOp } from '../../dist/lib/membership/signatures.js'
import { openBatch } from '../../dist/lib/space/log/blocks.js'
import { until } from './index.js'
import { Wires } from './wires.js'

const PATIENCE = 90_000

export const eventually = (fn, what) => until(fn, what, PATIENCE)

/** Alice makes a room, and lets in one person for each role. Each is `{ cero, id, room }`. */
export async function gather(t, ...roles) {
  t.timeout(3 * PATIENCE)
  const net = await Wires.create()
  t.teardown(async () => {
    await net.destroy()
    if (net.errors.length > 0) throw net.errors[0]
  })
  const cero = await net.peer()
  const people = [{ cero, id: cero.id, room: await cero.rooms.create() }]
  for (const role of roles) people.push(await invite(net, people[0], { role }))
  await agree(...people)
  return [net, ...people]
}

/** Someone new, or `guest`, joins by way of `host`. */
export async function invite(net, host, options, guest) {
  return redeem(net, host, (await host.room.invites.create(options)).invite, guest)
}

export async function redeem(net, host, code, guest) {
  const cero = guest?.cero ?? (await net.peer({ near: host.cero }))
  return { cero, id: cero.id, room: await cero.rooms.pair(code) }
}

/** Another device of `person`: linked, or else given the phrase. */
export async function link(net, person, phrase) {
  const cero = await net.peer({ near: person.cero })
  await (phrase ? cero.recover(phrase) : cero.pair((await person.cero.invites.create()).invite))
  await eventually(() => cero.rooms.get(person.room.id), 'the room to be listed')
  const room = await cero.rooms.open(person.room.id)
  await room.space.seated()
  return { cero, id: cero.id, room }
}

/** Each list of people is one side. Whoever is not named forms one more. */
export const split = (net, ...sides) => net.split(...sides.map((side) => side.map((p) => p.cero)))

/**
 * Waits until these have the same history of the room, and nothing to add to it. Whoever is out
 * fetches it all the same, as a dishonest build would.
 */
export function agree(...people) {
  const stateOf = ({ room: { space } }) =>
    `${toId(space.log.controlDigest)} ${space.log.length} ${space.projection.position.length}`
  const isDone = ({ room: { space } }) =>
    space.isUnlocked &&
    !space.appender.hasWork &&
    space.projection.position.length === space.log.length &&
    space.projection.outbox.count === 0
  const demands = people.map(({ room }) => room.space.replication.demand())
  return eventually(
    () => people.every((person) => isDone(person) && stateOf(person) === stateOf(people[0])),
    'the peers to agree'
  ).finally(() => demands.forEach((end) => end()))
}

export const reads = ({ room }, key) => eventually(() => room.settings.get(key), key)

/** Adds one to the counter `n` that many times, each in a node of its own. */
export async function writeNodes(room, count) {
  for (let i = 0; i < count; i++) {
    await room.incCounter('n')
    await room.space.until(() => room.sync.status().pending === 0, room.life)
  }
}

/** The roles of `people`, as `viewer` has them. Null for whoever is not a member. */
export function rolesOf(viewer, ...people) {
  return Promise.all(
    people.map(async ({ id }) => (await viewer.room.members.get(id))?.role ?? null)
  )
}

/** Whether the current key is sealed to the members and to nobody else, and this device has it. */
export function hasSoundKey({ room }) {
  const { epoch, ledger } = room.space.access
  const [holders, members] = [ledger.roster.epoch.holders, ledger.roster.recipients()]
  return (
    epoch !== null && holders.size === members.size && [...members].every((m) => holders.has(m))
  )
}

/** Every epoch key that `outsider` ever had, or can get out of all that `insider` has recorded. */
export function keysOf({ access }, insider) {
  const keyring = new Keyring(insider.log.ledger)
  for (const [id, key] of access.keyring.keys) keyring.keys.set(id, key)
  keyring.update(access.participant.openers(access.ledger))
  return [...keyring.keys.values()]
}

/** Whether one of those keys opens a batch that holds `text`. */
export async function canOpen(outsider, insider, text) {
  const start = insider.log.snapshot?.batches ?? 0
  const blocks = await insider.log.batches(start, insider.log.length - start)
  return keysOf(outsider, insider).some((key) =>
    blocks.some((block) => openBatch(block, key, insider.constants.discoveryKey)?.includes(text))
  )
}

/** Appends steps that no call has checked. `ops` may change them after they are signed. */
export function forge(space, drafts, ops = (signed) => signed) {
  return space.appender.turn(async () => {
    const at = { writer: space.log.writer, length: space.log.written + 1 }
    const signed = drafts.map((draft) => signOp(space.constants.discoveryKey, at, draft))
    await space.log.append({ type: 'control', time: Date.now(), ops: ops(signed) })
    await space.refresh()
  })
}

/** Waits until `viewer` has been through every node that `author` has written. */
export function hasSeen(viewer, author) {
  const { writer, written: length } = author.log
  return eventually(async () => {
    const seen = await viewer.log.first.base.system?.get(writer).catch(() => null)
    if (!(seen?.length >= length)) return false
    await viewer.log.first.base.update()
    await viewer.refresh()
    return true
  }, 'the nodes to arrive')
}
