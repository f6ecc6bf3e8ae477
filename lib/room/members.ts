import { checkFields } from '../base/args.js'
import { copy, EMPTY, fromId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import { checkId, Listing, type Listed, type ListQuery } from '../data/handles/listing.js'
import type { IdentityProfile } from '../data/handles/profile.js'
import { membersTable, readMember } from '../data/rules/member-rules.js'
import type { Scope } from '../data/scope.js'
import { checkRole, toRole, type Role, type RoleName } from '../membership/roles.js'
import type { RosterMember } from '../membership/roster.js'
import type { Space } from '../space/index.js'
import type { ParentLinks } from './teams/parent-links.js'

/** One person in a room, with their profile. */
export interface Member extends IdentityProfile {
  /** That person's `cero.id`. */
  id: string
  /** The same as `id`, in bytes. */
  key: Uint8Array
  /** What they may do here. */
  role: Role
  /** The proof that the device which brought them in is theirs. */
  attestation: Uint8Array
  /** When they joined, in milliseconds since 1970. */
  createdAt: number
}

/** This device's member and the one with `id`. */
function parties({ access }: Space, id: string): [RosterMember, RosterMember] {
  const target = access.roster.person(id)
  if (!access.member || !access.able) throw outranked()
  if (!target) throw CeroError.NOT_FOUND('There is no such member', { memberId: id })
  return [access.member, target]
}

function outranked(): CeroError {
  return CeroError.PERMISSION_DENIED(
    'This takes a higher role than the member has, and at least the role to be given'
  )
}

/** They would die with this member's leaving, and only readers may be left to remove their stand-ins. */
async function endOpenInvites(space: Space): Promise<void> {
  const { access } = space
  for (const id of Array.from(access.roster.standIns.values())) {
    await space.control(() => {
      const invite = access.roster.invites.get(id)
      const isOwn = invite?.owner.member === access.me.member && access.roster.headcount > 1
      return isOwn ? [{ type: 'revoke', invite: invite.id }] : []
    })
  }
}

/** Removes a member, or this one. Anyone else's removal resolves with a new key in place. */
export async function removeMember(space: Space, id: string): Promise<void> {
  const { access } = space
  await space.seated()
  // What was written before leaving has to be in the log before it.
  await space.drain()
  if (id === access.me.member) await endOpenInvites(space)
  await space.control(async () => {
    const [author, target] = parties(space, id)
    if (access.roster.headcount === 1)
      throw CeroError.LAST_MEMBER('The last member cannot leave a room')
    if (!access.roster.mayRemove(author, target)) throw outranked()
    return [await space.removalOf(id)]
  })
  if (access.roster.members.has(id)) throw outranked()
}

interface MembersHost {
  leave(): Promise<void>
  links(): ParentLinks | undefined
}

/** The people in a room, in the order in which they joined. */
export class Members extends Listing<Member> {
  readonly #scope: Scope<Space>
  readonly #room: MembersHost

  /** @internal */
  constructor(scope: Scope<Space>, room: MembersHost) {
    super(scope.hub, ['roster', membersTable.name])
    this.#scope = scope
    this.#room = room
  }

  /** When this resolves, the next write is closed to them. */
  async delete(id: string): Promise<void> {
    checkId(id)
    const space = await this.#scope.open()
    if (id === space.access.me.member) return this.#room.leave()
    const links = this.#room.links()
    const parentId = space.access.roster.person(id) && (await links?.inheritedFrom(id))
    if (parentId) {
      const message = 'They are a member of a room that this one extends: remove them there first'
      throw CeroError.PERMISSION_DENIED(message, { reason: 'inherited', parentId })
    }
    await removeMember(space, id)
    await links?.settleChildren()
  }

  /**
   * Changes a member's role. PERMISSION_DENIED if this member's rank is too low for that.
   *
   * @example
   * await room.members.set(memberId, { role: 'admin' })
   */
  async set(id: string, updates: { role: RoleName }): Promise<void> {
    checkId(id)
    const role = toRole(checkRole(checkFields(updates, ['role'], 'The update').role))
    const space = await this.#scope.open()
    const { access } = space
    await space.control(() => {
      const [author, target] = parties(space, id)
      if (!access.roster.maySetRole(author, target, role)) throw outranked()
      const step = {
        type: 'role',
        member: fromId(id),
        role,
        inherited: false,
        parent: EMPTY
      } as const
      return target.role === role && target.ownRole === role ? [] : [step]
    })
    if (access.roster.members.get(id)?.role !== role) throw outranked()
    await this.#room.links()?.settleChildren()
  }

  /** How many members `list(query)` gives. */
  override async count(query?: ListQuery): Promise<number> {
    if (query !== undefined) return super.count(query)
    return (await this.#scope.open()).access.roster.headcount
  }

  /** @internal */
  protected async items(wanted?: string): Promise<Listed<Member>> {
    const space = await this.#scope.open()
    const { roster, facts } = space.access
    const entries = [...roster.members.values()].filter(
      ({ id }) => (wanted ?? id) === id && roster.person(id)
    )
    const items = await space.read((tables) =>
      Promise.all(
        entries.map(async ({ id, role, attestation, createdAt }) => {
          const profile: Partial<IdentityProfile> = (await readMember(tables, id)) ?? {}
          const { name = null, alias = null, avatar = null, meta = null } = profile
          return {
            id,
            key: fromId(id),
            name,
            alias,
            avatar,
            role: toRole(role),
            meta,
            attestation: copy(attestation),
            createdAt
          }
        })
      )
    )
    return { items, history: facts.members }
  }
}
