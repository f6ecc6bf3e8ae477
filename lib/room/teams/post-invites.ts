// Keeps a child's row in its parent up to date: its invites and its name.
import { inviteKeys } from '../../adapters/transport/blind-pairing.js'
import { fromId, toId } from '../../base/bytes.js'
import { readProfile } from '../../data/handles/profile.js'
import type { Role } from '../../membership/roles.js'
import { teamNonce } from '../../membership/team-invites.js'
import { makeInvite, parseInvite, type Space } from '../../space/index.js'
import { isAboveReader, openInviteOf, sealInvite } from './child-invites.js'
import { rolesOf, soundInvites, type Link } from './inheritance.js'
import { encryptInvite } from './stored-invite.js'
import { editChild, readChildren, readSealed, type ChildRow } from './team-rules.js'

const idOf = ({ constants }: Space): string => toId(constants.key)

export async function postedRow(child: Space, parent: Space): Promise<ChildRow | undefined> {
  return (await readChildren(parent)).find(({ id }) => id === idOf(child))
}

function postedId(row: ChildRow | undefined): string | null {
  const code = row && openInviteOf(row)
  return code ? toId(inviteKeys(code).id) : null
}

/** `underWay` means that another device seems to have made new invites, and half of that has come. */
export function stateOfPost(
  child: Space,
  link: Link,
  row?: ChildRow
): 'sound' | 'underWay' | 'due' {
  const { roster, facts, me } = child.access
  const sound = soundInvites(roster, link)
  const [open, sealed] = [postedId(row), row?.sealed ? toId(row.sealed) : null]
  const hasSealed = rolesOf(link.row).sealed ? sound.get(sealed ?? '')?.isSealed : !sealed
  if (sound.get(open ?? '')?.isSealed === false && hasSealed) return 'sound'
  const isOthers = (id: string): boolean =>
    id !== open && id !== sealed && roster.invites.get(id)?.owner.device !== me.device
  return (open && !facts.invites.has(open)) || [...sound.keys()].some(isOthers) ? 'underWay' : 'due'
}

/** The id of the sealed invite, if one of those who can open it has become a reader. */
export async function overdueSealed(parent: Space, row?: ChildRow): Promise<string | null> {
  if (!row?.sealed) return null
  const boxes = await parent.read((tables) => readSealed(tables, row.id))
  const { roster } = parent.access
  const isDemoted = (id: string): boolean => !!roster.person(id) && !isAboveReader(roster, id)
  return boxes.some(({ member }) => isDemoted(member)) ? toId(row.sealed) : null
}

export async function postInvites(child: Space, parent: Space, { row }: Link): Promise<void> {
  // That removes the parent's own obsolete stand-ins, which would make these obsolete at once.
  await parent.mend()
  const { epoch } = parent.access
  // The next key brings another run.
  if (!epoch) return
  const { basis, departures } = parent.access.roster
  const make = (role: Role, isSealed: boolean): ReturnType<typeof makeInvite> => {
    const nonce = teamNonce(row.id, { basis, departures }, isSealed)
    return makeInvite(child, { role, open: true, uses: 0, expires: 0 }, nonce)
  }
  const roles = rolesOf(row)
  const open = await make(roles.open, false)
  const sealed = roles.sealed && (await make(roles.sealed, true))
  const { name = null, revision = 0 } = (await readProfile(child)) ?? {}
  const id = idOf(child)
  const invite = encryptInvite(epoch, id, open.invite)
  const invites = { invite, sealed: sealed && fromId(sealed.id), basis }
  // Together, so that they go out in one batch.
  await Promise.all([
    editChild(parent, { id, name, revision, onDemand: row.onDemand === true, ...invites }),
    sealed && sealInvite(parent, id, parseInvite(sealed.invite, 'room'))
  ])
}

export async function postName(child: Space, parent: Space, row: ChildRow): Promise<void> {
  const { name = null, revision = 0 } = (await readProfile(child)) ?? {}
  if (name !== row.name && revision > (row.revision ?? 0))
    await editChild(parent, { id: row.id, name, revision })
}

/** Unless the row is of a later link, which this device has yet to hear of. */
export async function takeDown(child: Space, parent: Space, row: ChildRow): Promise<void> {
  const id = postedId(row)
  if (id && !child.access.facts.invites.has(id)) return
  await editChild(parent, { id: row.id, invite: null, sealed: null })
}
