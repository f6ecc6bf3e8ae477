// Fields are picked one by one: the listings also hold keys and the invites themselves.
import type { Cero } from '../../../cero/cero.js'
import type { Room } from '../../../room/room.js'
import type { Members, Person } from '../../views.js'

export type Names = (id: string) => Person

/** Tells the names of a room's members, or with no room, that of the identity. */
export async function namesOf(cero: Cero, room: Room | null): Promise<Names> {
  const people = room
    ? await room.members.list()
    : [{ id: cero.id, name: (await cero.profile.get())?.name ?? null }]
  const names = new Map(people.map(({ id, name }) => [id, name]))
  return (id) => ({ id, name: names.get(id) ?? null })
}

export async function membersOf(cero: Cero, room: Room | null): Promise<Members> {
  const named = await namesOf(cero, room)
  const devices = room
    ? (await room.devices.list()).map((one) => ({
        ...one,
        name: null,
        member: named(one.memberId)
      }))
    : (await cero.devices.list()).map((one) => ({ ...one, member: null }))
  const members = (await room?.members.list()) ?? []
  return {
    members: members.map(({ id, name, role, createdAt }) => ({ id, name, role, createdAt })),
    devices: devices.map(({ id, name, member, role, isCurrent, createdAt }) => ({
      id,
      name,
      member,
      role,
      isCurrent,
      createdAt
    })),
    invites: (await (room ?? cero).invites.list()).map((invite) => ({
      by: named(invite.createdBy),
      role: invite.role,
      used: invite.used,
      uses: Number.isFinite(invite.uses) ? invite.uses : 0,
      expires: invite.expires,
      open: invite.open === true
    }))
  }
}
