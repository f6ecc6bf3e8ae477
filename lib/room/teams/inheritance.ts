// What has to change in a child so that it matches its parents, as one device sees them all.
import { toId } from '../../base/bytes.js'
import { RANK, toRole, type Role } from '../../membership/roles.js'
import type { Roster, RosterInvite, RosterMember } from '../../membership/roster.js'
import { basisTagOf, teamMarkOf, type TeamMark } from '../../membership/team-invites.js'
import type { ParentRow } from './team-rules.js'

export interface Link {
  row: ParentRow
  tag: string
  /** The parent's members, and all who ever were. Null unless this device is one of them. */
  parent: { roster: Roster; everIn: ReadonlySet<string> } | null
  /** Whether this device's member has left the parent, or was removed from it. */
  isOut: boolean
}

/**
 * | Cause | Means | Acted on |
 * | --- | --- | --- |
 * | `departed` | Someone who is out of the parent may hold it, or be it | Before the next write |
 * | `ahead` | Its maker knew of departures from the parent that this device has yet to hear of | After a while; writes wait |
 * | `changed` | The link has ended, or has other terms | Once the rows are up to date |
 * | `unknown` | Nothing here explains it, though news may yet | After a while |
 */
export type Cause = 'departed' | 'ahead' | 'changed' | 'unknown'

/** An invite to end, or a member to remove. */
export interface Finding {
  kind: 'invite' | 'member'
  id: string
  cause: Cause
  link: Link | null
}

export interface RoleChange {
  id: string
  role: Role
  /** The tag of the parent that gives it. Null if none does. */
  from: string | null
}

const lower = (a: Role, b: Role): Role => (RANK[a] < RANK[b] ? a : b)
const higher = (a: Role | null, b: Role | null): Role | null =>
  !a || (b && RANK[b] > RANK[a]) ? b : a

/**
 * The roles of a link's invites. Nobody comes in above member, since an invite can leak: a higher
 * role is given afterwards, by someone who can see that it is due.
 */
export function rolesOf({ role }: ParentRow): { open: Role; sealed: Role | null } {
  return role ? { open: lower(role, 'member'), sealed: null } : { open: 'reader', sealed: 'member' }
}

/** The highest role that the parents in sight give that member. */
export function inheritedRole(links: Link[], id: string): Role | null {
  return links.reduce<Role | null>((best, { row, parent }) => {
    const member = !row.ended && parent?.roster.person(id)
    return member ? higher(best, lower(row.role ?? toRole(member.role), row.ceiling)) : best
  }, null)
}

function ageOf(mark: TeamMark, parent: Roster): 'departed' | 'ahead' | null {
  if (mark.basis === basisTagOf(parent.basis)) return null
  return mark.departures > parent.departures ? 'ahead' : 'departed'
}

function causeOfInvite(invite: RosterInvite, mark: TeamMark, link: Link, me: string): Cause | null {
  const { row, parent, isOut } = link
  if (row.ended) return 'changed'
  // Whoever can no longer see the parent cannot tell when their invites have to end.
  if (!parent) return isOut && invite.owner.member === me ? 'departed' : null
  const isDue = invite.role === rolesOf(row)[mark.isSealed ? 'sealed' : 'open']
  return ageOf(mark, parent.roster) ?? (isDue ? null : 'changed')
}

function causeOfMember(id: string, mark: TeamMark, { row, parent }: Link): Cause | null {
  if (row.ended) return 'changed'
  if (!parent) return null
  // With an invite from after their departure they have been let in again, or were handed it.
  return (parent.everIn.has(id) && ageOf(mark, parent.roster)) || 'unknown'
}

/** What `me` has the rank to do. Invites come first, or the removed could come back by them. */
export function findingsOf(roster: Roster, me: RosterMember, links: Link[]): Finding[] {
  if (me.role === 'reader') return []
  const linkOf = ({ parent }: TeamMark): Link | null =>
    links.find(({ tag }) => tag === parent) ?? null
  const findings: Finding[] = []
  for (const id of roster.standIns.values()) {
    const invite = roster.invites.get(id)
    const mark = invite && teamMarkOf(invite.nonce)
    if (!invite || !mark) continue
    const link = linkOf(mark)
    const cause = link ? causeOfInvite(invite, mark, link, me.id) : 'unknown'
    if (cause) findings.push({ kind: 'invite', id, cause, link })
  }
  for (const member of roster.members.values()) {
    const { id, ownRole, team } = member
    const link = team && !ownRole && id !== me.id && linkOf(team)
    if (!link || inheritedRole(links, id) || !roster.mayRemove(me, member)) continue
    const cause = causeOfMember(id, team, link)
    if (cause) findings.push({ kind: 'member', id, cause, link })
  }
  return findings
}

/**
 * Each member has the higher of their own and their inherited role, as far as `me` can give it. A role
 * is lowered by whoever sees the parent that gave it. If one that is out of sight gives more, a device
 * that sees that one raises it again, and it is then that parent's to lower.
 */
export function roleChangesOf(roster: Roster, me: RosterMember, links: Link[]): RoleChange[] {
  const isHidden = (tag?: string | null): boolean =>
    links.some((link) => link.tag === tag && !link.row.ended && !link.parent)
  return [...roster.members.values()].flatMap((member) => {
    const { id, ownRole, roleFrom, team } = member
    const own = ownRole && toRole(ownRole)
    // Whoever came in by a parent that is out of sight is at least its reader.
    const due = higher(own, inheritedRole(links, id)) ?? (isHidden(team?.parent) ? 'reader' : null)
    if (!due || !roster.person(id)) return []
    const isPromotion = RANK[due] > RANK[member.role]
    const role = isPromotion ? lower(due, toRole(me.role)) : due
    const isChange = isPromotion
      ? RANK[role] > RANK[member.role]
      : role !== member.role && !isHidden(roleFrom)
    if (!isChange || !roster.maySetRole(me, member, role)) return []
    const giver = due === own ? null : links.find((link) => inheritedRole([link], id) === due)
    return [{ id, role, from: giver?.tag ?? null }]
  })
}

/** The link's invites that work and that nobody who is out of the parent has seen. */
export function soundInvites(roster: Roster, link: Link): Map<string, TeamMark> {
  const sound = new Map<string, TeamMark>()
  for (const id of roster.standIns.values()) {
    const invite = roster.invites.get(id)
    const mark = invite && teamMarkOf(invite.nonce)
    if (invite && mark?.parent === link.tag && !causeOfInvite(invite, mark, link, ''))
      sound.set(toId(invite.id), mark)
  }
  return sound
}
