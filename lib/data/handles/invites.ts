import { checkFields, invalid } from '../../base/args.js'
import { copy } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { warnOnce } from '../../base/warn.js'
import { checkRole, toRole, type RoleName } from '../../membership/roles.js'
import type { RosterInvite as Offer } from '../../membership/roster.js'
import { teamMarkOf } from '../../membership/team-invites.js'
import { beSeen, codeOf, makeInvite, type InviteTerms, type Space } from '../../space/index.js'
import type { Scope } from '../scope.js'
import { checkId, Listing, type Listed } from './listing.js'

/** The options of `invites.create()`. */
export interface InviteOptions {
  /** `member` by default. For a device it is only a label. */
  role?: RoleName
  /** In milliseconds since 1970. By default it never expires. */
  expires?: number
  /** 1 by default. May be `Infinity`. */
  uses?: number
  /** For a room: it works with no member online, and whoever holds it can read until it ends. */
  open?: boolean
}

/** An invite, as it is listed. */
export interface Invite {
  /** What `get` and `delete` take. It is no secret. */
  id: string
  /** The secret to hand over. Null on every device but the one that made it. */
  invite: string | null
  /** Checks that a joiner has the secret. */
  publicKey: Uint8Array
  /** The role that a joiner gets. */
  role: RoleName
  /** 0 is never. */
  expires: number
  /** How many may use it. May be `Infinity`. */
  uses: number
  /** How many have used it. */
  used: number
  /** Only an open invite has this. */
  open?: true
  /** The id of a member; in an identity, of a device. */
  createdBy: string
  /** In milliseconds since 1970, by its creator's clock. */
  createdAt: number
}

/** September 2001. Durations, and times in seconds, are smaller. */
const EARLIEST = 1e12

function checkInvite(options: unknown): InviteTerms {
  const given = checkFields(options ?? {}, ['role', 'expires', 'uses', 'open'], 'The invite')
  const expires = given.expires === Infinity ? 0 : (given.expires ?? 0)
  const uses = given.uses ?? 1
  if (typeof expires !== 'number' || !(expires >= 0 && expires <= Number.MAX_SAFE_INTEGER)) {
    throw invalid('expires', 'a time in milliseconds since 1970')
  }
  if (typeof uses !== 'number' || uses < 1 || !(Number.isSafeInteger(uses) || uses === Infinity)) {
    throw invalid('uses', 'a whole number from 1 up, or Infinity')
  }
  const open = given.open ?? false
  if (typeof open !== 'boolean') throw invalid('open', 'true or false')
  if (expires > 0 && expires < EARLIEST) {
    warnOnce(
      'expires looks like a duration or a time in seconds, so the invite has expired already. ' +
        'It is a time in milliseconds since 1970, such as Date.now() + 60_000'
    )
  }
  return {
    role: checkRole(given.role ?? 'member'),
    expires: Math.ceil(expires),
    uses: uses === Infinity ? 0 : uses,
    open
  }
}

function checkOpen({ constants, access, mirrors }: Space): void {
  if (constants.kind !== 'room') throw invalid('open', 'left out of an invite that links a device')
  if (access.hasAdmitHook) {
    const message =
      'An open invite cannot be combined with an admit hook: nobody is there to ask it'
    throw CeroError.INVALID_ARGUMENT(message, { field: 'open' })
  }
  if (mirrors.length === 0)
    warnOnce('This room has no mirror, so an open invite works only while a member is online')
}

/** `list` and `count` have the invites that still work. */
export class Invites extends Listing<Invite> {
  readonly #scope: Scope<Space>

  /** @internal */
  constructor(scope: Scope<Space>) {
    super(scope.hub, ['roster'])
    this.#scope = scope
  }

  /**
   * Makes an invite. Its `invite` is the secret to hand over, for `pair`.
   *
   * @example
   * const { invite } = await room.invites.create({ role: 'reader', expires: Date.now() + 3_600_000 })
   */
  async create(options?: InviteOptions): Promise<{ id: string; invite: string; expires: number }> {
    const terms = checkInvite(options)
    const space = await this.#scope.open()
    if (terms.open) checkOpen(space)
    const role = space.constants.kind === 'room' ? toRole(terms.role) : terms.role
    const made = await makeInvite(space, { ...terms, role })
    if (terms.open) await space.closingDone()
    // An app may close next, and the invite works only once someone else has heard of it.
    if (terms.open) await beSeen(space, space.life)
    return { ...made, expires: terms.expires }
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
      .filter(([, { nonce, isOpen }]) => !isOpen || !teamMarkOf(nonce))
      .filter(([id, offer]) => space.access.roster.isUsable(offer) && listed(id, offer))
      .map(([id, offer]) => ({
        id,
        invite: codeOf(space, offer),
        publicKey: copy(offer.publicKey),
        role: offer.role,
        expires: offer.expires,
        uses: offer.uses || Infinity,
        used: offer.used.size,
        ...(offer.isOpen && { open: true as const }),
        createdBy: offer.owner.member,
        createdAt: offer.createdAt
      }))
    return { items, history: space.access.facts.invites.keys() }
  }
}
