// The steps of histories with open invites and a child room, and what has to hold after them.
// The room that all other steps act on is the parent.
import assert from 'node:assert/strict'
import { toId } from '../../dist/lib/base/bytes.js'
import { RANK } from '../../dist/lib/membership/roles.js'
import { TEAM_TIMES } from '../../dist/lib/room/teams/turn.js'
import { readChildren } from '../../dist/lib/room/teams/team-rules.js'
import { parseInvite, StandIn } from '../../dist/lib/space/index.js'
import { canOpen } from '../helpers/people.js'

/** For every room in this process. */
export function useShortWaits() {
  Object.assign(TEAM_TIMES, { gather: 100, defer: 1500, doubt: 4000 })
}

export class Team {
  /** Every open invite that anyone has seen, to the parent and to the child. */
  codes = { parent: new Set(), child: new Set() }
  /** `{ name, id }` for whoever was still in the child when a write went out that should have removed them. */
  stayed = []
  writes = 0

  async start({ cero, room }, options) {
    const child = await cero.rooms.create()
    await child.extend(room, options)
    this.id = child.id
    this.role = options.role
  }

  async spaceOf({ cero }) {
    return (await cero.spaces()).find(({ constants }) => toId(constants.key) === this.id)
  }

  async noteInvites(devices) {
    for (const { room } of devices) {
      if (!room || room.life.aborted) continue
      // The room may close meanwhile, and then another device notes the invite.
      for (const { invite } of await readChildren(room.space).catch(() => []))
        this.codes.child.add(invite)
    }
  }

  async write(device) {
    const space = await this.spaceOf(device)
    if (!space?.access.able || space.access.role === 'reader') return 'cannot'
    const parent = device.room.space.access
    const isDeparted = ({ id, ownRole }) =>
      !ownRole && parent.facts.members.has(id) && !parent.roster.members.has(id)
    const departed = [...space.access.roster.members.values()].filter(isDeparted)
    const child = await device.cero.rooms.open(this.id)
    await child.settings.set(`note ${++this.writes}`, device.name)
    await space.drain()
    await space.within(2000, () => space.status().pending === 0, space.life)
    const { roster, member } = space.access
    if (space.status().pending > 0 || !member || parent.removed) return 'held'
    for (const { id } of departed) {
      const still = roster.members.get(id)
      if (still && isDeparted(still) && roster.mayRemove(member, still))
        this.stayed.push({ name: device.name, id })
    }
    return `${departed.length} departed`
  }
}

/** Strings whose invites have ended open nothing of the last write, and no invite was used too often. */
async function checkInvites(space, codes, last) {
  const { roster } = space.access
  for (const { uses, used } of roster.invites.values())
    assert.ok(uses === 0 || used.size <= uses, 'an invite has let in too many')
  if (!last) return
  assert.equal(roster.obsoleteStandIn(true), null, 'a stand-in has outlived its invite')
  const standIns = [...codes].map((code) => new StandIn(parseInvite(code, 'room').seed))
  const boxes = standIns.filter(({ id }) => !roster.members.has(id)).map(({ box }) => box)
  const holder = { access: { keyring: { keys: [] }, participant: { openers: () => boxes } } }
  assert.ok(!(await canOpen(holder, space, last)), 'an invite that has ended reads the last write')
}

/** `inside` are the devices that are in the parent, and `last` is the last write there. */
export async function checkPeople({ team, devices, wires }, inside, last) {
  const parent = inside[0].room.space
  await checkInvites(parent, team.codes.parent, last)
  for (const { name, id } of team.stayed) {
    // Whoever was let in again may have been so already, elsewhere.
    const admits = ({ card }) => card && toId(card.claim.member) === id
    const times = parent.log.ledger.entries.filter(({ steps }) => steps.some(admits)).length
    assert.ok(times > 1, `${name} wrote in the child before removing someone who was out`)
  }

  const spaces = await Promise.all(inside.map((device) => team.spaceOf(device)))
  const isKeeper = (space, i) =>
    space?.access.able && space.access.role !== 'reader' && inside[i].room.writable
  const keepers = spaces.filter(isKeeper)
  // With nobody who can write in both rooms, nobody can keep them in line.
  if (keepers.length === 0) return
  const child = await inside[spaces.indexOf(keepers[0])].cero.rooms.open(team.id)
  const text = 'the last note of the child'
  await child.settings.set('last', text)
  await wires.confirm()

  const { roster } = child.space.access
  const people = parent.access.roster
  for (const member of roster.members.values()) {
    if (!roster.person(member.id) || member.ownRole) continue
    const due = people.person(member.id) && (team.role ?? people.person(member.id).role)
    for (const { access } of keepers) {
      const keeper = roster.members.get(access.me.member)
      if (!keeper || keeper === member) continue
      if (!due)
        assert.ok(
          !roster.mayRemove(keeper, member),
          'someone is out of the parent, and in the child'
        )
      else if (RANK[due] !== RANK[member.role])
        assert.ok(
          !roster.maySetRole(keeper, member, due),
          `a ${due} is a ${member.role} in the child`
        )
    }
  }
  for (const device of inside) {
    assert.ok((await team.spaceOf(device))?.access.able, `${device.name} is not in the child`)
    const own = await device.cero.rooms.open(team.id)
    assert.equal(await own.settings.get('last'), text, `${device.name} cannot read the child`)
  }
  for (const device of devices) {
    const space = await team.spaceOf(device)
    if (!space || roster.members.has(device.cero.id)) continue
    assert.ok(
      !(await canOpen(space, child.space, text)),
      `${device.name} is out, and reads the child`
    )
  }
  await checkInvites(child.space, team.codes.child, text)
}
