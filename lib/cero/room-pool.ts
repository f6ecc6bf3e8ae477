import { discoveryKeyOf } from '../adapters/corestore.js'
import { Job } from '../async/job.js'
import { Deadline, noop, type Signal } from '../async/wait.js'
import { fromId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { Dependant, Identity } from '../identity/identity.js'
import {
  editMembership,
  MEMBERSHIPS_TOPIC,
  readMemberships,
  type Membership
} from '../identity/memberships.js'
import type { RoomJoin, Room, RoomOptions } from '../room/room.js'
import type { ScopeTypes } from '../schema/spec.js'
import { purgeSpace } from '../space/log/space-cores.js'

export interface RoomPoolHost<T extends ScopeTypes> {
  make(options: Pick<RoomOptions, 'key'>): Room<T>
  added(id: string): void
  removed(id: string): void
  /** Another device has changed the room. */
  updated(id: string): void
  failed(error: unknown): void
}

/** How long a room that has not arrived waits for a sign of life before it is handed out as it is. */
const QUIET = 1500
/** How many rooms open at once in the background. */
const LANES = 2

/** Keeps every room of one identity open, so that it syncs and answers joins with nobody looking. */
export class RoomPool<T extends ScopeTypes> implements Dependant {
  readonly identity: Identity<ScopeTypes>
  readonly #host: RoomPoolHost<T>
  /** By id. A room is here from its construction until it has closed. */
  readonly #rooms = new Map<string, Room<T>>()
  /** Rooms that are being made or joined, and have no id yet. */
  readonly #unnamed = new Set<Room<T>>()
  /** Rooms that the app has closed, or that failed to open. They stay so until it asks for them. */
  readonly #shut = new Set<string>()
  readonly #settling = new WeakSet<Room<T>>()
  readonly #listing: Job
  readonly #opening: Job
  readonly #unwatch: () => void
  #listed = new Set<string>()
  #closed = false

  constructor(identity: Identity<ScopeTypes>, host: RoomPoolHost<T>) {
    this.identity = identity
    this.#host = host
    this.#listing = new Job(() => this.#compare(), host.failed)
    this.#opening = new Job(() => this.#openAll(), host.failed)
    this.#unwatch = identity.hub.watch([MEMBERSHIPS_TOPIC, 'roster'], () => this.#listing.request())
    identity.dependants.add(this)
  }

  /** `known` are the rooms that the app is not to be told of as new. */
  async start(known?: Set<string>): Promise<void> {
    this.#listed = known ?? (await this.#listedNow())
    await this.refresh()
  }

  get listed(): Set<string> {
    return this.#listed
  }

  get open(): Room<T>[] {
    return [...this.#rooms.values()].filter((room) => room.opened && !room.life.aborted)
  }

  /** Resolves when the events for the list as it is now have been emitted. */
  refresh(): Promise<void> {
    return this.#listing.run()
  }

  /** Resolves when every room that should be open is. */
  async openAll(): Promise<void> {
    await this.refresh()
    await this.#opening.run()
  }

  peek(id: string): Room<T> | undefined {
    return this.#rooms.get(id)
  }

  async get(id: string): Promise<Room<T>> {
    // A room is listed, and so can be asked for, before its making or joining has ended.
    const coming = [...this.#unnamed].find((room) => room.isFor(discoveryKeyOf(fromId(id))))
    if (coming) await coming.ready().catch(noop)
    for (let room; (room = this.#rooms.get(id))?.life.aborted;) await room.close().catch(noop)
    if (this.#closed) throw CeroError.CLOSED('This was closed')
    this.#shut.delete(id)
    const room = this.#rooms.get(id) ?? this.#keep(id, this.#host.make({ key: id }))
    await room.ready()
    return room
  }

  /** Makes a room, or joins one. */
  async add(joining: RoomJoin | null): Promise<Room<T>> {
    const room = this.#host.make({})
    room.joining = joining
    this.#unnamed.add(room)
    try {
      await room.ready()
      this.#keep(room.id, room)
    } finally {
      this.#unnamed.delete(room)
      this.#opening.request()
    }
    await this.refresh()
    return room
  }

  /** Waits for a room that this device has not seen yet, as long as someone is sending it. */
  async arrival(room: Room<T>, signal?: Signal): Promise<void> {
    const { space } = room
    const { access, network } = space
    const arrived = (): boolean => {
      const { state, peers } = space.status()
      return (
        (access.able || access.removed) && peers > 0 && state !== 'receiving' && space.isUnlocked
      )
    }
    if (!network || network.paused) return
    await new Deadline('Waiting for the room', { signal })
      .run(async (end) => {
        while (!(await space.within(QUIET, arrived, end)))
          if (space.status().state !== 'receiving') break
      })
      .catch(noop)
  }

  /** A device was removed: every room gets new keys, whether it is listed or open or not. */
  async rekey(): Promise<void> {
    await this.openAll()
    for (const { id } of await readMemberships(this.identity.space)) {
      // A closed room stays open afterwards, so that its other members hear of it.
      const room = this.#shut.has(id)
        ? await this.get(id).catch(this.#host.failed)
        : this.#rooms.get(id)
      if (!room?.opened || room.life.aborted) continue
      await room.space.mend().catch((error) => room.life.aborted || Promise.reject(error))
    }
  }

  async purge(id: string): Promise<void> {
    this.#shut.add(id)
    await this.#rooms.get(id)?.close()
    const { db } = this.identity.slot
    const discoveryKey = discoveryKeyOf(fromId(id))
    const unlock = db.lock('room', discoveryKey)
    await purgeSpace(db, discoveryKey).finally(unlock)
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#unwatch()
    this.identity.dependants.delete(this)
    const stopped = [this.#listing.stop(), this.#opening.stop()]
    const closed = [...this.#rooms.values(), ...this.#unnamed].map((room) => room.close())
    await Promise.all([...stopped, ...closed.map((done) => done.catch(this.#host.failed))])
  }

  #keep(id: string, room: Room<T>): Room<T> {
    this.#rooms.set(id, room)
    this.#shut.delete(id)
    room.afterClose(() => {
      if (this.#rooms.get(id) === room) this.#rooms.delete(id)
      if (!room.opened || this.#listed.has(id)) this.#shut.add(id)
    })
    const watch = (): void => {
      room.space.on(
        'update',
        (foreign) => foreign && this.#listed.has(id) && this.#host.updated(id)
      )
    }
    room.ready().then(watch, noop)
    return room
  }

  async #listedNow(): Promise<Set<string>> {
    const rows = await readMemberships(this.identity.space)
    return new Set(rows.filter((row) => row.listed).map((row) => row.id))
  }

  async #compare(): Promise<void> {
    const [before, now] = [this.#listed, await this.#listedNow()]
    this.#listed = now
    for (const id of now) {
      if (before.has(id)) continue
      this.#shut.delete(id)
      this.#host.added(id)
    }
    for (const id of before) if (!now.has(id)) this.#host.removed(id)
    this.#opening.request()
  }

  /** An unlisted room is opened only to tell it of a removed device, or that we have left. */
  #owes({ settled }: Membership): boolean {
    const { ledger, removed } = this.identity.space.access
    if (removed) return false
    return ledger.roster.hasDepartures ? settled !== ledger.roster.basis : settled === 'leaving'
  }

  async #openAll(): Promise<void> {
    const rows = await readMemberships(this.identity.space)
    const lane = async (): Promise<void> => {
      for (let row; !this.#closed && (row = rows.pop());) {
        await this.#tend(row.id).catch(
          (error) => this.#closed || error.code === 'CLOSED' || this.#host.failed(error)
        )
      }
    }
    await Promise.all(Array.from({ length: LANES }, lane))
  }

  async #tend(id: string): Promise<void> {
    // The room may have been joined or deleted while it waited for its turn.
    const [row] = await readMemberships(this.identity.space, id)
    const discoveryKey = discoveryKeyOf(fromId(id))
    const isJoining = (room: Room<T>): boolean => room.isFor(discoveryKey)
    if (!row || [...this.#unnamed].some(isJoining) || this.#shut.has(id)) return
    if (row.listed) return void (await this.get(id))
    const open = this.#rooms.get(id)
    if (this.#owes(row)) return void this.#settle(await this.get(id)).catch(noop)
    // Someone who has left keeps the object that they hold, to read what it has.
    const kept = open?.opened && open.refs > 0 && open.space.access.removed
    if (open && !kept && !open.joining) await open.close()
  }

  async #settle(room: Room<T>): Promise<void> {
    if (this.#settling.has(room)) return
    this.#settling.add(room)
    try {
      const { space } = room
      const home = this.identity.space
      const { access } = space
      const told = (): boolean =>
        (access.able || access.removed) && space.isIdle && space.status().state === 'synchronized'
      await space.until(told, room.life)
      await editMembership(home, { id: room.id, settled: home.access.ledger.roster.basis })
    } finally {
      this.#settling.delete(room)
    }
  }
}
