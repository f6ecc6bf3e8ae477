import { inviteKeys } from '../../adapters/transport/blind-pairing.js'
import { checkFields, invalid } from '../../base/args.js'
import { copy, fromId, toId } from '../../base/bytes.js'
import { derive, randomBytes } from '../../base/crypto.js'
import { CeroError } from '../../base/errors.js'
import { warnOnce } from '../../base/warn.js'
import { checkRole, toRole, type RoleName } from '../../membership/roles.js'
import { isSpent, type RosterInvite as Offer } from '../../membership/roster.js'
import { credentialsKeys, formatInvite, outerHashOf, type Space } from '../../space/index.js'
import type { Scope } from '../scope.js'
import { checkId, Listing, type Listed } from './listing.js'

export interface InviteOptions {
  /** `member` by default. For a device it is only a label. */
  role?: RoleName
  /** In milliseconds since 1970. By default it never expires. */
  expires?: number
  /** 1 by default. May be `Infinity`. */
  uses?: number
}

export interface Invite {
  id: string
  /** The secret to hand over. Null on every device but the one that made it. */
  invite: string | null
  publicKey: Uint8Array
  role: RoleName
  /** 0 is never. */
  expires: number
  uses: number
  used: number
  /** The id of a member; in an identity, of a device. */
  createdBy: string
  createdAt: number
}

/** The secret is derived, so that it is stored nowhere and can still be shown again. */
function seedOf({ access, constants }: Space, nonce: Uint8Array): Uint8Array {
  const secret = access.device.secretKey.subarray(0, 32)
  return derive(secret, 'invite', constants.discoveryKey, nonce)
}

function codeOf(space: Space, offer: Offer): string | null {
  const { kind, discoveryKey, outerKey } = space.constants
  const epochKey = space.access.epochKeys.get(toId(offer.epoch))
  if (!epochKey || offer.owner.device !== space.access.me.device) return null
  return formatInvite({
    kind,
    discoveryKey,
    seed: seedOf(space, offer.nonce),
    outerHash: outerHashOf(outerKey),
    credentialsKey: credentialsKeys(epochKey).publicKey,
    expires: offer.expires,
    hasVolumes: space.hasVolumes
  })
}

/** September 2001. Durations, and times in seconds, are smaller. */
const EARLIEST = 1e12

function checkInvite(options: unknown): { role: RoleName; expires: number; uses: number } {
  const given = checkFields(options ?? {}, ['role', 'expires', 'uses'], 'The invite')
  const expires = given.expires === Infinity ? 0 : (given.expires ?? 0)
  const uses = given.uses ?? 1
  if (typeof expires !== 'number' || !(expires >= 0 && expires <= Number.MAX_SAFE_INTEGER)) {
    throw invalid('expires', 'a time in milliseconds since 1970')
  }
  if (typeof uses !== 'number' || uses < 1 || !(Number.isSafeInteger(uses) || uses === Infinity)) {
    throw invalid('uses', 'a whole number from 1 up, or Infinity')
  }
  if (expires > 0 && expires < EARLIEST) {
    warnOnce(
      'expires looks like a duration or a time in seconds, so the invite has expired already. ' +
        'It is a time in milliseconds since 1970, such as Date.now() + 60_000'
    )
  }
  return {
    role: checkRole(given.role ?? 'member'),
    expires: Math.ceil(expires),
    uses: uses === Infinity ? 0 : uses
  }
}

/** `list` and `count` have the invites that still work. */
export class Invites extends Listing<Invite> {
  readonly #scope: Scope<Space>

  /** @internal */
  constructor(scope: Scope<Space>) {
    super(scope.hub, ['roster'])
    this.#scope = scope
  }

  async create(options?: InviteOptions): Promise<{ id: string; invite: string; expires: number }> {
    const terms = checkInvite(options)
    const space = await this.#scope.open()
    const { access, constants } = space
    const role = constants.kind === 'room' ? toRole(terms.role) : terms.role
    const nonce = randomBytes(32)
    const { id, ...seat } = inviteKeys({
      seed: seedOf(space, nonce),
      discoveryKey: constants.discoveryKey
    })
    await space.control(() => {
      const { member, epoch, roster } = access
      if (!member || !epoch || !roster.mayInvite(member, role)) return []
      const offer = { ...terms, role, id, publicKey: seat.publicKey, nonce }
      return [{ type: 'invite', ...offer, epoch: fromId(epoch.id), signers: { seat } }]
    })
    const offer = access.roster.invites.get(toId(id))
    const invite = offer && codeOf(space, offer)
    if (invite) return { id: toId(id), invite, expires: terms.expires }
    throw CeroError.PERMISSION_DENIED('Members and up may invite, at most at their own rank', {
      role
    })
  }

  /** Its creator may, and so may an admin or owner who does not rank below them. */
  async delete(id: string): Promise<void> {
    checkId(id)
    const space = await this.#scope.open()
    await space.control(() => {
      const { member, roster } = space.access
      const offer = roster.invites.get(id)
      if (!offer) throw CeroError.NOT_FOUND('There is no such invite', { inviteId: id })
      if (member && roster.mayRevoke(member, offer)) return [{ type: 'revoke', invite: offer.id }]
      throw CeroError.PERMISSION_DENIED(
        "Deleting another member's invite takes an admin of their rank or higher"
      )
    })
  }

  /** @internal */
  protected async items(wanted?: string): Promise<Listed<Invite>> {
    const space = await this.#scope.open()
    const listed = (id: string, { expires }: Offer): boolean =>
      wanted === undefined ? expires === 0 || expires > Date.now() : id === wanted
    const items = [...space.access.roster.invites]
      .filter(([id, offer]) => !isSpent(offer) && listed(id, offer))
      .map(([id, offer]) => ({
        id,
        invite: codeOf(space, offer),
        publicKey: copy(offer.publicKey),
        role: offer.role,
        expires: offer.expires,
        uses: offer.uses || Infinity,
        used: offer.used.size,
        createdBy: offer.owner.member,
        createdAt: offer.createdAt
      }))
    return { items, history: space.access.facts.invites.keys() }
  }
}
