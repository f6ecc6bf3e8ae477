import { checkName } from '../base/args.js'
import { EMPTY, fromId, parseId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import { checkId, Listing, type Listed } from '../data/handles/listing.js'
import { checkDescription, upsert } from '../data/rules/profile-rules.js'
import { builtIn, type RuleSet } from '../data/rules/rule.js'
import type { Scope } from '../data/scope.js'
import { builtinModel } from '../schema/index.js'
import type { Row } from '../schema/model-types.js'
import type { Data } from '../store/operation.js'
import type { Tables } from '../store/tables.js'
import { admittedAt, isOvertaken, leaving, LEFT } from './settlement.js'

/** A room, as an identity lists it. */
export interface RoomInfo {
  /** What `rooms.open` takes. */
  id: string
  /** The same as `id`, in bytes. */
  key: Uint8Array
  /** With `key`, it lets a member's device open the room. Keep it private. */
  encryptionKey: Uint8Array
  /** From the room's profile. */
  name: string | null
  /** When it came onto the list, in milliseconds since 1970. */
  createdAt: number
}

/** An identity remembers every room that it has been in, so that a device's removal reaches them all. */
export interface Membership {
  id: string
  encryptionKey: Uint8Array
  name: string | null
  /** Of the room's profile, when `name` was copied from it. */
  revision: number | null
  createdAt: number | null
  listed: boolean | null
  /** The identity's removals when this room, unlisted, last had nothing left to do. */
  settled: string | null
  /** Its place among the rooms, by the order of the log. Null until it is first listed. */
  position: number | null
  /** The keys of the mirrors that an open invite has named, one after another. */
  mirrors: Uint8Array | null
}

export function namedMirrorsOf(row: Membership | undefined): Uint8Array[] {
  const keys = row?.mirrors ?? EMPTY
  return Array.from({ length: keys.length >> 5 }, (_, i) => keys.subarray(32 * i, 32 * i + 32))
}

const EDIT = '@cero/edit-membership'
const table = builtinModel('identity').table('memberships')

export const MEMBERSHIPS_TOPIC = table.name

export const membershipRules: RuleSet = {
  [EDIT]: builtIn<Row>(table.codec, {
    patch: true,
    check(patch) {
      if (!parseId(checkName(patch.id, 'id')))
        throw CeroError.INVALID_ARGUMENT('Not the id of a room')
      checkDescription(patch)
    },
    async run(patch, { tx }, bytes) {
      const old = (await tx.get(table, patch)) as Membership | null
      if (old && isOvertaken((patch as Partial<Membership>).settled ?? null, old.settled)) return
      const position = old?.position ?? (patch.listed ? await everListed(tx) : null)
      const row = await upsert(tx, table, patch, bytes)
      if (row.position !== position)
        await upsert(tx, table, patch, table.codec.encodePatch({ position }))
    }
  })
}

async function everListed(tables: Tables): Promise<number> {
  return (await tables.list(table)).filter(({ position }) => position !== null).length
}

/** Oldest first, whatever the clocks said. */
export async function readMemberships(data: Data, id?: string): Promise<Membership[]> {
  const query = id === undefined ? {} : { gte: id, lte: id }
  const rows: unknown[] = await data.read((tables) => tables.list(table, query))
  return (rows as Membership[])
    .filter((row) => row.encryptionKey)
    .toSorted((a, b) => (a.position ?? -1) - (b.position ?? -1))
}

export async function editMembership(
  data: Data,
  patch: Partial<Membership> & { id: string }
): Promise<void> {
  await data.write(EDIT, table.codec.encodePatch(patch))
}

/** From here on the identity may be a member, even if its join fails. So removals of devices must reach the room. */
export async function noteAdmission(
  data: Data,
  row: Pick<Membership, 'id' | 'encryptionKey'> & Partial<Membership>
): Promise<void> {
  const [known] = await readMemberships(data, row.id)
  await editMembership(data, known?.settled === LEFT ? { ...row, settled: null } : row)
}

/** The room stays unsettled, so that it is opened until the others have heard of this. */
export async function noteLeave(data: Data, id: string, memberSince: number): Promise<void> {
  const [known] = await readMemberships(data, id)
  const settled = leaving(memberSince, admittedAt(known?.settled ?? null))
  await editMembership(data, { id, listed: false, settled })
}

export const roomNotFound = (id: string): CeroError =>
  CeroError.NOT_FOUND('There is no such room in the list', { roomId: id })

/** The rooms of an identity, the same on all of its devices. */
export class RoomList extends Listing<RoomInfo> {
  readonly #scope: Scope

  /** @internal */
  constructor(scope: Scope) {
    super(scope.hub, [table.name])
    this.#scope = scope
  }

  /** Takes the room off the list. The identity stays a member: see `room.leave()`. */
  async delete(id: string): Promise<void> {
    if (!(await this.get(checkId(id)))) throw roomNotFound(id)
    await editMembership(await this.#scope.open(), { id, listed: false })
  }

  /** @internal */
  protected async items(wanted?: string): Promise<Listed<RoomInfo>> {
    const rows = await readMemberships(await this.#scope.open(), wanted)
    const items = rows
      .filter((row) => row.listed)
      .map(({ id, encryptionKey, name, createdAt }) => ({
        id,
        key: fromId(id),
        encryptionKey,
        name,
        createdAt: createdAt ?? 0
      }))
    return { items, history: rows.map(({ id }) => id) }
  }
}
