import { Job } from '../async/job.js'
import { equals, toId } from '../base/bytes.js'
import { same } from '../base/equal.js'
import { CeroError } from '../base/errors.js'
import { IDENTITY_FIELDS, pick, PROFILE_TOPIC, readProfile } from '../data/handles/profile.js'
import type { Dependant, Identity } from '../identity/identity.js'
import { editMembership, readMemberships } from '../identity/memberships.js'
import type { ScopeTypes } from '../schema/spec.js'
import type { Space } from '../space/space.js'
import { membersTable, SET_MEMBER } from './members.js'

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

  constructor(identity: Identity<ScopeTypes>, space: Space) {
    const failed = (error: unknown): void => space.report(error)
    const { hub } = space.options
    this.space = space
    this.#identity = identity
    this.#profile = new Job(() => this.#copyProfile().catch(unlessOver), failed)
    this.#name = new Job(() => this.#copyName().catch(unlessOver), failed)
    identity.dependants.add(this)
    this.#undo = [
      () => identity.dependants.delete(this),
      identity.hub.watch(['roster'], () => space.poke()),
      identity.hub.watch([PROFILE_TOPIC], () => this.#profile.request()),
      hub.watch(['roster', membersTable.name], () => this.#profile.request()),
      hub.watch([PROFILE_TOPIC], () => this.#name.request())
    ]
    space.poke()
    this.#name.request()
  }

  profile(): Promise<void> {
    return this.#profile.run()
  }

  name(): Promise<void> {
    return this.#name.run()
  }

  async rekey(): Promise<void> {
    this.space.poke()
    await this.space.mend().catch((error) => this.space.life.aborted || Promise.reject(error))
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
    const copy = await this.space.read((tables) => tables.get(membersTable, { id }))
    if (copy && same(pick(copy, IDENTITY_FIELDS), pick(profile, IDENTITY_FIELDS))) return
    // A copy under older keys may be a thief's, with a revision that nothing would ever pass.
    const trusted = copy && equals(copy.seatKey as Uint8Array, seatKey)
    if (trusted && Number(copy.revision) >= profile.revision) return
    const row = { id, seatKey, ...pick(profile, [...IDENTITY_FIELDS, 'revision']) }
    await this.space.write(SET_MEMBER, membersTable.codec.encode(row))
  }

  async #copyName(): Promise<void> {
    const id = toId(this.space.constants.key)
    const home = await this.#identity.data()
    const profile = await readProfile(this.space)
    const [row] = profile ? await readMemberships(home, id) : []
    if (!profile || !row || row.name === profile.name || (row.revision ?? 0) > profile.revision)
      return
    await editMembership(home, { id, name: profile.name, revision: profile.revision })
  }
}
