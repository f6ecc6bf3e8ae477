import { equals, fromUtf8, toId } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { nameOf, ownerOf, type Constants, type Entry, type Owner } from './entry.js'
import { outranks, RANK, toRole, type Ranked, type Role, type RoleName } from './roles.js'
import { teamMarkOf, type TeamMark } from './team-invites.js'
import type { Card, Keys, OpOf } from './steps.js'

export interface RosterMember extends Ranked, Keys {
  id: string
  /** The id of `boxKey`. */
  holder: string
  attestation: Uint8Array
  /** What their admission sealed to them. */
  grant: Uint8Array
  createdAt: number
  /** The device that published the keys. */
  keyedBy: string
  /** The change of keys that stands, if there was one since they joined. */
  rekey: { entry: Entry; banned: ReadonlySet<string>; byPhrase: boolean } | null
  /** Devices that the last change of keys vouched for: they may seat with an older key. */
  keep: ReadonlySet<string>
  /** Their role without any parent room. Null if they are here only because of one. No rule reads these three. */
  ownRole: RoleName | null
  /** The tag of the parent that gave them their role, if one did. */
  roleFrom: string | null
  /** Set if they came in by the invite of a parent's members. */
  team: TeamMark | null
}

export interface Seat extends Owner {
  attestation: Uint8Array
  createdAt: number
}

export interface RosterInvite extends OpOf<'invite'> {
  owner: Owner
  createdAt: number
  /** The nonces of the cards that it admitted. */
  used: Set<string>
  /** Whether it was made with a stand-in. */
  isOpen: boolean
  /** If this is a stand-in's own invite: the id of the open one. */
  standsFor: string | null
}

export interface Epoch {
  id: string
  basis: string
  /** The ids of the keys that it was sealed to, and its author's. */
  holders: Set<string>
}

const CROWD = 16

const toBasis = (departures: string[]): string =>
  toId(hash('removals', fromUtf8(departures.toSorted().join())))

export function isSpent(invite: RosterInvite): boolean {
  return invite.uses !== 0 && invite.used.size >= invite.uses
}

/** Who is in a space now. Only the rules in rules.ts change it. Maps keep the order of history. */
export class Roster {
  readonly members = new Map<string, RosterMember>()
  /** By writer. */
  readonly seats = new Map<string, Seat>()
  readonly invites = new Map<string, RosterInvite>()
  /** Every invite id ever used, so that a deleted invite stays deleted. */
  readonly issued = new Set<string>()
  /** The members that stand in for whoever holds an open invite, each with that invite's id. */
  readonly standIns = new Map<string, string>()
  readonly epochs = new Map<string, Epoch>()
  /** The last epoch in the order of history. */
  epoch: Epoch | null = null
  /** The id of the key that the phrase opens, in an identity. */
  recoveryHolder: string | null = null

  /** Former members as they last stood. Leaving shields nobody from a removal. */
  readonly gone = new Map<string, RosterMember>()
  /** By member: devices that may not come back, each with the device that said so first. */
  readonly banned = new Map<string, Map<string, string>>()
  /** The ids of box keys that a change of keys has replaced. A banned device may hold them. */
  readonly replaced = new Set<string>()
  /** By member: the devices that the phrase banned when it last set their keys. No rule reads it. */
  readonly phraseBans = new Map<string, string[]>()
  /** By unseated writer: how much of its log its remover had seen. */
  readonly cutoffs = new Map<string, number>()
  /** The positions of the removals and changes of keys that hold. */
  readonly cutters = new Set<number>()
  /** The positions of the admissions that hold. */
  readonly admissions = new Set<number>()
  readonly #departures = new Set<string>()
  #basis: string | null = null

  constructor(readonly kind: Constants['kind']) {}

  /**
   * Names every event that shut someone out. An epoch is safe only if it was made on this basis:
   * then whoever knows the epoch knows of the removals too, and never shares it with the removed.
   */
  get basis(): string {
    return (this.#basis ??= toBasis([...this.#departures]))
  }

  /** The basis of someone who knows only these entries. */
  basisOf(entries: Entry[]): string {
    return toBasis(entries.filter((entry) => this.hasDeparted(entry)).map(nameOf))
  }

  get departures(): number {
    return this.#departures.size
  }

  get hasDepartures(): boolean {
    return this.#departures.size > 0
  }

  hasDeparted(entry: Entry): boolean {
    return this.#departures.has(nameOf(entry))
  }

  depart(entry: Entry): void {
    this.#departures.add(nameOf(entry))
    this.#basis = null
  }

  /** How many members are people. */
  get headcount(): number {
    return this.members.size - this.standIns.size
  }

  /** A member who is a person. */
  person(id: string): RosterMember | undefined {
    return this.standIns.has(id) ? undefined : this.members.get(id)
  }

  /** An open invite ends with its stand-in. No rule reads this, but honest hosts do. */
  isUsable(invite: RosterInvite): boolean {
    if (isSpent(invite) || invite.standsFor) return false
    return !invite.isOpen || [...this.standIns.values()].includes(toId(invite.id))
  }

  /** Whether the app has made an open invite for many. */
  get expectsCrowd(): boolean {
    return [...this.standIns.values()].some((id) => {
      const invite = this.invites.get(id)
      return invite && (invite.uses === 0 || invite.uses > CROWD) && !teamMarkOf(invite.nonce)
    })
  }

  /** A stand-in whose invite was deleted or has died, or with `orSpent`, has no uses left. */
  obsoleteStandIn(orSpent: boolean): string | null {
    for (const [member, id] of this.standIns) {
      const invite = this.invites.get(id)
      if (!invite || (orSpent && isSpent(invite))) return member
    }
    return null
  }

  /** Whether keys set without the phrase keep a device that it banned. The rules accept such keys. */
  defiesPhrase({ id, keep }: RosterMember): boolean {
    return this.phraseBans.get(id)?.some((device) => keep.has(device)) ?? false
  }

  /** Whether a banned device may hold a member's keys. They get no epoch until there are new ones. */
  hasUnsafeKeys(member: RosterMember): boolean {
    return this.replaced.has(member.holder) || this.defiesPhrase(member)
  }

  /** The ids of the keys that the current epoch should be sealed to. */
  recipients(): Set<string> {
    const members = [...this.members.values()].filter((member) => !this.hasUnsafeKeys(member))
    const recipients = new Set(members.map(({ holder }) => holder))
    return this.recoveryHolder ? recipients.add(this.recoveryHolder) : recipients
  }

  /** Whether only members can hold this epoch's key. */
  isSafe(id: string): boolean {
    const epoch = this.epochs.get(id)
    if (!epoch || epoch.basis !== this.basis) return false
    const recipients = this.recipients()
    for (const holder of epoch.holders) if (!recipients.has(holder)) return false
    return true
  }

  /** How much of a writer's log its remover had seen. All of it, unless it is without a seat now. */
  seenOf(writer: string): number {
    return this.seats.has(writer) ? Infinity : (this.cutoffs.get(writer) ?? Infinity)
  }

  isBanned({ member, device }: Owner): boolean {
    return this.banned.get(member)?.has(device) ?? false
  }

  /**
   * Keeping a banned device, or not knowing of it, shows that new keys come from before the ban.
   * A ban's author who is `out` does not count: a removed device must not block its own removal.
   */
  defiesBan(
    { id, rekey, keyedBy }: RosterMember,
    by: string,
    keep: string[],
    out: string[]
  ): boolean {
    const known = new Set([...keep, ...out])
    const overlooks = [...(rekey?.banned ?? [])].some((device) => !known.has(device))
    // A device may drop one that it banned itself: a merge can take a void admission from its ledger.
    if (overlooks && by !== keyedBy && !out.includes(keyedBy)) return true
    return keep.some((device) => {
      const author = this.banned.get(id)?.get(device)
      return author !== undefined && !out.includes(author)
    })
  }

  /** A member keeps one recovery key for good. Else a thief could leave, and return with their own. */
  bars({ claim, keys }: Card): boolean {
    const former = this.gone.get(toId(claim.member))
    return (
      this.isBanned(ownerOf(claim)) || (!!former && !equals(former.recoveryKey, keys.recoveryKey))
    )
  }

  /** In an identity a role is only a label: every device is the same person. */
  powerOf(member: { role: RoleName }): Role {
    return this.kind === 'identity' ? 'owner' : toRole(member.role)
  }

  mayInvite(member: RosterMember, role: RoleName): boolean {
    return RANK[this.powerOf(member)] >= Math.max(RANK.member, RANK[role])
  }

  mayRevoke(member: RosterMember, invite: RosterInvite): boolean {
    const creator = this.members.get(invite.owner.member)
    if (!creator || creator === member) return true
    return RANK[this.powerOf(member)] >= Math.max(RANK.admin, RANK[this.powerOf(creator)])
  }

  mayRemove(member: RosterMember, target: RosterMember): boolean {
    return this.kind === 'identity' || member.id === target.id || outranks(member, target)
  }

  maySetRole(member: RosterMember, target: RosterMember, role: RoleName): boolean {
    return this.kind === 'room' && outranks(member, target) && RANK[member.role] >= RANK[role]
  }
}
