import { Job } from '../async/job.js'
import { equals, toId } from '../base/bytes.js'
import { same } from '../base/equal.js'
import { CeroError } from '../base/errors.js'
import { IDENTITY_FIELDS, pick, PROFILE_TOPIC, readProfile } from '../data/handles/profile.js'
import { sameAvatar } from '../data/rules/avatars.js'
import {
  hashAvatar,
  membersTable,
  readMember,
  SET_MEMBER,
  UPDATE_MEMBER,
  type MemberRow
} from '../data/rules/member-rules.js'
import type { Dependant } from '../identity/identity-types.js'
import type { Identity } from '../identity/identity.js'
import { editMembership, readMemberships } from '../identity/memberships.js'
import type { ScopeTypes } from '../schema/spec.js'
import type { Space } from '../space/index.js'

/** Bytes of an avatar that cost too little to be worth leaving out of a copy. */
const SMALL_AVATAR = 4096

/** Closing or being removed half-way leaves nothing to copy. */
function unlessOver(error: unknown): void {
  if (!CeroError.isCeroError(error) || !['CLOSED', 'PERMISSION_DENIED'].includes(error.code))
    throw error
}

/**
 * Keeps a room and its identity in step: the profile goes into the room, the room's name into the
 * identity's list, and a device's removal into the room's keys. Revisions tell which copy is older.
 */
export class IdentitySync implements Dependant {
  readonly space: Space
  readonly #identity: Identity<ScopeTypes>
  readonly #profile: Job
  readonly #name: Job
  readonly #undo: (() => void)[]
  /** The revision of the room's profile when its name was last compared with the list. */
  #revision = 0
  /** Set while the list has a name that is either newer than this device's room, or was undone. */
  #nameInDoubt = false

  constructor(identity: Identity<ScopeTypes>, space: Space) {
    const failed = (error: unknown): void => space.report(error)
    const { hub } = space
    this.space = space
    this.#identity = identity
    this.#profile = new Job(() => this.#copyProfile().catch(unlessOver), failed)
    this.#name = new Job(() => this.#copyName().catch(unlessOver), failed)
    identity.dependants.add(this)
    this.#undo = [
      () => identity.dependants.delete(this),
      identity.hub.watch(['roster'], () => space.participantChanged()),
      identity.hub.watch([PROFILE_TOPIC], () => this.#profile.request()),
      hub.watch(['roster', membersTable.name], () => this.#profile.request()),
      hub.watch([PROFILE_TOPIC], () => this.#name.request()),
      hub.watch(['sync'], () => {
        if (this.#nameInDoubt) this.#name.request()
      })
    ]
    space.participantChanged()
    this.#name.request()
  }

  profile(): Promise<void> {
    return this.#profile.run()
  }

  name(): Promise<void> {
    return this.#name.run()
  }

  async rekey(): Promise<void> {
    this.space.participantChanged()
    try {
      await this.space.mend()
    } catch (error) {
      // A room that has closed changes its keys when it next opens.
      if (!this.space.life.aborted) throw error
    }
  }

  async close(): Promise<void> {
    for (const undo of this.#undo) undo()
    await Promise.all([this.#profile.stop(), this.#name.stop()])
  }

  async #copyProfile(): Promise<void> {
    const { member, removed } = this.space.access
    const profile = member && !removed && (await readProfile(await this.#identity.data()))
    if (!profile) return
    const { id, seatKey } = member
    const copy = await this.space.read((tables) => readMember(tables, id))
    if (copy && same(pick(copy, IDENTITY_FIELDS), pick(profile, IDENTITY_FIELDS))) return
    // A copy under older keys may be a thief's, with a revision that nothing would ever pass.
    const trusted = copy && equals(copy.seatKey, seatKey)
    if (trusted && Number(copy.revision) >= profile.revision) return
    const avatarHash = hashAvatar(profile.avatar)
    const row = { id, seatKey, avatarHash, ...pick(profile, [...IDENTITY_FIELDS, 'revision']) }
    if (copy && (await this.#mayOmitAvatar(copy, row))) {
      await this.space.write(UPDATE_MEMBER, membersTable.codec.encode({ ...row, avatar: null }))
    } else {
      await this.space.write(SET_MEMBER, membersTable.codec.encode(row))
    }
  }

  /** The first release skips a copy that has no avatar. A new name is worth the bytes to it. */
  async #mayOmitAvatar(old: MemberRow, next: MemberRow): Promise<boolean> {
    const { avatar, name, alias } = next
    if (!avatar || avatar.length <= SMALL_AVATAR || !sameAvatar(old.avatar, avatar)) return false
    if (old.name === name && old.alias === alias) return true
    const { members } = this.space.access.roster
    const copies = await this.space.read((tables) => tables.list(membersTable))
    return copies.every(({ id, avatarHash }) => avatarHash || !members.has(String(id)))
  }

  async #copyName(): Promise<void> {
    const id = toId(this.space.constants.key)
    const home = await this.#identity.data()
    // Set before the reads, so that a change of state during them has the names compared again.
    this.#nameInDoubt = true
    const upToDate = this.#isUpToDate()
    const { name = null, revision = 0 } = (await readProfile(this.space)) ?? {}
    const [row] = await readMemberships(home, id)
    const differs = row !== undefined && row.name !== name
    // A higher revision in the list is from a device that knows more, unless an edit was undone.
    const undone = revision < this.#revision || upToDate
    const inDoubt = differs && (row.revision ?? 0) > revision && !undone
    if (differs && !inDoubt) await editMembership(home, { id, name, revision })
    this.#revision = revision
    this.#nameInDoubt = inDoubt
  }

  #isUpToDate(): boolean {
    const { access, isUnlocked } = this.space
    return access.member !== null && isUnlocked && this.space.status().state === 'synchronized'
  }
}
