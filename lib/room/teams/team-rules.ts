// Teams: a child room whose members include those of a parent room. The child has open invites for
// them, which are posted in the parent, and the child's devices remove and promote to match it.
//
//   team-rules.ts      the rows in both rooms
//   inheritance.ts     what has to change in the child, as pure functions
//   parent-links.ts    makes those changes (child-steps.ts) when it is this device's turn (turn.ts)
//   post-invites.ts    keeps the child's row in the parent
//   stored-invite.ts   how that row holds its invite
//   child-invites.ts   the parent's side: which invite is for whom
import { checkName, invalid } from '../../base/args.js'
import { byteLength, equals, parseId } from '../../base/bytes.js'
import { checkLimit } from '../../base/limits.js'
import { checkDescription, upsert } from '../../data/rules/profile-rules.js'
import { builtIn, type RuleSet } from '../../data/rules/rule.js'
import { checkRole, type Role } from '../../membership/roles.js'
import { builtinModel } from '../../schema/index.js'
import type { Row } from '../../schema/model-types.js'
import type { Space } from '../../space/index.js'
import type { Data } from '../../store/operation.js'
import type { Tables } from '../../store/tables.js'
import { decryptInvite } from './stored-invite.js'

/** In a child: a room that it extends. */
export interface ParentRow {
  id: string
  /** Null is each member's own role. */
  role: Role | null
  onDemand: boolean | null
  /** The ids of the parent's parents, and so on up, with spaces between. */
  ancestors: string | null
  /** The row stays after `unextend`, so that no device takes a row that it lacks for one that ended. */
  ended: boolean | null
  /**
   * The role of whoever set the terms, and the highest that anyone inherits. Else an admin could extend
   * a room that they own, and have an owner's device promote them. The rule sets it.
   */
  ceiling: Role
}

/** In a parent: a room that extends it. */
export interface ChildRow {
  id: string
  name: string | null
  /** Of the child's profile, when `name` was copied from it. */
  revision: number | null
  onDemand: boolean | null
  /** The open invite for every member. Null once the child no longer extends this room. */
  invite: string | null
  /** The id of the one for members above reader, whose secret is sealed to each. */
  sealed: Uint8Array | null
  /** This room's basis when they were made. */
  basis: string | null
}

export interface SealedInvite {
  child: string
  member: string
  box: Uint8Array
}

interface Sharing {
  child: string
  invite: Uint8Array
  boxes: Omit<SealedInvite, 'child'>[]
}

const model = builtinModel('room')
export const parentsTable = model.table('parents')
export const childrenTable = model.table('children')
export const sealedTable = model.table('sealed-invites')

const EDIT_PARENT = '@cero/edit-parent'
const EDIT_CHILD = '@cero/edit-child'
const SEAL_INVITE = '@cero/seal-invite'
const sharingCodec = model.action('seal-invite').codec

function checkRoomId(id: unknown): void {
  if (!parseId(id)) throw invalid('id', 'the id of a room')
}

export const readSealed = async (tables: Tables, child: string): Promise<SealedInvite[]> =>
  (await tables.list(sealedTable, { gte: { child }, lte: { child } })) as unknown as SealedInvite[]

export const teamRules: RuleSet = {
  [EDIT_PARENT]: builtIn<Row>(parentsTable.codec, {
    patch: true,
    role: 'admin',
    check({ id, role, ancestors }) {
      checkRoomId(id)
      if (role != null) checkRole(role)
      checkLimit('value', byteLength(String(ancestors)), 'ancestors')
    },
    async run(patch, { tx, author }, bytes) {
      const old = (await tx.get(parentsTable, { id: patch.id }))?.ceiling ?? 'admin'
      const setsTerms = patch.role !== undefined || patch.ended !== undefined
      await upsert(tx, parentsTable, patch, bytes)
      const ceiling = parentsTable.codec.encodePatch({ ceiling: setsTerms ? author.role : old })
      await upsert(tx, parentsTable, patch, ceiling)
    }
  }),
  [EDIT_CHILD]: builtIn<Row>(childrenTable.codec, {
    patch: true,
    check(patch) {
      checkRoomId(patch.id)
      checkDescription(patch)
      for (const field of ['invite', 'basis'])
        if (patch[field] != null) checkName(patch[field], field)
    },
    async run(patch, { tx }, bytes) {
      await upsert(tx, childrenTable, patch, bytes)
      if (patch.invite === undefined) return
      for (const row of await readSealed(tx, String(patch.id)))
        await tx.delete(sealedTable, sealedTable.keyOf({ ...row }))
    }
  }),
  [SEAL_INVITE]: builtIn<Sharing>(sharingCodec, {
    check({ child, boxes }) {
      for (const id of [child, ...boxes.map(({ member }) => member)]) checkRoomId(id)
    },
    async run({ child, invite, boxes }, { tx }) {
      const row = (await tx.get(childrenTable, { id: child })) as ChildRow | null
      if (!row?.sealed || !equals(row.sealed, invite)) return
      for (const { member, box } of boxes) {
        if (!(await tx.get(sealedTable, { child, member })))
          await tx.insert(sealedTable, { child, member, box })
      }
    }
  })
}

export const readParents = (data: Data): Promise<ParentRow[]> =>
  data.read((tables) => tables.list(parentsTable)) as Promise<unknown> as Promise<ParentRow[]>

export async function readChildren(parent: Space): Promise<(ChildRow & { invite: string })[]> {
  const rows: unknown[] = await parent.read((tables) => tables.list(childrenTable))
  return (rows as ChildRow[]).flatMap(({ invite, ...row }) =>
    invite ? { ...row, invite: decryptInvite(parent, row.id, invite) } : []
  )
}

export async function editParent(data: Data, patch: Partial<ParentRow>): Promise<void> {
  await data.write(EDIT_PARENT, parentsTable.codec.encodePatch(patch))
}

export async function editChild(data: Data, patch: Partial<ChildRow>): Promise<void> {
  await data.write(EDIT_CHILD, childrenTable.codec.encodePatch(patch))
}

export async function writeSealed(data: Data, sharing: Sharing): Promise<void> {
  await data.write(SEAL_INVITE, sharingCodec.encode({ ...sharing }))
}
