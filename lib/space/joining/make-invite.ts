import { inviteKeys } from '../../adapters/transport/blind-pairing.js'
import { equals, fromId, toId } from '../../base/bytes.js'
import { derive, randomBytes } from '../../base/crypto.js'
import { CeroError } from '../../base/errors.js'
import type { RoleName } from '../../membership/roles.js'
import type { RosterInvite } from '../../membership/roster.js'
import type { Draft } from '../../membership/signatures.js'
import type { Space } from '../space.js'
import { formatInvite, outerHashOf } from './invite-code.js'
import { credentialsKeys } from './join-host.js'
import { admissionOf, StandIn } from './stand-in.js'

export interface InviteTerms {
  role: RoleName
  /** 0 is never, and no limit. */
  expires: number
  uses: number
  open: boolean
}

/** The secret is derived, so that it is stored nowhere and can still be shown again. */
function secretOf(
  { access, constants: { discoveryKey } }: Space,
  nonce: Uint8Array
): { seed: Uint8Array; discoveryKey: Uint8Array } {
  const secret = access.device.secretKey.subarray(0, 32)
  return { seed: derive(secret, 'invite', discoveryKey, nonce), discoveryKey }
}

/** The string to hand over. Null on every device but the one that made the invite. */
export function codeOf(space: Space, offer: RosterInvite): string | null {
  const { kind, key, outerKey } = space.constants
  const epochKey = space.access.epochKeys.get(toId(offer.epoch))
  if (!epochKey || offer.owner.device !== space.access.me.device) return null
  return formatInvite({
    kind,
    ...secretOf(space, offer.nonce),
    outerHash: outerHashOf(outerKey),
    credentialsKey: credentialsKeys(epochKey).publicKey,
    expires: offer.expires,
    hasVolumes: space.hasVolumes,
    open: offer.isOpen ? { key, outerKey, mirrors: space.mirrors } : undefined
  })
}

/** Appends an invite, and for an open one lets its stand-in in. */
export async function makeInvite(
  space: Space,
  terms: InviteTerms,
  nonce = randomBytes(32)
): Promise<{ id: string; invite: string }> {
  const { access } = space
  const secret = secretOf(space, nonce)
  const { id } = inviteKeys(secret)
  const step = (fields: Omit<InviteTerms, 'open'>, own: Uint8Array, epoch: string): Draft => {
    const keys = inviteKeys(secretOf(space, own))
    const offer = { ...fields, id: keys.id, publicKey: keys.publicKey, nonce: own }
    return { type: 'invite', ...offer, epoch: fromId(epoch), signers: { seat: keys } }
  }
  await space.control(() => {
    const { member, epoch, roster } = access
    if (!member || !epoch || !roster.mayInvite(member, terms.role)) return []
    const invite = step(terms, nonce, epoch.id)
    // The stand-in's own invite has the id of the open one as its nonce, which ties them together.
    const standIn = { role: 'reader', uses: 1, expires: 0 } as const
    return terms.open ? [invite, step(standIn, id, epoch.id)] : [invite]
  })
  if (terms.open) await admitStandIn(space, new StandIn(secret.seed), id)
  const offer = access.roster.invites.get(toId(id))
  const invite = offer && access.roster.isUsable(offer) && codeOf(space, offer)
  if (invite) return { id: toId(id), invite }
  throw CeroError.PERMISSION_DENIED('Members and up may invite, at most at their own rank', {
    role: terms.role
  })
}

/** In a node of its own, since an admission is checked against the invites before its node. */
function admitStandIn(space: Space, standIn: StandIn, open: Uint8Array): Promise<void> {
  return space.control((ledger) => {
    const isOffered = [...ledger.roster.invites.values()].some(({ nonce }) => equals(nonce, open))
    const share = isOffered && space.access.shareEpoch(standIn.box.publicKey)
    return share ? [admissionOf(secretOf(space, open), standIn.papers), share] : []
  })
}
