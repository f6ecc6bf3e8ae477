// The parent's side of a team. Each child has an invite for all members. If members keep their own
// roles, that one makes readers, and a second is sealed to each member above reader.
import { inviteKeys } from '../../adapters/transport/blind-pairing.js'
import { equals, toId } from '../../base/bytes.js'
import { openBox, sealBox } from '../../base/crypto.js'
import type { Roster } from '../../membership/roster.js'
import { parseInvite, type InviteCode, type Space, type StandIn } from '../../space/index.js'
import {
  readChildren,
  readSealed,
  writeSealed,
  type ChildRow,
  type SealedInvite
} from './team-rules.js'

/** Null if a member has posted something that is no open invite to that child. */
export function openInviteOf({ id, invite }: ChildRow): InviteCode | null {
  try {
    const code = parseInvite(invite, 'room')
    return code.open && toId(code.open.key) === id ? code : null
  } catch {
    // The child's devices see that it is none of theirs, and post another.
    return null
  }
}

/** A stand-in counts with the role of its invite, so that whoever uses that gets the children too. */
export function isAboveReader(roster: Roster, id: string): boolean {
  const invite = roster.standIns.get(id)
  const { role = 'reader' } = (invite ? roster.invites.get(invite) : roster.members.get(id)) ?? {}
  return role !== 'reader'
}

function unseal(
  parent: Space,
  row: ChildRow,
  boxes: SealedInvite[],
  standIn?: StandIn
): InviteCode | null {
  const code = openInviteOf(row)
  const boxOf = (id?: string): Uint8Array | undefined =>
    boxes.find(({ member }) => member === id)?.box
  const [own, other] = [boxOf(parent.access.me.member), boxOf(standIn?.id)]
  const seed =
    (own && parent.access.openBox(own)) || (other && standIn && openBox(other, standIn.box))
  if (!code || !row.sealed || seed?.length !== 32) return null
  return equals(inviteKeys({ ...code, seed }).id, row.sealed) ? { ...code, seed } : null
}

/** The sealed invite, if it is sealed to this member and their role still fits it. */
export async function sealedInviteOf(parent: Space, row: ChildRow): Promise<InviteCode | null> {
  if (!row.sealed || !isAboveReader(parent.access.roster, parent.access.me.member)) return null
  return unseal(parent, row, await parent.read((tables) => readSealed(tables, row.id)))
}

/** Seals the invite to the members above reader who are not among `have`. */
export async function sealInvite(
  parent: Space,
  child: string,
  code: InviteCode,
  have: SealedInvite[] = []
): Promise<void> {
  const { roster } = parent.access
  const [served, recipients] = [new Set(have.map(({ member }) => member)), roster.recipients()]
  const boxes = [...roster.members.values()]
    .filter(
      ({ id, holder }) => isAboveReader(roster, id) && !served.has(id) && recipients.has(holder)
    )
    .map(({ id, boxKey }) => ({ member: id, box: sealBox(code.seed, boxKey) }))
  if (boxes.length > 0) await writeSealed(parent, { child, invite: inviteKeys(code).id, boxes })
}

/** Passes on to newcomers the sealed invites that this member can open, or that stand-in. */
export async function shareSealedInvites(parent: Space, standIn?: StandIn): Promise<void> {
  const { access } = parent
  if (!access.able || access.role === 'reader') return
  for (const row of await readChildren(parent)) {
    if (!row.sealed) continue
    const boxes = await parent.read((tables) => readSealed(tables, row.id))
    const code = unseal(parent, row, boxes, standIn)
    if (code) await sealInvite(parent, row.id, code, boxes)
  }
}
