import { discoveryKeyOf } from '../adapters/corestore.js'
import { Job } from '../async/job.js'
import { Queue } from '../async/queue.js'
import { closedError } from '../async/resource.js'
import { Deadline, noop, type Signal } from '../async/wait.js'
import { fromId } from '../base/bytes.js'
import type { Dependant } from '../identity/identity-types.js'
import type { Identity } from '../identity/identity.js'
import { MEMBERSHIPS_TOPIC, readMemberships, type Membership } from '../identity/memberships.js'
import { admittedAt, isFreshLeave } from '../identity/settlement.js'
import { isDoubted } from '../identity/unsettle-rooms.js'
import type { RoomJoin } from '../room/room-joiner.js'
import type { RoomOptions } from '../room/room-types.js'
import type { Room } from '../room/room.js'
import type { ScopeTypes } from '../schema/spec.js'
import { hasSpace, purgeSpace } from '../space/index.js'
import { isOwed, nextState, RoomStates, type DeviceRemovals } from './room-state.js'
import { isDelivered, lacksLeave, leaveAgain, markSettled } from './settle-room.js'

export interface RoomPoolHost<T extends ScopeTypes> {
  make(options: Pick<RoomOptions, 'key'>): Room<T>
  added(id: string): void
  removed(id: string): void
  /** Another device has changed the room. */
  updated(id: string): void
  failed(error: unknown): void
}

/** One room that the pool knows of. Its state is in `RoomStates`. */
interface Slot<T extends ScopeTypes> {
  /** Set from its construction until it has closed. */
  room: Room<T> | null
  /** Whatever opens, closes or erases the room takes its turn here. */
  turns: Queue
  /** Brings the room in line with its state. */
  job: Job
  /** Set while the room catches up to get what it is owed, even if this device is out. */
  endDemand?: () => void
}

/** How long a room that has not arrived waits for a sign of life before it is handed out as it is. */
const QUIET = 1500
/** How long until a purged room that shows on the list is looked at again, in milliseconds. */
const LOOK_AGAIN = 50
/** How many rooms open at once in the background. */
const LANES = 2

const discoveryKeyOfId = (id: string): Uint8Array => discoveryKeyOf(fromId(id))

/** Keeps every room of one identity open, so that it syncs and answers joins with nobody looking. */
export class RoomPool<T extends ScopeTypes> implements Dependant {
  readonly identity: Identity<ScopeTypes>
  /** The rooms that the app has been told of. */
  listed = new Set<string>()
  readonly #host: RoomPoolHost<T>
  readonly #slots = new Map<string, Slot<T>>()
  /** Rooms that are being made or joined, and have no id yet. */
  readonly #unnamed = new Set<Room<T>>()
  readonly #listing: Job
  readonly #opening: Job
  readonly #unwatch: () => void
  #states!: RoomStates
  #closed = false

  constructor(identity: Identity<ScopeTypes>, host: RoomPoolHost<T>) {
    this.identity = identity
    this.#host = host
    this.#listing = new Job(() => this.#compare(), host.failed)
    this.#opening = new Job(() => this.#updateAll(), host.failed)
    this.#unwatch = identity.hub.watch([MEMBERSHIPS_TOPIC, 'roster'], () => {
      if (this.#states) this.#listing.request()
    })
  }

  /** `known` are the rooms that the app is not to be told of as new. */
  async start(known?: Set<string>): Promise<void> {
    this.listed = known ?? (await this.#listedNow())
    this.#states = await RoomStates.load(this.identity.space.extension('rooms'))
    this.identity.dependants.add(this)
    await this.refresh()
  }

  get open(): Room<T>[] {
    return [...this.#slots.values()].flatMap(({ room }) =>
      room?.opened && !room.life.aborted ? room : []
    )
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

  /** The room, if it is open or opening for the app. */
  peek(id: string): Room<T> | undefined {
    const room = this.#slots.get(id)?.room
    return room && !room.sealed ? room : undefined
  }

  /** Opens a room for the app. */
  async get(id: string): Promise<Room<T>> {
    // A room is listed, and so can be asked for, before its making or joining has ended.
    // If that fails, its own caller is told.
    await this.#coming(id)?.ready().catch(noop)
    return this.#slot(id).turns.run(async () => {
      // One may have begun while this waited for its turn.
      await this.#coming(id)?.ready().catch(noop)
      await this.#unpurge(id)
      if (this.#states.get(id) === 'closed') await this.#states.set(id, 'listed')
      return this.#openRoom(id)
    })
  }

  /** Makes a room, or joins one. `known` is its id, if the identity has been in it before. */
  async add(joining: RoomJoin | null, known?: string): Promise<Room<T>> {
    const begin = (): { room: Room<T> } => {
      const room = this.#host.make({})
      room.joining = joining
      this.#unnamed.add(room)
      return { room }
    }
    const again = async (id: string): Promise<{ room: Room<T> }> => {
      await this.#unpurge(id)
      const { room: open } = this.#slot(id)
      await open?.close()
      // It was not the app that closed it, so it opens again if the join fails.
      if (open && this.#states.get(id) === 'closed') await this.#states.set(id, 'listed')
      return begin()
    }
    const { room } = await (known ? this.#slot(known).turns.run(() => again(known)) : begin())
    try {
      await room.ready()
      this.#keep(room.id, room)
      await this.#states.set(room.id, 'listed')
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
    const { access } = space
    const arrived = (): boolean => {
      const { state, peers } = space.status()
      return (
        (access.able || access.removed) && peers > 0 && state !== 'receiving' && space.isUnlocked
      )
    }
    if (space.networking !== 'on' || room.sealed) return
    const wait = async (end: Signal): Promise<void> => {
      while (!(await space.within(QUIET, arrived, end))) {
        if (space.status().state !== 'receiving') return
      }
    }
    // When the wait ends early, the room is handed out as it is and goes on syncing.
    await new Deadline('Waiting for the room', { signal }).run(wait).catch(noop)
  }

  /** A device was removed: every room gets new keys, whether it is listed or open or not. */
  async rekey(): Promise<void> {
    await this.openAll()
    for (const { id } of await readMemberships(this.identity.space)) {
      // A closed room stays open afterwards, so that its other members hear of it.
      if (this.#states.get(id) === 'closed') await this.get(id).catch(this.#host.failed)
      const { room } = this.#slot(id)
      if (!room?.opened || room.life.aborted) continue
      await room.space.mend().catch((error) => {
        if (!room.life.aborted) throw error
      })
    }
  }

  /** Erases a room that is off the list. */
  purge(id: string): Promise<void> {
    return this.#slot(id).turns.run(async () => {
      const [row] = await readMemberships(this.identity.space, id)
      // What has been delivered already saves fetching the room again.
      if (row && (await this.#isOwed(row))) await this.#settle(this.#slot(id).room, row)
      await this.#states.set(id, 'purged')
      await this.#erase(id)
    })
  }

  /** To be called when the app has let go of a room, which may then be one to close. */
  released(room: Room<T>): void {
    if (room.opened && !this.listed.has(room.id)) this.#slots.get(room.id)?.job.request()
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#unwatch()
    this.identity.dependants.delete(this)
    const slots = [...this.#slots.values()]
    const jobs = [this.#listing, this.#opening, ...slots.map(({ job }) => job)]
    const rooms = [...slots.flatMap(({ room }) => room ?? []), ...this.#unnamed]
    await Promise.all([
      ...jobs.map((job) => job.stop()),
      ...rooms.map((room) => room.close().catch(this.#host.failed)),
      ...slots.map(({ turns }) => turns.idle())
    ])
  }

  get #devices(): DeviceRemovals {
    const { roster, removed } = this.identity.space.access
    return { removals: roster.hasDepartures ? roster.basis : null, retired: removed }
  }

  async #isOwed(row: Membership): Promise<boolean> {
    return isOwed(row, this.#devices) || isDoubted(this.identity.space, row.id)
  }

  #slot(id: string): Slot<T> {
    const known = this.#slots.get(id)
    if (known) return known
    const turns = new Queue()
    const job = new Job(() => turns.run(() => this.#update(id)), this.#host.failed)
    const slot = { room: null, turns, job }
    this.#slots.set(id, slot)
    return slot
  }

  #coming(id: string): Room<T> | undefined {
    return [...this.#unnamed].find((room) => room.isFor(discoveryKeyOfId(id)))
  }

  async #openRoom(id: string): Promise<Room<T>> {
    const slot = this.#slot(id)
    // Whoever closed it is told if that fails.
    if (slot.room?.life.aborted) await slot.room.close().catch(noop)
    if (this.#closed) throw closedError()
    const room = slot.room ?? this.#keep(id, this.#host.make({ key: id }))
    if (!room.opened) room.sealed = this.#states.get(id) === 'purged'
    await room.ready()
    return room
  }

  #keep(id: string, room: Room<T>): Room<T> {
    const slot = this.#slot(id)
    slot.room = room
    room.afterClose(() => {
      if (slot.room !== room) return
      slot.room = null
      this.#endDemand(slot)
      if (this.#closed || !room.opened) return
      // Both of these states are stored alike, so nothing is written.
      if (this.#states.get(id) === 'listed') void this.#states.set(id, 'closed')
      else slot.job.request()
    })
    const watch = (): void => {
      room.space.on('update', (foreign) => {
        if (foreign && this.listed.has(id)) this.#host.updated(id)
      })
      room.hub.watch(['sync'], () => {
        if (!this.listed.has(id) && isDelivered(room)) slot.job.request()
      })
    }
    // Whoever opens it is told if that fails.
    room.ready().then(watch, noop)
    return room
  }

  async #listedNow(): Promise<Set<string>> {
    const rows = await readMemberships(this.identity.space)
    return new Set(rows.filter((row) => row.listed).map((row) => row.id))
  }

  async #compare(): Promise<void> {
    const [before, now] = [this.listed, await this.#listedNow()]
    this.listed = now
    for (const id of now) {
      if (before.has(id)) continue
      if (this.#states.get(id) === 'closed') await this.#states.set(id, 'listed')
      this.#host.added(id)
    }
    for (const id of before) if (!now.has(id)) this.#host.removed(id)
    this.#opening.request()
  }

  async #updateAll(): Promise<void> {
    const rows = await readMemberships(this.identity.space)
    const lane = async (): Promise<void> => {
      for (let row; !this.#closed && (row = rows.pop());) {
        // A room that fails is tried again by its own job, and holds up no other.
        const { job } = this.#slot(row.id)
        if (!job.isFailing) job.request()
        await job.idle()
      }
    }
    await Promise.all(Array.from({ length: LANES }, lane))
  }

  /** Within the room's turn. The list may have changed while it waited for that. */
  async #update(id: string): Promise<void> {
    const [row] = await readMemberships(this.identity.space, id)
    const slot = this.#slot(id)
    if (!row || this.#closed || this.#coming(id) || slot.room?.joining) return
    const isHere =
      slot.room !== null || (await hasSpace(this.identity.slot.db, discoveryKeyOfId(id)))
    const state = nextState(this.#states.get(id), row, this.#devices, isHere)
    if (state !== 'purged' && !(await this.#mayUnpurge(id))) return slot.job.request(LOOK_AGAIN)
    if (state !== 'purged') await this.#unpurge(id)
    await this.#states.set(id, state)
    if (row.listed || !(await this.#isOwed(row))) this.#endDemand(slot)
    try {
      if (state === 'listed') (await this.#openRoom(id)).expectAdmission(admittedAt(row.settled))
      else if (state !== 'closed') await this.#updateUnlisted(row, isHere)
    } catch (error) {
      // The app may close a room at any moment, and the next update follows from that.
      const { code } = Object(error)
      // A device that has just been removed from its identity can note nothing there, and need not.
      const isRetired = code === 'PERMISSION_DENIED' && this.identity.space.access.removed
      if (code !== 'CLOSED' && !isRetired) throw error
    }
  }

  async #updateUnlisted(row: Membership, isHere: boolean): Promise<void> {
    const { id } = row
    if ((await this.#isOwed(row)) && !(await this.#deliver(row))) return
    if (this.#states.get(id) === 'purged') {
      if (isHere || this.#slot(id).room) await this.#erase(id)
      return
    }
    // Someone who has left keeps the object that they hold, to read what it has.
    const { room } = this.#slot(id)
    if (room?.opened && !(room.refs > 0 && room.space.access.removed)) await room.close()
  }

  async #deliver(row: Membership): Promise<boolean> {
    const slot = this.#slot(row.id)
    const room = await this.#openRoom(row.id)
    // A copy that is behind may stop at a removal which a later invite made good.
    const isFresh = isFreshLeave(row.settled) && !(await isDoubted(this.identity.space, row.id))
    if (room.sealed || !isFresh) slot.endDemand ??= room.space.demand()
    const isSettled = await this.#settle(room, row)
    if (isSettled) this.#endDemand(slot)
    return isSettled
  }

  #endDemand(slot: Slot<T>): void {
    slot.endDemand?.()
    slot.endDemand = undefined
  }

  /** True if the room has heard all that it is owed. Else its next change of sync state asks again. */
  async #settle(room: Room<T> | null, row: Membership): Promise<boolean> {
    if (!room?.opened || room.life.aborted || !isDelivered(room)) return false
    if (lacksLeave(room, row)) {
      await leaveAgain(room)
      if (!room.space.access.able) return false
    }
    await markSettled(room, row)
    return true
  }

  /** A removal of this device undoes its edits of the list. The rows may show that before the ledger, or after. */
  async #mayUnpurge(id: string): Promise<boolean> {
    if (this.#states.get(id) !== 'purged') return true
    const { space } = this.identity
    const rows = await space.readInStep(() => readMemberships(space, id))
    return !!rows?.[0]?.listed && !space.access.removed
  }

  /** What a sealed visit has left behind has no rows, and cannot serve the app. */
  async #unpurge(id: string): Promise<void> {
    if (this.#states.get(id) !== 'purged') return
    if (this.#slot(id).room || (await hasSpace(this.identity.slot.db, discoveryKeyOfId(id))))
      await this.#erase(id)
    await this.#states.set(id, 'unlisted')
  }

  async #erase(id: string): Promise<void> {
    await this.#slot(id).room?.close()
    const { db } = this.identity.slot
    const unlock = db.lock('room', discoveryKeyOfId(id))
    await purgeSpace(db, discoveryKeyOfId(id)).finally(unlock)
  }
}
