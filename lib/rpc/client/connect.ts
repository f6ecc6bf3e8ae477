// The UI's side of RPC: stubs with the shape of a Cero, which load no storage and no network code.
import { Emitter } from '../../async/emitter.js'
import { notReady, Resource, type ResourceEvents } from '../../async/resource.js'
import type { Subscription } from '../../async/subscription.js'
import { Deadline, noop, race } from '../../async/wait.js'
import { invalid } from '../../base/args.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import { compileRpc } from '../../schema/index.js'
import type { Method } from '../../schema/model-types.js'
import type { AnySpec, Spec } from '../../schema/spec.js'
import { findMethod } from '../methods.js'
import { Command, FACADE, FACADE_ROUTES, type State } from '../protocol.js'
import type { Duplex } from '../transport/duplex.js'
import type { ViewRequest } from '../views.js'
import type { Client } from './client-types.js'
import { collectionOf, transactionOn, type Owner } from './collection-stub.js'
import { RoomStub } from './room-stub.js'
import { ServerLink, type Options } from './server-link.js'

type Events = Record<string, unknown[]>

/** How long `close()` lets the worker take to store the last edits and release the rooms. */
const FAREWELL = 5000

/**
 * The Cero that `serve` offers on the other end of `stream`. Calls wait for `ready()`.
 *
 * @example
 * const client = connect(stream, spec)
 * const room = await client.rooms.create({ name: 'Launch' })
 */
export function connect<S extends AnySpec = Spec>(stream: Duplex, spec?: S): Client<S> {
  return new FacadeStub(stream, compileRpc(spec)) as unknown as Client<S>
}

class FacadeStub extends Resource<ResourceEvents & Events> {
  readonly sync = { state: 'disconnected' }
  readonly rooms = new Emitter<Events>()
  readonly local = {
    collection: (name: string) => collectionOf(this.#owner('local.'), name),
    transaction: (fn: (db: object) => unknown) => transactionOn(this.#owner('local.'), fn)
  }
  readonly #link: ServerLink
  readonly #methods: ReadonlyMap<string, Method>
  readonly #rooms = new Map<number, RoomStub>()
  #properties: State['properties'] | null = null

  constructor(stream: Duplex, methods: ReadonlyMap<string, Method>) {
    super()
    this.#methods = methods
    this.#link = new ServerLink(
      stream,
      (command, value) => this.#notice(command, value),
      () => this.close().catch((error) => this.report(error))
    )
    this.rooms.unheard = (error) => this.report(error)
    this.#link.mount(this, FACADE_ROUTES, (name) => ({ handle: FACADE, name }))
    Object.assign(this.rooms, this.#roomCalls())
  }

  get id(): unknown {
    return this.#properties?.id ?? notReady('id')
  }

  get publicKey(): unknown {
    return this.#properties?.publicKey ?? notReady('publicKey')
  }

  get deviceId(): unknown {
    return this.#properties?.deviceId ?? notReady('deviceId')
  }

  override listened(name: string): void {
    this.#link.claim(FACADE, name, this.listenerCount(name))
  }

  override off(name: string, listener: (...args: never) => unknown): this {
    super.off(name, listener as () => unknown).listened(name)
    return this
  }

  collection(name: string): object {
    return collectionOf(this.#owner(), name)
  }

  transaction(fn: (db: object) => unknown): Promise<unknown> {
    return transactionOn(this.#owner(), fn)
  }

  async call(name: string, request: unknown, options?: Options): Promise<unknown> {
    warnOfUnknown<Pick<Options, 'signal'>>('call()', options, OPTIONS.call)
    const method = findMethod(this.#methods, name)
    const args = [method.name, method.request.encode(request), options]
    return method.response.decode((await this.#call('call', args, 2)) as Uint8Array)
  }

  /** For `cero/inspector`. */
  readView(request: ViewRequest): Promise<unknown> {
    return this.#call('view', [request])
  }

  /** A worker that never answers must not hold up `close()`. */
  protected async setUp(): Promise<void> {
    try {
      await race(this.#link.greeted, this.life)
    } catch (error) {
      throw this.#link.channel.error ?? error
    }
  }

  protected async tearDown(): Promise<void> {
    if (this.opened) {
      // A worker that misses the farewell cleans up when the connection closes.
      await new Deadline('Closing', { timeout: FAREWELL })
        .run((signal) => race(this.#link.request(Command.bye, null), signal))
        .catch(noop)
    }
    this.#link.channel.close()
    for (const room of this.#rooms.values()) room.emit('close')
    this.#rooms.clear()
  }

  #owner(prefix?: string): Owner {
    return { link: this.#link, handle: FACADE, prefix }
  }

  #call(name: string, args: unknown[], optionsAt?: number): Promise<unknown> {
    return this.#link.call({ handle: FACADE, name }, args, optionsAt)
  }

  #roomCalls(): object {
    const take = async (name: string, args: unknown[], optionsAt?: number): Promise<RoomStub> =>
      this.#room((await this.#call(`rooms.${name}`, args, optionsAt)) as number)
    // As in `ids.map(rooms.open)`, a second argument may be no options.
    const open = (id: unknown, options?: unknown): Promise<RoomStub> =>
      take('open', [id, typeof options === 'object' ? options : undefined], 1)
    const release = (room: unknown): void => {
      // This fails only if the worker has closed the room or the session, which released it.
      this.#call('rooms.release', [checkRoom(room).handle]).catch(noop)
    }

    return {
      open,
      release,
      create: (options: unknown) => take('create', [options]),
      pair: (invite: unknown, options: unknown) => take('pair', [invite, options], 1),
      import: (dir: unknown, options: unknown) => take('import', [dir, options], 1),
      pending: async () => {
        const joins = (await this.#call('rooms.pending', [])) as { id: string }[]
        return joins.map((join) => ({
          ...join,
          cancel: () => this.#call('rooms.cancel', [join.id])
        }))
      },
      activate: (id: unknown) => take('activate', [id]),
      deactivate: (id: unknown) => this.#call('rooms.deactivate', [id]),
      close: async (room: unknown) =>
        typeof room === 'string' ? this.#call('rooms.close', [room]) : checkRoom(room).close(),

      async with(id: unknown, use: (room: RoomStub) => unknown) {
        if (typeof use !== 'function') throw invalid('fn', 'a function')
        const room = await open(id)
        try {
          return await use(room)
        } finally {
          release(room)
        }
      },

      async subscribeWith(id: unknown, subscribe: (room: RoomStub) => Subscription<unknown>) {
        if (typeof subscribe !== 'function') throw invalid('fn', 'a function')
        const room = await open(id)
        try {
          return (await subscribe(room)).once('close', () => release(room))
        } catch (error) {
          release(room)
          throw error
        }
      }
    }
  }

  #room(handle: number): RoomStub {
    let room = this.#rooms.get(handle)
    if (!room) {
      this.#rooms.set(handle, (room = new RoomStub(this.#link, handle)))
      room.unheard = (error) => this.report(error)
    }
    return room
  }

  #notice(command: number, value: unknown): void {
    if (command === Command.state) {
      const { handle, properties, sync } = value as State
      if (handle !== FACADE) return this.#room(handle).assign(properties, sync)
      this.#properties = properties
      this.sync.state = sync
      return
    }
    const [handle, name, args] = value as [number, string, unknown[]]
    if (handle !== FACADE) {
      const room = this.#rooms.get(handle)
      if (name === 'close') this.#rooms.delete(handle)
      room?.emit(name, ...args)
    } else if (name === 'rooms.update') this.rooms.emit('update', ...args)
    else this.emit(name, ...args)
  }
}

function checkRoom(room: unknown): RoomStub {
  if (room instanceof RoomStub) return room
  throw invalid('room', 'a room that this client opened')
}
