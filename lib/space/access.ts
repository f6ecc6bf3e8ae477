import { toId } from '../base/bytes.js'
import { openBox, type KeyPair } from '../base/crypto.js'
import { removes, type Entry, type Owner, type Step } from '../membership/entry.js'
import { Keyring } from '../membership/epochs/keyring.js'
import type { Facts } from '../membership/facts.js'
import type { Ledger } from '../membership/ledger.js'
import type { Role } from '../membership/roles.js'
import type { RosterMember, Roster } from '../membership/roster.js'
import type { Draft } from '../membership/signatures.js'
import type { Participant } from './participant.js'

export interface EpochKey {
  id: string
  key: Uint8Array
}

/** What the ledger says about this device: its member, its seat, and the keys that it holds. */
export class Access {
  readonly me: Owner
  readonly writer: string
  readonly keyring: Keyring

  constructor(
    readonly ledger: Ledger,
    readonly participant: Participant,
    readonly writerKey: Uint8Array
  ) {
    this.me = { member: toId(participant.member), device: toId(participant.device.publicKey) }
    this.writer = toId(writerKey)
    this.keyring = new Keyring(ledger)
  }

  /** Who is in now. It is another object after a removal that undoes something, so do not keep it. */
  get roster(): Roster {
    return this.ledger.roster
  }

  /** All that was ever said of the members, whether or not it took effect. */
  get facts(): Facts {
    return this.ledger.facts
  }

  /** This device's signing keys. */
  get device(): KeyPair {
    return this.participant.device
  }

  /** The keys of the epochs that this device can open, by id. */
  get epochKeys(): ReadonlyMap<string, Uint8Array> {
    return this.keyring.keys
  }

  /** Whether only members can hold that epoch. */
  isSafe(epoch: string): boolean {
    return this.keyring.isSafe(epoch)
  }

  get member(): RosterMember | null {
    return this.ledger.roster.members.get(this.me.member) ?? null
  }

  get seated(): boolean {
    return this.ledger.roster.seats.has(this.writer)
  }

  /** Was in, and is no longer. */
  get removed(): boolean {
    const { facts, roster } = this.ledger
    if (this.participant.retired() || roster.isBanned(this.me)) return true
    return !this.member && facts.members.has(this.me.member)
  }

  /** The role that writes are accepted with. Peers judge them again where they land in the log. */
  get role(): Role | null {
    if (this.removed) return null
    if (this.member) return this.ledger.roster.powerOf(this.member)
    return this.participant.expected() ? 'member' : null
  }

  /** Whether this device can append now, and open what is sealed to its member. */
  get able(): boolean {
    const { member, participant, ledger } = this
    if (!member || !this.seated || this.removed || !participant.cleared(ledger)) return false
    if (ledger.roster.hasUnsafeKeys(member)) return false
    return participant.openers(ledger).some((pair) => toId(pair.publicKey) === member.holder)
  }

  /** The current epoch, if this device holds it and only members can. */
  get epoch(): EpochKey | null {
    const { roster } = this.ledger
    // Its invite's maker may be the one who was removed. A member above reader removes it first.
    if (roster.obsoleteStandIn(false)) return null
    const key = roster.epoch && this.keyring.keys.get(roster.epoch.id)
    return roster.epoch && key && this.keyring.isSafe(roster.epoch.id)
      ? { id: roster.epoch.id, key }
      : null
  }

  /** The step that hands the current epoch to that box key. Null while `epoch` is. */
  shareEpoch(boxKey: Uint8Array): Draft | null {
    const { epoch } = this
    return epoch && this.keyring.share(epoch.id, [toId(boxKey)])
  }

  /** Opens what is sealed to this member's keys. */
  openBox(box: Uint8Array): Uint8Array | null {
    const openers = this.participant.openers(this.ledger)
    return openers.reduce<Uint8Array | null>((opened, pair) => opened ?? openBox(box, pair), null)
  }

  /** Whether this member is out by their own doing. */
  get hasLeft(): boolean {
    const { entries, facts, roster } = this.ledger
    const { member } = this.me
    const isExit = (entry: Entry): boolean =>
      roster.hasDeparted(entry) && entry.steps.some((step) => removes(step, member))
    const exit = this.member ? undefined : entries.findLast(isExit)
    return exit !== undefined && facts.writers.get(exit.writer)?.member === member
  }

  /** Whether the phrase signed that device's removal, or any later step. True if there is none. */
  isRemovalBacked(id: string): boolean {
    const steps = this.#stepsSinceEnrolment(id)
    const at = steps.findIndex((step) => removes(step, id))
    return at === -1 || steps.slice(at).some((step) => step.recovered)
  }

  isRemovedByPhrase(id: string): boolean {
    return this.#stepsSinceEnrolment(id).some((step) => step.recovered && removes(step, id))
  }

  get hasAdmitHook(): boolean {
    return this.participant.hasAdmitHook === true
  }

  /** The newest epoch that this device holds, safe or not. */
  get lastEpoch(): EpochKey | null {
    const id = [...this.ledger.facts.epochs.keys()].findLast((epoch) =>
      this.keyring.keys.has(epoch)
    )
    const key = id && this.keyring.keys.get(id)
    return id && key ? { id, key } : null
  }

  /** A device that has come back with the phrase has left its earlier removals behind. */
  #stepsSinceEnrolment(id: string): Step[] {
    const steps = this.ledger.entries.flatMap((entry) => entry.steps)
    const isOwn = (step: Step): boolean => step.type === 'enroll' && toId(step.claim.member) === id
    return steps.slice(steps.findLastIndex(isOwn) + 1)
  }
}
