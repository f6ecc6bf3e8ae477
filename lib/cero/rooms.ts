import { discoveryKeyOf } from '../adapters/corestore.js'
import { Emitter } from '../async/emitter.js'
import type { Subscription } from '../async/subscription.js'
import { noop, race } from '../async/wait.js'
import { checkFields, checkFunction, checkOptions, invalid } from '../base/args.js'
import { equals, fromId, toHex } from '../base/bytes.js'
import { rethrow, type CeroError } from '../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import { checkId, type ListQuery } from '../data/handles/listing.js'
import {
  encodeProfile,
  ROOM_FIELDS,
  type RoomProfile,
  type Updates
} from '../data/handles/profile.js'
import { narrow, type Scope } from '../data/scope.js'
import { importRoom } from '../export/import-room.js'
import type { TransferOptions } from '../export/layout.js'
import { readMemberships, RoomList, roomNotFound, type RoomInfo } from '../identity/memberships.js'
import type { RoomJoin, Room } from '../room/room.js'
import type { Model } from '../schema/model-types.js'
import type { ScopeTypes, Untyped } from '../schema/spec.js'
import { Attempt, PAIRING, parseInvite, type PairOptions } from '../space/index.js'
import type { RoomPool } from './room-pool.js'

export interface RoomsEvents {
  /** Another device has changed a room that is not active. */
  update: [event: { roomId: string }]
  error: [error: CeroError]
}

/** Folds case, and the ways in which one letter can be encoded. */
const fold = (text: string): string =>
  text.normalize('NFKC').toLowerCase().toUpperCase().normalize('NFKC')

/** Makes `turns.get(key)` settle after `task` and all before it. */
function enqueue(turns: Map<string, Promise<unknown>>, key: string, task: Promise<unknown>): void {
  const done: Promise<unknown> = Promise.allSettled([turns.get(key), task]).then(
    () => turns.get(key) === done && turns.delete(key)
  )
  turns.set(key, done)
}

/** The rooms of a Cero. All of them sync in the background, whether the app holds them or not. */
export class Rooms<T extends ScopeTypes = Untyped> extends Emitter<RoomsEvents> {
  readonly #scope: Scope<RoomPool<T>>
  readonly #model: () => Model
  readonly #list: RoomList
  readonly #active = new Map<string, Room<T>>()
  /** Changed at the call, so that the last of `activate` and `deactivate` wins, awaited or not. */
  readonly #wanted = new Set<string>()
  /** By id. Opening and joining wait for these, or they would hand out a room that is about to close. */
  readonly #deletions = new Map<string, Promise<unknown>>()
  /** By discovery key: two joins of one room take turns. */
  readonly #joins = new Map<string, Promise<unknown>>()

  /** @internal */
  constructor(scope: Scope<RoomPool<T>>, model: () => Model) {
    super()
    this.#model = model
    this.#scope = scope
    this.#list = new RoomList(narrow(scope, (pool) => pool.identity.space))
  }

  /** The options are the room's first profile. */
  async create(profile?: Updates<RoomProfile>): Promise<Room<T>> {
    const given = checkOptions(profile)
    const hasProfile = encodeProfile(given, ROOM_FIELDS).length > 0
    const room = await (await this.#scope.open()).add(null)
    room.refs++
    if (hasProfile) await room.profile.set(given)
    return room
  }

  /** Makes a new room of a directory that `room.export()` wrote. If that fails, no room is left. */
  async import(dir: string, options?: TransferOptions): Promise<Room<T>> {
    const { life } = (await this.#scope.open()).identity
    const discard = (room: Room<T>): Promise<void> => this.delete(room.id, { purge: true })
    return importRoom(
      { model: this.#model(), life, create: () => this.create(), discard },
      dir,
      options
    )
  }

  async open(id: string): Promise<Room<T>> {
    await this.#deletions.get(id)
    const pool = await this.#scope.open()
    if (!(await this.get(id))) throw roomNotFound(id)
    const room = await pool.get(id)
    const { member, removed } = room.space.access
    if (!member && !removed) await pool.arrival(room)
    room.refs++
    return room
  }

  /** Resolves once this device can write and has read what was there. A listed room is just opened. */
  async pair(invite: string, options?: PairOptions): Promise<Room<T>> {
    warnOfUnknown('rooms.pair()', options, OPTIONS.pairRoom)
    const code = parseInvite(invite, 'room')
    const given = checkOptions(options)
    const attempt = new Attempt('Joining', given, PAIRING)
    const key = toHex(code.discoveryKey)
    const before = this.#joins.get(key)
    const joined = attempt.run(async () => {
      if (before) await race(before, attempt)
      return this.#join({ invite: code, attempt, credentials: given.credentials })
    })
    enqueue(this.#joins, key, joined)
    const room = await joined.catch(rethrow)
    room.refs++
    return room
  }

  /** Counts one holder less. A room on the list stays open. */
  release(room: Room<T>): void {
    if (typeof room?.refs !== 'number') throw invalid('room', 'a Room')
    room.refs = Math.max(0, room.refs - 1)
    // There is no pool once the Cero has closed, and then the room has closed too.
    if (room.refs === 0) this.#scope.open().then((pool) => pool.released(room), noop)
  }

  async with<Result>(id: string, use: (room: Room<T>) => Result): Promise<Awaited<Result>> {
    checkFunction(use ?? null, 'fn')
    const room = await this.open(id)
    try {
      return await use(room)
    } finally {
      this.release(room)
    }
  }

  /** Holds the room until the stream that `subscribe` gives has closed. */
  async subscribeWith<Stream extends { once(event: 'close', listener: () => void): unknown }>(
    id: string,
    subscribe: (room: Room<T>) => Stream | Promise<Stream>
  ): Promise<Stream> {
    checkFunction(subscribe ?? null, 'fn')
    const room = await this.open(id)
    try {
      const stream = await subscribe(room)
      if (typeof stream?.once !== 'function')
        throw invalid('fn', 'a function that returns a subscription')
      stream.once('close', () => this.release(room))
      return stream
    } catch (error) {
      this.release(room)
      throw error
    }
  }

  /** Closes the room whoever holds it. It stops syncing until it is opened again. */
  async close(room: Room<T> | string): Promise<void> {
    const pool = await this.#scope.open()
    const target = typeof room === 'string' ? pool.peek(room) : room
    if (typeof room !== 'string' && typeof room?.close !== 'function')
      throw invalid('room', 'a Room')
    if (!target) return
    target.refs = 0
    await target.close()
  }

  list(query?: ListQuery): Promise<RoomInfo[]> {
    return this.#list.list(query)
  }

  get(id: string): Promise<RoomInfo | null> {
    return this.#list.get(id)
  }

  count(query?: ListQuery): Promise<number> {
    return this.#list.count(query)
  }

  /** The rooms whose names start with `name`, in any case. */
  async search(query?: { name?: string; limit?: number }): Promise<RoomInfo[]> {
    const { name = '', limit } = checkFields(query ?? {}, ['name', 'limit'], 'The query')
    if (typeof name !== 'string') throw invalid('name', 'a string')
    if (limit !== undefined && !(typeof limit === 'number' && limit >= 0))
      throw invalid('limit', '0 or more')
    return (await this.list())
      .filter((room) => fold(room.name ?? '').startsWith(fold(name)))
      .slice(0, limit)
  }

  subscribe(): Subscription<RoomInfo[]>
  subscribe(id: string): Subscription<RoomInfo | null>
  subscribe(id?: string): Subscription<RoomInfo[]> | Subscription<RoomInfo | null> {
    return id === undefined ? this.#list.subscribe() : this.#list.subscribe(id)
  }

  /** Takes the room off the list on every device. `purge` also erases it from this one. */
  async delete(id: string, options?: { purge?: boolean }): Promise<void> {
    warnOfUnknown('rooms.delete()', options, OPTIONS.deleteRoom)
    const { purge } = checkOptions(options)
    const before = this.#deletions.get(checkId(id))
    const deleted = Promise.resolve(before).then(() => this.#delete(id, purge))
    enqueue(this.#deletions, id, deleted)
    await deleted
  }

  /** Opens the room as the one that the user is looking at: it emits no `update` here meanwhile. */
  async activate(id: string): Promise<Room<T>> {
    this.#wanted.add(checkId(id))
    const room = await this.open(id)
    if (this.#active.get(id) === room || !this.#wanted.has(id)) this.release(room)
    else this.#active.set(id, room)
    room.space.setActive(this.#active.get(id) === room)
    return room
  }

  async deactivate(id: string): Promise<void> {
    const room = this.#active.get(checkId(id))
    this.#wanted.delete(id)
    this.#active.delete(id)
    if (room) {
      room.space.setActive(false)
      this.release(room)
    }
    await this.#scope.open()
  }

  isActive(id: string): boolean {
    return this.#active.get(id)?.life.aborted === false
  }

  async #delete(id: string, purge: boolean | undefined): Promise<void> {
    const pool = await this.#scope.open()
    const [known] = await readMemberships(pool.identity.space, id)
    // A room that was left is off the list already, and can still be purged.
    if (known?.listed) await this.#list.delete(id)
    else if (!known) throw roomNotFound(id)
    await pool.refresh()
    await (purge ? pool.purge(id) : this.close(id)).catch(rethrow)
  }

  async #join(joining: RoomJoin): Promise<Room<T>> {
    await race(Promise.all(this.#deletions.values()), joining.attempt)
    const pool = await this.#scope.open()
    const rows = await readMemberships(pool.identity.space)
    const row = rows.find(({ id }) =>
      equals(discoveryKeyOf(fromId(id)), joining.invite.discoveryKey)
    )
    const peeked = row && pool.peek(row.id)
    // Whoever closed it is told if that fails.
    if (peeked?.life.aborted) await peeked.close().catch(noop)
    if (!row || (!row.listed && !pool.peek(row.id))) return pool.add(joining, row?.id)

    const room = await pool.get(row.id)
    const { access } = room.space
    if (row.listed && !access.member && !access.removed) await pool.arrival(room, joining.attempt)
    if (!row.listed || !access.member || access.removed) await room.rejoin(joining)
    await pool.refresh()
    return room
  }
}
