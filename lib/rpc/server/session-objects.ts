import type { Emitter } from '../../async/emitter.js'
import { Queue } from '../../async/queue.js'
import { closedError } from '../../async/resource.js'
import { same } from '../../base/equal.js'
import { CeroError } from '../../base/errors.js'
import type { Cero } from '../../cero/cero.js'
import type { Room } from '../../room/room.js'
import { portable, type FrameChannel } from '../frame-channel.js'
import { CLAIMED_EVENTS, Command, FACADE, FACADE_EVENTS, ROOM_EVENTS } from '../protocol.js'
import type { State } from '../protocol.js'

interface Held {
  target: Cero | Room
  /** The references that this UI took. */
  refs: number
  sent: State | null
  undo: Map<string, () => void>
}

/** The UIs that have a room active: it stays so until the last of them looks away. */
const viewers = new WeakMap<Room, Set<SessionObjects>>()

/** The facade and the rooms that one UI knows: their references, their events and their state. */
export class SessionObjects {
  readonly #cero: Cero
  readonly #channel: FrameChannel
  readonly #held = new Map<number, Held>()
  readonly #active = new Map<string, Room>()
  /** Activating takes longer than deactivating, and must not land after it. */
  readonly #turns = new Queue()
  #handles = FACADE
  #closed = false

  constructor(cero: Cero, channel: FrameChannel) {
    this.#cero = cero
    this.#channel = channel
  }

  start(): void {
    if (this.#closed) return
    const held = this.#add(FACADE, this.#cero, FACADE_EVENTS)
    this.#forward(held, FACADE, this.#cero.rooms, 'update', 'rooms.update')
  }

  target(handle: number): Cero | Room {
    const held = this.#held.get(handle)
    if (!held) throw CeroError.CLOSED('The room is closed: open it again')
    return held.target
  }

  /** Takes over a reference to `room`, and returns the handle that the UI knows it by. */
  hold(room: Room): number {
    if (this.#closed) this.#cero.rooms.release(room)
    const [handle, held] = this.#know(room)
    held.refs++
    return handle
  }

  /** A UI gives back only what it took: the worker and other windows count on their own. */
  release(handle: number): void {
    const held = this.#held.get(handle)
    if (!held?.refs) return
    held.refs--
    this.#cero.rooms.release(held.target as Room)
  }

  activate(id: string): Promise<number> {
    return this.#turns.run(async () => {
      const room = await this.#cero.rooms.activate(id)
      this.#active.set(id, room)
      viewers.set(room, (viewers.get(room) ?? new Set()).add(this))
      return this.#know(room)[0]
    })
  }

  deactivate(id: string): Promise<void> {
    return this.#turns.run(async () => {
      const room = this.#active.get(id)
      const others = room && viewers.get(room)
      this.#active.delete(id)
      others?.delete(this)
      if (others?.size === 0 && !room?.life.aborted) await this.#cero.rooms.deactivate(id)
    })
  }

  /** Starts or stops sending one of the claimed events. */
  claim(handle: number, event: string, wanted: boolean): void {
    const held = this.#held.get(handle)
    if (!held || !CLAIMED_EVENTS.includes(event) || held.undo.has(event) === wanted) return
    if (wanted) return this.#forward(held, handle, held.target, event, event)
    held.undo.get(event)?.()
    held.undo.delete(event)
  }

  /** Runs before each answer and event, so that the UI never reads a property older than those. */
  publish(handle: number): void {
    const held = this.#held.get(handle)
    if (!held || held.target.life.aborted) return
    const state: State = {
      handle,
      properties: propertiesOf(held.target, handle),
      sync: held.target.sync.state
    }
    if (same(state, held.sent)) return
    this.#channel.notify(Command.state, (held.sent = state))
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const [handle, held] of this.#held) {
      while (held.refs > 0) this.release(handle)
      this.#drop(handle)
    }
    await this.#turns.idle()
    // It fails only for a room that is closed or gone, and the client has left.
    await Promise.allSettled([...this.#active.keys()].map((id) => this.deactivate(id)))
  }

  #know(room: Room): [number, Held] {
    if (this.#closed || room.life.aborted) throw closedError()
    const known = [...this.#held].find(([, held]) => held.target === room)
    return known ?? [++this.#handles, this.#add(this.#handles, room, ROOM_EVENTS)]
  }

  #add(handle: number, target: Cero | Room, events: readonly string[]): Held {
    const status = target.sync.subscribe()
    const undo = new Map([['sync', () => status.destroy()]])
    const held: Held = { target, refs: 0, sent: null, undo }
    this.#held.set(handle, held)
    status.on('data', () => this.publish(handle))
    for (const event of events) this.#forward(held, handle, target, event, event)
    this.publish(handle)
    return held
  }

  #forward(held: Held, handle: number, source: object, event: string, name: string): void {
    const emitter = source as Emitter<Record<string, unknown[]>>
    const listener = (...args: unknown[]): void => {
      this.publish(handle)
      if (event === 'close') this.#drop(handle)
      this.#channel.notify(Command.event, [handle, name, args.map(safe)])
    }
    emitter.on(event, listener)
    held.undo.set(name, () => emitter.off(event, listener))
  }

  #drop(handle: number): void {
    for (const undo of this.#held.get(handle)?.undo.values() ?? []) undo()
    this.#held.delete(handle)
  }
}

function propertiesOf(target: Cero | Room, handle: number): State['properties'] {
  const names =
    handle === FACADE ? ['id', 'publicKey', 'deviceId'] : ['id', 'key', 'discoveryKey', 'writable']
  return Object.fromEntries(names.map((name) => [name, Reflect.get(target, name)]))
}

/** An event's error may carry whatever an app's handler threw. */
function safe(value: unknown): unknown {
  if (value instanceof Error) return portable(value)
  const event = value as { error?: unknown } | null | undefined
  return event?.error ? { ...event, error: portable(event.error) } : value
}
