// Avatars have rows of their own: in a profile's row, each edit would store the image again.
import { equals } from '../../base/bytes.js'
import { builtinModel } from '../../schema/index.js'
import type { TableWriter } from '../../store/table-writer.js'
import type { Tables } from '../../store/tables.js'

type Avatar = Uint8Array | null

/** The owner of the avatar of the room or identity itself. Any other is the id of a member. */
export const OWN_AVATAR = ''

const table = builtinModel('identity').table('avatars')

export const sameAvatar = (a: Avatar, b: Avatar): boolean => (a && b ? equals(a, b) : a === b)

export async function readAvatar(tables: Tables, owner: string): Promise<Avatar> {
  return ((await tables.get(table, { owner }))?.image ?? null) as Avatar
}

export async function writeAvatar(tx: TableWriter, owner: string, image: Avatar): Promise<void> {
  if (!image) await tx.delete(table, table.keyOf({ owner }))
  else if (!sameAvatar(image, await readAvatar(tx, owner))) await tx.insert(table, { owner, image })
}
