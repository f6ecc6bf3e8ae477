import { Subscription, type Watch } from '../../async/subscription.js'
import { noop, type Signal } from '../../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../../base/args.js'
import { FrameChannel } from '../frame-channel.js'
import {
  CLAIMED_EVENTS,
  Command,
  VERSION,
  type Call,
  type Edit,
  type Route,
  type IteratorStep
} from '../protocol.js'
import { dial } from '../transport/dial.js'
import type { Duplex } from '../transport/duplex.js'
import { encodeValue } from '../value.js'

export type CallTarget = Pick<Call, 'handle' | 'name' | 'collection' | 'transaction'>

/** What the worker may send to one call, or ask of it, while it lasts. */
export interface Listener {
  progress?(value: unknown): void
  pull?(): Promise<unknown>
  edit?(edit: Edit): void
  awareness?(update: Uint8Array): void
}

export interface Options {
  signal?: Signal
  onProgress?(value: unknown): void
}

/** The UI's end of the channel: it numbers calls, and keeps them in the order that they were made. */
export class ServerLink {
  readonly channel: FrameChannel
  /** Nothing is sent before the worker has answered, and that one promise keeps the order. */
  readonly greeted: Promise<unknown>
  readonly listeners = new Map<number, Listener>()
  readonly #subscriptions = new Set<() => void>()
  #ids = 0

  constructor(
    stream: Duplex,
    onnotice: (command: number, value: unknown) => void,
    onclose: () => void
  ) {
    const receive = (command: number, value: unknown): unknown => {
      if (command === Command.state || command === Command.event) return onnotice(command, value)
      const [id, data] = value as [number, unknown]
      const listener = this.listeners.get(id)
      if (command === Command.pull) return listener?.pull?.()
      if (command === Command.edit) listener?.edit?.(data as Edit)
      if (command === Command.awareness) listener?.awareness?.(data as Uint8Array)
      if (command === Command.progress) listener?.progress?.(data)
    }
    this.channel = new FrameChannel(dial(stream), receive, () => {
      for (const ended of this.#subscriptions) ended()
      onclose()
    })
    this.greeted = this.channel.request(Command.hello, encodeValue(VERSION))
    // Every request waits for the greeting, and gets its failure.
    this.greeted.catch(noop)
  }

  nextId(): number {
    return ++this.#ids
  }

  /** Encodes at once, so that the caller may change its arguments afterwards. */
  async request(command: number, value: unknown): Promise<unknown> {
    const bytes = encodeValue(value)
    await this.greeted
    return this.channel.request(command, bytes)
  }

  notify(command: number, value: unknown): void {
    // Without a greeting there is no session to tell.
    this.greeted.then(() => this.channel.notify(command, value), noop)
  }

  /** Tells the worker whether anyone here listens, for the events where that matters. */
  claim(handle: number, event: string, listeners: number): void {
    if (CLAIMED_EVENTS.includes(event)) this.notify(Command.claim, [handle, event, listeners > 0])
  }

  /** `args[optionsAt]` crosses without its `signal` and `onProgress`, which the worker puts back. */
  async call(address: CallTarget, args: unknown[], optionsAt?: number, id = this.nextId()) {
    if (optionsAt === undefined) return this.request(Command.call, { ...address, id, args })

    const { signal, onProgress, ...rest } = checkOptions(args[optionsAt] as Options)
    checkFunction(onProgress, 'onProgress')
    if (signal != null && typeof signal.addEventListener !== 'function') {
      throw invalid('signal', 'an AbortSignal')
    }
    const call: Call = { ...address, id, args: [...args], aborted: signal?.aborted }
    call.args[optionsAt] = rest
    call.progress = onProgress !== undefined

    const cancel = (): void => this.notify(Command.end, id)
    const progress = (value: unknown): void => {
      try {
        onProgress?.(value)
      } catch (error) {
        console.error(error)
      }
    }
    this.listeners.set(id, { ...this.listeners.get(id), progress })
    signal?.addEventListener('abort', cancel)
    try {
      return await this.request(Command.call, call)
    } finally {
      signal?.removeEventListener('abort', cancel)
      this.listeners.delete(id)
    }
  }

  /** A value crosses only when the reader asks, so a slow reader builds no backlog on the wire. */
  follow(address: CallTarget, args: unknown[]): { read(): Promise<unknown>; watch: Watch } {
    const id = this.nextId()
    const opened = this.call(address, args, undefined, id)
    // The first read gets this failure.
    opened.catch(noop)
    let [again, end] = [noop, noop]
    return {
      read: async () => {
        await opened
        const step = (await this.request(Command.next, id)) as IteratorStep
        if (step.done) end()
        again()
        return step.value
      },
      watch: (changed, ended) => {
        ;[again, end] = [changed, ended]
        this.#subscriptions.add(ended)
        return () => {
          this.#subscriptions.delete(ended)
          this.notify(Command.end, id)
        }
      }
    }
  }

  subscribe(address: CallTarget, args: unknown[]): Subscription<unknown> {
    const { read, watch } = this.follow(address, args)
    return new Subscription(read, watch)
  }

  /** Gives `target` a method for each route, nested as its dotted name is. */
  mount<T extends object>(
    target: T,
    routes: ReadonlyMap<string, Route>,
    address: (name: string) => CallTarget
  ): T {
    for (const [name, { kind, options }] of routes) {
      const path = name.split('.')
      const method = path.pop() as string
      let owner = target as Record<string, unknown>
      for (const part of path) owner = (owner[part] ??= {}) as Record<string, unknown>
      owner[method] = (...args: unknown[]) =>
        kind === 'value'
          ? this.call(address(name), args, options)
          : this.subscribe(address(name), args)
    }
    return target
  }
}
