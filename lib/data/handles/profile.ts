import { Queue } from '../../async/queue.js'
import type { Subscription } from '../../async/subscription.js'
import { checkFields } from '../../base/args.js'
import { isBytes } from '../../base/bytes.js'
import type { Json } from '../../base/json.js'
import type { Data } from '../../store/operation.js'
import { OWN_AVATAR, readAvatar, sameAvatar } from '../rules/avatars.js'
import { checkDescription, EDIT_PROFILE, profilesTable as table } from '../rules/profile-rules.js'
import type { Scope } from '../scope.js'

/** What a person shows of themselves, to the members of all their rooms. */
export interface IdentityProfile {
  /** The name to show. Nobody checks it. */
  name: string | null
  /** Another name, such as a handle. */
  alias: string | null
  /** Whatever else the app keeps, as JSON. */
  meta: Json
  /** The bytes of a picture, up to 2 MiB. */
  avatar: Uint8Array | null
}

/** How a room presents itself to its members. */
export interface RoomProfile {
  /** The name to show, also in the list of rooms. */
  name: string | null
  /** What the room is for. */
  description: string | null
  /** Whatever else the app keeps, as JSON. */
  meta: Json
  /** The bytes of a picture, up to 2 MiB. */
  avatar: Uint8Array | null
}

/** The fields to change: null clears one, and the rest stay. */
export type Updates<T> = { [Field in keyof T]?: Field extends 'meta' ? unknown : T[Field] | null }

export type StoredProfile = IdentityProfile & RoomProfile & { revision: number }

export const IDENTITY_FIELDS = ['name', 'alias', 'meta', 'avatar'] as const
export const ROOM_FIELDS = ['name', 'description', 'meta', 'avatar'] as const

export const PROFILE_TOPIC = table.name

/** Edits take turns, since each compares its avatar with what the one before has left. */
const edits = new WeakMap<Data, Queue>()

export async function readProfile(data: Data): Promise<StoredProfile | null> {
  const profile: unknown = await data.read(async (tables) => {
    const row = await tables.get(table, {})
    return row && { ...row, avatar: await readAvatar(tables, OWN_AVATAR) }
  })
  return profile as StoredProfile | null
}

/** A form hands back every field, so an avatar that has not changed is left out of the log. */
function editProfile(data: Data, patch: Uint8Array): Promise<unknown> {
  const turns = edits.get(data) ?? new Queue()
  edits.set(data, turns)
  return turns.run(async () => {
    const { avatar, ...rest } = table.codec.decodePatch(patch)
    const unchanged =
      isBytes(avatar) &&
      sameAvatar(avatar, await data.read((tables) => readAvatar(tables, OWN_AVATAR)))
    return data.write(EDIT_PROFILE, unchanged ? table.codec.encodePatch(rest) : patch)
  })
}

export function pick<T, Field extends keyof T>(from: T, fields: readonly Field[]): Pick<T, Field> {
  return Object.fromEntries(fields.map((field) => [field, from[field]])) as Pick<T, Field>
}

export function encodeProfile(updates: unknown, fields: readonly string[]): Uint8Array {
  const patch = checkFields(updates, fields, 'The profile')
  checkDescription(patch)
  return table.codec.encodePatch(patch)
}

/** The profile of a person or of a room. */
export class Profile<T extends IdentityProfile | RoomProfile> {
  readonly #scope: Scope
  readonly #fields: readonly (keyof StoredProfile)[]
  readonly #changed: () => Promise<void>

  /** @internal `changed` passes an edit on to wherever a copy is kept. */
  constructor(
    scope: Scope,
    fields: readonly (keyof StoredProfile)[],
    changed: () => Promise<void>
  ) {
    this.#scope = scope
    this.#fields = fields
    this.#changed = changed
  }

  /** Null until something has been set. */
  async get(): Promise<T | null> {
    const row = await readProfile(await this.#scope.open())
    const profile: unknown = row && pick(row, this.#fields)
    return profile as T | null
  }

  /** Changes the fields that it names. Null clears one. */
  async set(updates: Updates<T>): Promise<void> {
    const patch = encodeProfile(updates, this.#fields)
    await editProfile(await this.#scope.open(), patch)
    await this.#changed()
  }

  /** What `get()` gives, and again after each change. */
  subscribe(): Subscription<T | null> {
    return this.#scope.hub.live([table.name], () => this.get())
  }
}
