import { EMPTY, fromId, toId } from '../base/bytes.js'
import { boxKeyPair, derive, signingKeyPair, type KeyPair } from '../base/crypto.js'
import type { Identity } from '../identity/identity.js'
import { lastPhraseRekey } from '../membership/epochs/exits.js'
import type { Ledger } from '../membership/ledger.js'
import type { RosterMember } from '../membership/roster.js'
import type { Draft } from '../membership/signatures.js'
import type { Card, Claim } from '../membership/steps.js'
import type { ScopeTypes } from '../schema/spec.js'
import type { AccessView, Papers, Participant } from '../space/index.js'

/** What `admit` is told of someone who has a valid invite. */
export interface JoinRequest {
  /** The room that they ask to join. */
  roomId: string
  /** Their `cero.id`. */
  memberId: string
  /** What the joiner passed to `pair`, if anything. */
  credentials: unknown
}

/** Asked on the device that answers a join. Anything but true refuses it. */
export type Admit = (request: JoinRequest) => boolean | Promise<boolean>

interface MemberKeys {
  /** The identity's epoch that they derive from. */
  epoch: string
  seat: KeyPair
  box: KeyPair
}

/**
 * An identity's device in a room. The member's keys derive from an epoch of the identity, so every
 * device has them without asking anyone, and a device that is removed does not get the next ones.
 */
export class RoomParticipant implements Participant {
  readonly member: Uint8Array
  readonly device: KeyPair
  /** Set on the device that makes the room. */
  founding = false
  /** Set while the identity lists the room. */
  listed = false
  /** The time on the member's last admission, as the identity's list has it. */
  admittedAt: number | null = null
  readonly #identity: Identity<ScopeTypes>
  readonly #home: AccessView
  readonly #id: string
  readonly #discoveryKey: Uint8Array
  readonly #admit: Admit | undefined
  /** By the id of the box key. */
  readonly #keys = new Map<string, MemberKeys>()
  readonly #epochs = new Map<string, MemberKeys>()

  constructor(identity: Identity<ScopeTypes>, discoveryKey: Uint8Array, admit: Admit | undefined) {
    this.member = identity.publicKey
    this.device = identity.self.device
    this.#identity = identity
    this.#home = identity.space.access
    this.#id = identity.id
    this.#discoveryKey = discoveryKey
    this.#admit = admit
  }

  /** The member's keys as they should be now. Null while the identity has no safe epoch. */
  papers(): Papers | null {
    const { epoch, facts } = this.#home
    const own = epoch && this.#derive(epoch.id, epoch.key)
    if (!own || !facts.charter) return null
    const { recoveryKey } = facts.charter
    const keys = { seatKey: own.seat.publicKey, boxKey: own.box.publicKey, recoveryKey }
    return { claim: this.#claim, keys, signers: { device: this.device, seat: own.seat } }
  }

  get hasAdmitHook(): boolean {
    return this.#admit !== undefined
  }

  openers(): KeyPair[] {
    return Array.from(this.#all().values(), (keys) => keys.box)
  }

  claims(ledger: Ledger, seated: boolean): Draft[] {
    if (this.retired()) return []
    const { facts, roster } = ledger
    const member = roster.members.get(this.#id)
    if (!member) {
      const papers = this.founding && facts.members.size === 0 && this.papers()
      return papers ? [{ type: 'found', ...papers }] : []
    }
    const { device } = this.#home.me
    const banned = roster.isBanned({ member: this.#id, device })
    const recovery = this.#identity.self.phrase?.recovery
    const isContested =
      recovery && ((banned && this.#contestsBan(member)) || this.#isBanOver(ledger, member))
    if (isContested || ((seated || recovery) && this.#isExposed(member))) {
      return this.#rekey(ledger, member, seated, recovery)
    }
    if (seated || banned) return []
    const keys =
      this.#all().get(member.holder) ?? (member.keep.has(device) && [...this.#all().values()][0])
    if (!keys) return []
    const signers = { device: this.device, seat: keys.seat }
    return [{ type: 'seat', claim: this.#claim, seatKey: keys.seat.publicKey, signers }]
  }

  cleared({ roster }: Ledger): boolean {
    const member = roster.members.get(this.#id)
    return member !== undefined && !this.#isExposed(member)
  }

  keepsRemoved({ keep }: RosterMember): boolean {
    return [...keep].some((device) => this.#home.roster.gone.has(device))
  }

  retired(): boolean {
    return this.#home.removed
  }

  expected(): boolean {
    return this.founding || this.listed
  }

  awaitsAdmission({ entries }: Ledger): boolean {
    return this.admittedAt !== null && !entries.some(({ time }) => time === this.admittedAt)
  }

  async allows(card: Card, credentials: unknown, { space }: Ledger): Promise<boolean> {
    if (!this.#admit) return true
    const request = { roomId: toId(space.key), memberId: toId(card.claim.member), credentials }
    return (await this.#admit(request)) === true
  }

  welcome(): { attestation: Uint8Array; grant: Uint8Array } {
    return { attestation: EMPTY, grant: EMPTY }
  }

  get #claim(): Claim {
    const { attestation } = this.#identity.self
    return { member: this.member, device: this.device.publicKey, attestation }
  }

  /** Whether a device that the identity has removed may hold the member's keys. */
  #isExposed(member: RosterMember): boolean {
    const { roster } = this.#home
    if (!roster.hasDepartures) return false
    const keys = this.#all().get(member.holder)
    // Keys that we do not know yet are good if one of our devices published them.
    return keys ? !this.#home.isSafe(keys.epoch) : !roster.members.has(member.keyedBy)
  }

  /**
   * Whether the identity knows better than the room that has banned this device: it has outlasted a
   * removal, or has removed a device that the room has not. Otherwise its own removal is on its way.
   */
  #contestsBan({ rekey }: RosterMember): boolean {
    const { facts, me } = this.#home
    return facts.targets.has(me.device) || this.#out.some((id) => !rekey?.banned.has(id))
  }

  /**
   * Whether the room withholds epochs for a ban by the phrase that the identity has heard of. If it
   * still lists that device, the device has come back, which only the phrase can tell the room.
   */
  #isBanOver(room: Ledger, member: RosterMember): boolean {
    const rekey = room.roster.defiesPhrase(member) && lastPhraseRekey(room, this.#id)
    return !!rekey && this.#all().has(toId(rekey.keys.boxKey))
  }

  /** The devices that the identity has removed. */
  get #out(): string[] {
    const { facts, roster } = this.#home
    return [...facts.members].filter((device) => !roster.members.has(device))
  }

  /** Whether the phrase backs any removal that the room has yet to hear of, or there is none. */
  #isBacked({ rekey }: RosterMember): boolean {
    const news = this.#out.filter((id) => !rekey?.banned.has(id))
    return news.length === 0 || news.some((id) => this.#home.isRemovalBacked(id))
  }

  /**
   * Whether the phrase has banned another device in the room, by a removal that has yet to reach the
   * identity. New keys would let that one in again, so only removing the ban's author allows them.
   */
  #isOverruled(room: Ledger): boolean {
    const { facts, roster, me } = this.#home
    const rekey = lastPhraseRekey(room, this.#id)
    if (!rekey || this.#all().has(toId(rekey.keys.boxKey))) return false
    const isUnheard = (id: string): boolean =>
      id !== me.device && roster.members.has(id) && !facts.targets.has(id)
    return (
      rekey.banned.some((device) => isUnheard(toId(device))) &&
      !this.#home.isRemovedByPhrase(toId(rekey.claim.device))
    )
  }

  #rekey(
    room: Ledger,
    member: RosterMember,
    seated: boolean,
    phrase: KeyPair | undefined
  ): Draft[] {
    const papers = this.papers()
    const keep = [...this.#home.roster.members.keys()]
    const out = this.#out
    // The room knows of a removal that has not reached this device: its keys would be old ones.
    const isStale = room.roster.defiesBan(member, this.#home.me.device, keep, out)
    if (!papers || (phrase ? this.#isOverruled(room) : isStale)) return []
    const isBanned = (id: string): boolean =>
      !!member.rekey?.banned.has(id) || !!room.roster.phraseBans.get(this.#id)?.includes(id)
    const isDisputed = isStale || !seated || keep.some(isBanned)
    // Another device's removal may be a thief's, and must not gain the phrase's weight by being passed on.
    const recovery = isDisputed || this.#isBacked(member) ? phrase : undefined
    const devices = { keep: keep.map((id) => fromId(id)), banned: out.map((id) => fromId(id)) }
    return [
      { type: 'rekey', ...papers, ...devices, cuts: [], signers: { ...papers.signers, recovery } }
    ]
  }

  #all(): Map<string, MemberKeys> {
    const keys = this.#home.epochKeys
    if (keys.size !== this.#epochs.size) for (const [id, key] of keys) this.#derive(id, key)
    return this.#keys
  }

  #derive(epoch: string, key: Uint8Array): MemberKeys {
    const keys = this.#epochs.get(epoch) ?? {
      epoch,
      seat: signingKeyPair(derive(key, 'seat', this.#discoveryKey)),
      box: boxKeyPair(derive(key, 'box', this.#discoveryKey))
    }
    this.#epochs.set(epoch, keys)
    this.#keys.set(toId(keys.box.publicKey), keys)
    return keys
  }
}
