import { Emitter } from '../async/emitter.js'
import type { Subscription } from '../async/subscription.js'
import { noop, type WaitOptions } from '../async/wait.js'
import { checkFields, checkFunction, checkOptions, invalid } from '../base/args.js'
import { toId } from '../base/bytes.js'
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
import type { TransferOptions } from '../export/layout.js'
import { readMemberships, RoomList, roomNotFound, type RoomInfo } from '../identity/memberships.js'
import type { Room } from '../room/room.js'
import type { Model } from '../schema/model-types.js'
import type { ScopeTypes, Untyped } from '../schema/spec.js'
import { Attempt, PAIRING, parseInvite, type PairOptions } from '../space/index.js'
import { enqueue, JoinQueue } from './join-queue.js'
import { PendingJoins, type PendingJoin } from './pending-joins.js'
import type { RoomPool } from './room-pool.js'
import { Teams } from './teams.js'

/** The options of `rooms.pair()`. */
export interface RoomPairOptions extends PairOptions {
  /** Goes on in the background after a timeout or a restart. See `rooms.pending()`. */
  persist?: boolean
}

/** The events of `cero.rooms`. */
export interface RoomsEvents {
  /** Another device has changed a room that is not active. */
  update: [event: { roomId: string }]
  /** A listener has failed. With no listener here, it goes to the Cero. */
  error: [error: CeroError]
}

/** Folds case, and the ways in which one letter can be encoded. */
const fold = (text: string): string =>
  text.normalize('NFKC').toLowerCase().toUpperCase().normalize('NFKC')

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
  readonly #joins = new JoinQueue<T>(() => Promise.all(this.#deletions.values()))
  /** Set before the scope opens. */
  #pending!: PendingJoins<T>
  /** @internal Likewise. */
  teams!: Teams<T>

  /** @internal */
  constructor(scope: Scope<RoomPool<T>>, model: () => Model) {
    super()
    this.#model = model
    this.#scope = scope
    this.#list = new RoomList(narrow(scope, (pool) => pool.identity.space))
  }

  /** @internal Starts `pool`, and the joins that run in the background. */
  async start(
    pool: RoomPool<T>,
    known: Set<string> | undefined,
    failed: (error: unknown) => void
  ): Promise<void> {
    this.teams = new Teams(pool, this.#joins)
    this.#pending = new PendingJoins(pool, this.#joins, failed)
    await pool.start(known)
    await this.#pending.start()
  }

  /** @internal */
  async stop(pool: RoomPool<T> | null): Promise<void> {
    await this.#pending?.close()
    await pool?.close()
    await this.teams?.close()
  }

  /**
   * The options are the room's first profile.
   *
   * @example
   * const room = await cero.rooms.create({ name: 'Launch' })
   */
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
    const { importRoom } = await import('../export/import-room.js')
    return importRoom(
      { model: this.#model(), life, create: () => this.create(), discard },
      dir,
      options
    )
  }

  /** A child of a listed room is joined first, if it is not listed itself. The options are for that. */
  async open(id: string, options?: WaitOptions): Promise<Room<T>> {
    warnOfUnknown('rooms.open()', options, OPTIONS.wait)
    await this.#deletions.get(id)
    const pool = await this.#scope.open()
    const room = await ((await this.get(id))
      ? pool.get(id)
      : this.teams.join(id, checkOptions(options)))
    if (!room) throw roomNotFound(id)
    const { member, removed } = room.space.access
    if (!member && !removed) await pool.arrival(room)
    room.refs++
    return room
  }

  /**
   * Resolves once this device can write and has read what was there. A listed room is just opened.
   *
   * @example
   * const room = await cero.rooms.pair(invite, { timeout: 30_000 })
   */
  async pair(invite: string, options?: RoomPairOptions): Promise<Room<T>> {
    warnOfUnknown('rooms.pair()', options, OPTIONS.joinRoom)
    const code = parseInvite(invite, 'room')
    const { credentials, persist = false } = checkOptions(options)
    if (typeof persist !== 'boolean') throw invalid('persist', 'true or false')
    if (persist) await this.#scope.open()
    const attempt = new Attempt('Joining', checkOptions(options), PAIRING)
    const joining = { invite: code, attempt, credentials }
    const room = await attempt
      .run(() =>
        persist ? this.#pending.run(joining) : this.#joins.run(joining, this.#scope.open)
      )
      .catch(rethrow)
    // Another invite may have been waiting to get into the same room.
    await this.#pending.cancel(toId(code.discoveryKey))
    room.refs++
    return room
  }

  /** The joins that were started with `persist` and have not succeeded, oldest first. */
  async pending(): Promise<PendingJoin[]> {
    await this.#scope.open()
    return this.#pending.list()
  }

  /** Counts one holder less. A room on the list stays open. */
  release(room: Room<T>): void {
    if (typeof room?.refs !== 'number') throw invalid('room', 'a Room')
    room.refs = Math.max(0, room.refs - 1)
    // There is no pool once the Cero has closed, and then the room has closed too.
    if (room.refs === 0) this.#scope.open().then((pool) => pool.released(room), noop)
  }

  /**
   * Opens the room, gives what `use` returns, and releases the room.
   *
   * @example
   * const count = await cero.rooms.with(roomId, (room) => room.members.count())
   */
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

  /** The rooms of this identity, in the order in which they were added. */
  list(query?: ListQuery): Promise<RoomInfo[]> {
    return this.#list.list(query)
  }

  /** One room's entry in the list, or null. It does not open the room. */
  get(id: string): Promise<RoomInfo | null> {
    return this.#list.get(id)
  }

  /** How many rooms `list(query)` gives. */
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

  /** The list, and again after each change. */
  subscribe(): Subscription<RoomInfo[]>
  /** One room's entry or null, and again after each change. */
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

  /** Undoes `activate`, and releases the room. */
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

  /** Whether the room has been activated, and is still open. */
  isActive(id: string): boolean {
    return this.#active.get(id)?.life.aborted === false
  }

  async #delete(id: string, purge: boolean | undefined): Promise<void> {
    const pool = await this.#scope.open()
    const [known] = await readMemberships(pool.identity.space, id)
    if (known?.listed) await pool.peek(id)?.settleChildren()
    // A room that was left is off the list already, and can still be purged.
    if (known?.listed) await this.#list.delete(id)
    else if (!known) throw roomNotFound(id)
    await pool.refresh()
    await (purge ? pool.purge(id) : this.close(id)).catch(rethrow)
  }
}
