import { byteLength, EMPTY, isBytes } from '../../base/bytes.js'
import { toJson } from '../../base/json.js'
import { checkLimit } from '../../base/limits.js'
import { builtinModel } from '../../schema/index.js'
import type { Row, Table } from '../../schema/model-types.js'
import type { TableWriter } from '../../store/table-writer.js'
import { OWN_AVATAR, writeAvatar } from './avatars.js'
import { builtIn, type RuleSet } from './rule.js'

export const EDIT_PROFILE = '@cero/edit-profile'
export const profilesTable = builtinModel('identity').table('profiles')

/** The limits on whatever describes a person, a room or a device. */
export function checkDescription(row: Row): void {
  for (const field of ['name', 'alias', 'role']) {
    if (typeof row[field] === 'string') checkLimit('name', byteLength(row[field]), field)
  }
  if (typeof row.description === 'string')
    checkLimit('value', byteLength(row.description), 'description')
  if (row.meta !== undefined) toJson(row.meta, 'meta')
  if (isBytes(row.avatar)) checkLimit('avatar', row.avatar.length, 'avatar')
}

/** Applies a patch to a row, which it makes if there is none. Other fields survive. */
export async function upsert(
  tx: TableWriter,
  into: Table,
  key: Row,
  patch: Uint8Array
): Promise<Row> {
  const bytes = into.codec.merge((await tx.stored(into, into.keyOf(key)))?.bytes ?? EMPTY, patch)
  const row = into.codec.decode(bytes)
  await tx.put(into, bytes, row)
  return row
}

export const profileRules: RuleSet = {
  [EDIT_PROFILE]: builtIn<Row>(profilesTable.codec, {
    patch: true,
    check: checkDescription,
    async run({ avatar, ...patch }, { tx }) {
      const revision = Number((await tx.get(profilesTable, {}))?.revision ?? 0) + 1
      await upsert(tx, profilesTable, {}, profilesTable.codec.encodePatch({ ...patch, revision }))
      if (avatar !== undefined) await writeAvatar(tx, OWN_AVATAR, isBytes(avatar) ? avatar : null)
    }
  })
}
