// A room's copy of each member's profile.
import { equals } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import { CeroError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { builtinModel } from '../../schema/index.js'
import type { Author } from '../../store/operation.js'
import type { Tables } from '../../store/tables.js'
import { readAvatar, writeAvatar } from './avatars.js'
import { checkDescription } from './profile-rules.js'
import { builtIn, type RuleSet } from './rule.js'

export type MemberRow = {
  id: string
  /** The member's key when the copy was made. */
  seatKey: Uint8Array
  name: string | null
  alias: string | null
  meta: Json
  avatar: Uint8Array | null
  /** Of the identity's profile. */
  revision: number | null
  /** Null if the first release made the copy. */
  avatarHash: Uint8Array | null
}

/** Replaces the whole copy. */
export const SET_MEMBER = '@cero/set-member'
/** Replaces all but the avatar, which it names by its hash. */
export const UPDATE_MEMBER = '@cero/update-member'
export const membersTable = builtinModel('room').table('members')

export function hashAvatar(avatar: Uint8Array | null): Uint8Array {
  return hash('avatar', ...(avatar ? [avatar] : []))
}

export async function readMember(tables: Tables, id: string): Promise<MemberRow | null> {
  const row = (await tables.get(membersTable, { id })) as MemberRow | null
  return row && { ...row, avatar: await readAvatar(tables, id) }
}

function checkOwn({ id }: MemberRow, { memberId }: Author): void {
  if (id !== memberId) throw CeroError.PERMISSION_DENIED("This is another member's profile")
}

export const memberRules: RuleSet = {
  [SET_MEMBER]: builtIn<MemberRow>(membersTable.codec, {
    role: 'reader',
    check: checkDescription,
    async run(row, { tx, author }) {
      checkOwn(row, author)
      await writeAvatar(tx, row.id, row.avatar)
      await tx.insert(membersTable, { ...row, avatar: null })
    }
  }),
  [UPDATE_MEMBER]: builtIn<MemberRow>(membersTable.codec, {
    role: 'reader',
    check: checkDescription,
    async run(row, { tx, author }) {
      checkOwn(row, author)
      // A merge may have put another avatar here. The copy then stays out of date, and its
      // member sends a whole one.
      const held = hashAvatar(await readAvatar(tx, row.id))
      if (!row.avatarHash || !equals(row.avatarHash, held)) return
      await tx.insert(membersTable, { ...row, avatar: null })
    }
  })
}
