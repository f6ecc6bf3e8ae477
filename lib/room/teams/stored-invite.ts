// Rows are on disk in the clear, and a child's invite is a key to what the child will hold. So its row
// has it under one of the parent's epochs, which no disk holds: the epoch's id, a space, the ciphertext.
import { fromId, isZ32, toId } from '../../base/bytes.js'
import { decrypt, derive, encrypt } from '../../base/crypto.js'
import type { Space } from '../../space/index.js'

export function encryptInvite(
  epoch: { id: string; key: Uint8Array },
  child: string,
  invite: string
): string {
  const sealed = encrypt(fromId(invite), derive(epoch.key, 'team-invite'), fromId(child))
  return `${epoch.id} ${toId(sealed)}`
}

/** Empty, and so no invite, if this device cannot open it. */
export function decryptInvite({ access }: Space, child: string, stored: string): string {
  const [epoch, sealed] = stored.split(' ')
  const key = isZ32(sealed) && access.epochKeys.get(epoch)
  const invite = key && decrypt(fromId(sealed), derive(key, 'team-invite'), fromId(child))
  return invite ? toId(invite) : ''
}
