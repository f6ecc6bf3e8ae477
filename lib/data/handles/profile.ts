import type { Subscription } from '../../async/subscription.js'
import { checkFields } from '../../base/args.js'
import type { Json } from '../../base/json.js'
import type { Data } from '../../store/operation.js'
import { checkDescription, EDIT_PROFILE, profilesTable as table } from '../rules/profile-rules.js'
import type { Scope } from '../scope.js'

export interface IdentityProfile {
  name: string | null
  alias: string | null
  meta: Json
  avatar: Uint8Array | null
}

export interface RoomProfile {
  name: string | null
  description: string | null
  meta: Json
  avatar: Uint8Array | null
}

/** The fields to change: null clears one, and the rest stay. */
export type Updates<T> = { [Field in keyof T]?: Field extends 'meta' ? unknown : T[Field] | null }

export type StoredProfile = IdentityProfile & RoomProfile & { revision: number }

export const IDENTITY_FIELDS = ['name', 'alias', 'meta', 'avatar'] as const
export const ROOM_FIELDS = ['name', 'description', 'meta', 'avatar'] as const

export const PROFILE_TOPIC = table.name

export async function readProfile(data: Data): Promise<StoredProfile | null> {
  const row: unknown = await data.read((tables) => tables.get(table, {}))
  return row as StoredProfile | null
}

export function pick<T, Field extends keyof T>(from: T, fields: readonly Field[]): Pick<T, Field> {
  return Object.fromEntries(fields.map((field) => [field, from[field]])) as Pick<T, Field>
}

export function encodeProfile(updates: unknown, fields: readonly string[]): Uint8Array {
  const patch = checkFields(updates, fields, 'The profile')
  checkDescription(patch)
  return table.codec.encodePatch(patch)
}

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

  async set(updates: Updates<T>): Promise<void> {
    const patch = encodeProfile(updates, this.#fields)
    await (await this.#scope.open()).write(EDIT_PROFILE, patch)
    await this.#changed()
  }

  subscribe(): Subscription<T | null> {
    return this.#scope.hub.live([table.name], () => this.get())
  }
}
