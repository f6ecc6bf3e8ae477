import { checkFields, invalid } from '../../base/args.js'
import { parseId } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { checkRole, RANK, toRole, type Role, type RoleName } from '../../membership/roles.js'
import { beSeen, type Space } from '../../space/index.js'
import type { ParentLinks } from './parent-links.js'
import { postedRow } from './post-invites.js'
import { editChild, editParent } from './team-rules.js'

/** The options of `room.extend()`. */
export interface ExtendOptions {
  /** The role that the parent's members have here. By default each has the one that they have there. */
  role?: RoleName
  /** `always` by default. With `on-demand` they join only when they open the room. */
  join?: 'always' | 'on-demand'
}

/** @internal One open room's part in teams. */
export interface Team {
  links: ParentLinks
  /** Ends its work as a parent. */
  close(): Promise<void>
}

/** @internal What a Cero gives its rooms. */
export interface TeamHost {
  attach(space: Space, ready: Promise<void>): Team
  /** Opens a listed room. */
  linksOf(id: string): Promise<ParentLinks>
}

export interface Terms {
  role: Role | null
  onDemand: boolean
}

export function checkTerms(options: unknown): Terms {
  const { role, join = 'always' } = checkFields(options ?? {}, ['role', 'join'], 'The options')
  if (join !== 'always' && join !== 'on-demand') throw invalid('join', "'always' or 'on-demand'")
  return { role: role == null ? null : toRole(checkRole(role)), onDemand: join === 'on-demand' }
}

export function checkParent(parent: unknown): string {
  const id: unknown = typeof parent === 'string' ? parent : Object(parent).id
  if (!parseId(id)) throw invalid('parent', 'a room or its id')
  return id as string
}

async function needRank(space: Space, needed: Role, message: string): Promise<void> {
  await space.seated()
  if (RANK[space.access.role ?? 'reader'] < RANK[needed])
    throw CeroError.PERMISSION_DENIED(message, { role: space.access.role, needed })
}

export async function extend(child: ParentLinks, parent: ParentLinks, terms: Terms): Promise<void> {
  const needed = terms.role === 'owner' ? 'owner' : 'admin'
  await needRank(child.space, needed, `Extending a room in this way takes its ${needed}`)
  await needRank(parent.space, 'member', 'A reader of the parent cannot give it a child')
  if (parent.id === child.id || (await parent.ancestors()).has(child.id)) {
    const message = 'The parent is this room or extends it, so this would make a cycle'
    throw CeroError.INVALID_ARGUMENT(message, { field: 'parent', reason: 'cycle' })
  }
  await editParent(child.space, { id: parent.id, ...terms, ended: false })
  // The row goes before the invites, which make no sense to a device that lacks it.
  await child.space.drain()
  await child.settle()
  const posted = await postedRow(child.space, parent.space)
  if (posted && posted.onDemand !== terms.onDemand)
    await editChild(parent.space, { id: child.id, onDemand: terms.onDemand })
  await child.settleChildren()
  await Promise.all([child, parent].map(({ space }) => beSeen(space, space.life)))
}

export async function unextend(child: ParentLinks, id: string): Promise<void> {
  await needRank(child.space, 'admin', 'Ending what a room extends takes its admin')
  if (!(await child.parents()).some((row) => row.id === id))
    throw CeroError.NOT_FOUND('This room does not extend that one', { roomId: id })
  await editParent(child.space, { id, ended: true })
  await child.space.drain()
  await child.settle()
  await child.settleChildren()
}
