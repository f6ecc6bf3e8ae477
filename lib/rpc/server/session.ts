import type { Subscription } from '../../async/subscription.js'
import { Abort, noop, race, type Signal } from '../../async/wait.js'
import { checkOptions, invalid } from '../../base/args.js'
import { isBytes } from '../../base/bytes.js'
import { CeroError, fromApp } from '../../base/errors.js'
import type { Cero } from '../../cero/cero.js'
import type { Room } from '../../room/room.js'
import type { Method } from '../../schema/model-types.js'
import type { FrameChannel } from '../frame-channel.js'
import { findMethod, type Implementation } from '../methods.js'
import {
  Command,
  FACADE,
  FACADE_ROUTES,
  ROOM_ROUTES,
  SERVED_COLLECTION_ROUTES
} from '../protocol.js'
import type { Call, Edit, Route, IteratorStep } from '../protocol.js'
import { encodeValue } from '../value.js'
import { pathWithin } from './export-path.js'
import { beginTransaction, type RemoteTransaction } from './remote-transaction.js'
import { SessionObjects } from './session-objects.js'
import { readView } from './views/read-view.js'

export interface Policy {
  declared: ReadonlyMap<string, Method>
  methods: ReadonlyMap<string, Implementation>
  seed: boolean
  exportDir: string | undefined
}

/** What a call left open: a subscription, a download, a document or a transaction. */
export interface Opened extends Partial<Omit<RemoteTransaction, 'close'>> {
  next?(): Promise<IteratorStep>
  edit?(edit: Edit): void
  awareness?(update: Uint8Array): void
  flush?(): Promise<void>
  close(): unknown
}

interface Task {
  abort: Abort
  opened: Opened | null
}

/** The worker's side of one UI: the calls that it may make, and all that they leave open. */
export class Session {
  readonly #cero: Cero
  readonly #channel: FrameChannel
  readonly #policy: Policy
  readonly #objects: SessionObjects
  readonly #tasks = new Map<number, Task>()
  #closed = false

  constructor(cero: Cero, channel: FrameChannel, policy: Policy) {
    this.#cero = cero
    this.#channel = channel
    this.#policy = policy
    this.#objects = new SessionObjects(cero, channel)
  }

  async start(): Promise<void> {
    await this.#cero.ready()
    this.#objects.start()
  }

  receive(command: number, value: unknown): unknown {
    switch (command) {
      case Command.call:
        return this.#call(value as Call)
      case Command.next:
        return this.#next(value as number)
      case Command.end:
        // The UI has let go of the call, so nobody is left to hear that closing it failed.
        return this.#end(value as number).catch(noop)
      case Command.claim:
        return this.#objects.claim(...(value as [number, string, boolean]))
      case Command.edit: {
        const [id, edit] = value as [number, Edit]
        return this.#tasks.get(id)?.opened?.edit?.(edit)
      }
      case Command.awareness: {
        const [id, update] = value as [number, Uint8Array]
        return this.#tasks.get(id)?.opened?.awareness?.(update)
      }
    }
    throw CeroError.NOT_FOUND(`Unknown command ${command}`, { command })
  }

  async close(): Promise<void> {
    this.#closed = true
    // The client has left, so nobody is there to tell of a task that ends badly.
    await Promise.allSettled([...this.#tasks.keys()].map((id) => this.#end(id)))
    await this.#objects.close()
  }

  async #call(call: Call): Promise<unknown> {
    const { id, handle, name, args } = call
    if (typeof name !== 'string' || !Array.isArray(args) || this.#tasks.has(id)) {
      throw invalid('A call', 'a name, its arguments and an id of its own')
    }
    const task: Task = { abort: new Abort(), opened: null }
    if (call.aborted) task.abort.abort(cancelled())
    this.#tasks.set(id, task)
    try {
      return await this.#run(call, task)
    } finally {
      const ended = this.#tasks.get(id) !== task
      if (!task.opened) this.#tasks.delete(id)
      else if (ended) await task.opened.close()
      this.#objects.publish(handle)
    }
  }

  #run(call: Call, task: Task): unknown {
    const { handle, name, collection } = call
    const isLocal = handle === FACADE && name.startsWith('local.')
    const short = isLocal ? name.slice('local.'.length) : name
    if (short === 'transaction.commit') return this.#transaction(call).commit()
    if (collection !== undefined || short === 'transaction') {
      const owner = isLocal ? this.#cero.local : this.#objects.target(handle)
      if (collection === undefined)
        return beginTransaction(owner).then((begun) => void (task.opened = begun))
      const db = call.transaction === undefined ? owner : this.#transaction(call).db
      return this.#follow(
        SERVED_COLLECTION_ROUTES,
        db.collection(collection),
        { ...call, name: short },
        task
      )
    }
    if (handle === FACADE) return this.#runOnFacade(call, task)
    return this.#runOnRoom(this.#objects.target(handle) as Room, call, task)
  }

  async #runOnFacade(call: Call, task: Task): Promise<unknown> {
    const { rooms } = this.#cero
    const first = call.args[0] as never
    switch (call.name) {
      case 'rooms.create':
        return this.#objects.hold(await rooms.create(first))
      case 'rooms.open':
        return this.#objects.hold(await rooms.open(first, this.#options(call, 1, task)))
      case 'rooms.pair':
        return this.#objects.hold(await rooms.pair(first, this.#options(call, 1, task)))
      case 'rooms.import':
        return this.#objects.hold(
          await rooms.import(
            pathWithin(this.#policy.exportDir, first),
            this.#options(call, 1, task)
          )
        )
      case 'rooms.pending':
        return (await rooms.pending()).map(({ id, createdAt, error }) => ({ id, createdAt, error }))
      case 'rooms.cancel':
        return (await rooms.pending()).find(({ id }) => id === first)?.cancel()
      case 'rooms.activate':
        return this.#objects.activate(first)
      case 'rooms.deactivate':
        return this.#objects.deactivate(first)
      case 'rooms.release':
        return this.#objects.release(first)
      case 'call':
        return this.#method(call, task.abort)
      case 'view':
        return readView(this.#cero, first)
      case 'doc.flush':
        return this.#opened(first).flush?.()
      case 'doc.close':
        return this.#end(first)
      case 'seed.get':
      case 'seed.clear':
        if (this.#policy.seed) break
        throw CeroError.PERMISSION_DENIED(
          'The phrase stays in the worker: serve() lacks { seed: true }'
        )
    }
    return this.#follow(FACADE_ROUTES, this.#cero, call, task)
  }

  async #runOnRoom(room: Room, call: Call, task: Task): Promise<unknown> {
    const first = call.args[0] as never
    switch (call.name) {
      case 'close':
        return this.#cero.rooms.close(room)
      case 'export':
        return room.export(pathWithin(this.#policy.exportDir, first), this.#options(call, 1, task))
      case 'extend':
        return room.extend(first, call.args[1] as never)
      case 'unextend':
        return room.unextend(first)
      case 'files.save':
        // The input is always our own stream of bytes, so a UI can never name a path.
        return room.files.save(this.#upload(call.id, task.abort), this.#options(call, 0, task))
      case 'files.createReadStream':
        task.opened = reader(room.files.createReadStream(first, this.#options(call, 1, task)))
        return
      case 'doc': {
        // Yjs is loaded by the first document, on this side as on the other.
        const { relayDoc } = await import('./relay-doc.js')
        const send = (edit: Edit): void => this.#notify(Command.edit, [call.id, edit])
        task.opened = relayDoc(await room.doc(first), send, (update) =>
          this.#notify(Command.awareness, [call.id, update])
        )
        return
      }
    }
    return this.#follow(ROOM_ROUTES, room, call, task)
  }

  /** A name is walked only after the table has listed it. */
  #follow(routes: ReadonlyMap<string, Route>, root: object, call: Call, task: Task): unknown {
    const route = routes.get(call.name)
    if (!route) throw CeroError.NOT_FOUND(`A UI cannot call ${call.name}`, { name: call.name })
    const path = call.name.split('.')
    const method = path.pop() as string
    const owner = path.reduce((object, part) => Reflect.get(object, part), root)
    const args = [...call.args]
    if (route.options !== undefined) args[route.options] = this.#options(call, route.options, task)
    const result: unknown = Reflect.apply(Reflect.get(owner, method), owner, args)
    if (route.kind === 'value') return result
    const subscription = result as Subscription<unknown>
    task.opened = { next: () => subscription.next(), close: () => subscription.destroy() }
    return undefined
  }

  #options(call: Call, at: number, task: Task): object {
    const onProgress = (value: unknown): void => this.#notify(Command.progress, [call.id, value])
    return {
      ...checkOptions(call.args[at] as object),
      signal: task.abort.signal,
      ...(call.progress && { onProgress })
    }
  }

  async #method({ args: [name, request] }: Call, signal: Signal): Promise<Uint8Array> {
    const method = findMethod(this.#policy.declared, name)
    const run = this.#policy.methods.get(method.name)
    if (!run) throw CeroError.NOT_FOUND(`serve() was given no method "${method.short}"`, { name })
    if (!isBytes(request)) throw invalid('request', 'bytes')
    if (signal.aborted) throw signal.reason
    const data = method.request.decode(request)
    let response: unknown
    try {
      response = await race(Promise.resolve(run(data, { signal })), signal)
    } catch (error) {
      throw fromApp(error)
    }
    return method.response.encode(response)
  }

  /** Asks for each chunk when the last one is stored, so a large file never piles up in memory. */
  async *#upload(id: number, signal: Signal): AsyncGenerator<Uint8Array> {
    while (true) {
      if (signal.aborted) throw signal.reason
      const step = (await race(
        this.#channel.request(Command.pull, encodeValue([id])),
        signal
      )) as IteratorStep
      if (step?.done) return
      if (!isBytes(step?.value)) throw invalid('Each chunk of a file', 'bytes')
      yield step.value
    }
  }

  async #next(id: number): Promise<IteratorStep> {
    const step = await this.#tasks.get(id)?.opened?.next?.()
    return step && !step.done ? { value: step.value } : { done: true }
  }

  async #end(id: number): Promise<void> {
    const task = this.#tasks.get(id)
    this.#tasks.delete(id)
    task?.abort.abort(cancelled())
    await task?.opened?.close()
  }

  #opened(id: number): Opened {
    const opened = this.#tasks.get(id)?.opened
    if (!opened) throw CeroError.CLOSED('The document is closed')
    return opened
  }

  #transaction({ transaction }: Call): RemoteTransaction {
    const opened = this.#tasks.get(transaction ?? 0)?.opened
    if (!opened?.db) throw CeroError.CLOSED('The transaction has ended: await every call to db')
    return opened as RemoteTransaction
  }

  #notify(command: number, value: unknown): void {
    if (!this.#closed) this.#channel.notify(command, value)
  }
}

function cancelled(): CeroError {
  return CeroError.ABORT('The call was cancelled')
}

function reader(source: AsyncIterable<Uint8Array>): Opened {
  const iterator = source[Symbol.asyncIterator]()
  // A stream that is ended early fails with just that news.
  return { next: () => iterator.next(), close: () => iterator.return?.().catch(noop) }
}
