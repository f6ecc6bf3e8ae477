import type { Subscription } from '../../async/subscription.js'
import { checkFields } from '../../base/args.js'
import { byteLength, EMPTY, isBytes } from '../../base/bytes.js'
import { toJson, type Json } from '../../base/json.js'
import { checkLimit } from '../../base/limits.js'
import { builtinModel } from '../../schema/index.js'
import type { Row, Table } from '../../schema/model-types.js'
import type { Data } from '../../store/operation.js'
import type { Transaction } from '../../store/tables.js'
import { builtIn, type RuleSet } from '../rules/rule.js'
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

const EDIT = '@cero/edit-profile'
const table = builtinModel('identity').table('profiles')

export const PROFILE_TOPIC = table.name

/** The limits on whatever describes a person, a room or a device. */
export function checkDescription(row: Row): void {
  for (const field of ['name', 'alias', 'role']) {
    if (typeof row[field] === 'string') checkLimit('name', byteLength(row[field]), field)
  }
  if (typeof row.description === 'string')
    checkLimit('value', byteLength(row.description), 'description')
  if (row.meta !== undefined) toJson(row.meta, 'meta')
  if (isBytes(row.avatar)) checkLimit('avatar', row.avatar.length, 'avatar')
}

/** Applies a patch to a row, which it makes if there is none. Other fields survive. */
export async function upsert(
  tx: Transaction,
  into: Table,
  key: Row,
  patch: Uint8Array
): Promise<Row> {
  const bytes = into.codec.merge((await tx.stored(into, into.keyOf(key)))?.bytes ?? EMPTY, patch)
  const row = into.codec.decode(bytes)
  await tx.put(into, bytes, row)
  return row
}

export const profileRules: RuleSet = {
  [EDIT]: builtIn<Row>(table.codec, {
    patch: true,
    check: checkDescription,
    async run(patch, { tx }) {
      const revision = Number((await tx.get(table, {}))?.revision ?? 0) + 1
      await upsert(tx, table, {}, table.codec.encodePatch({ ...patch, revision }))
    }
  })
}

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
    await (await this.#scope.open()).write(EDIT, patch)
    await this.#changed()
  }

  subscribe(): Subscription<T | null> {
    return this.#scope.hub.live([table.name], () => this.get())
  }
}
