/// <reference lib="esnext.disposable" preserve="true" />
// lib/async has what long-lived objects share: opening and closing, events, background jobs,
// queues, subscriptions and waits.
import { CeroError, rethrow } from '../base/errors.js'
import { Emitter } from './emitter.js'
import { Abort, noop, type Signal } from './wait.js'

// Node 20.3 and older, and some builds of Bare, lack the symbol that `await using` looks for.
const ASYNC_DISPOSE: symbol = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')

/** The events of everything that opens and closes. */
export interface ResourceEvents {
  /** A failure in the background. With no listener it is logged. */
  error: [error: CeroError]
  /** It has closed, or has failed to open. */
  close: []
}

/** Opens by itself once constructed. A failed open frees what it took, and `ready()` tells why. */
export abstract class Resource<
  Events extends ResourceEvents & { [Name in keyof Events]: unknown[] } = ResourceEvents
> extends Emitter<Events> {
  /** Closes it at the end of an `await using` block. */
  declare readonly [Symbol.asyncDispose]: () => Promise<void>
  /** @internal Aborts with CLOSED when closing begins. */
  readonly life = new Abort()
  readonly #afterClose: (() => void)[] = []
  #opened = false
  #closed = false
  #closing: Promise<void> | null = null
  readonly #opening: Promise<void> = Promise.resolve().then(() => this.#open())

  /** Starts to open. */
  constructor() {
    super()
    // `ready()` gives the error to whoever asks.
    this.#opening.catch(noop)
    Object.defineProperty(this, ASYNC_DISPOSE, { value: () => this.close() })
  }

  /** Whether it has finished opening. It stays true after `close()`. */
  get opened(): boolean {
    return this.#opened
  }

  /** Whether it has finished closing. */
  get closed(): boolean {
    return this.#closed
  }

  /** Resolves once it is open. Rejects if that failed, and with CLOSED after `close()`. */
  ready(): Promise<void> {
    return this.#closing ? Promise.reject(closedError()) : this.#opening
  }

  /** Frees all that it holds. A second call waits for the first. */
  close(): Promise<void> {
    if (!this.#closing) {
      // What failed to open has closed itself already.
      this.#closing = this.#opening.then(() => this.#close(), noop)
      this.life.abort(closedError())
    }
    return this.#closing
  }

  /** @internal Unlike a listener for `close`, the app cannot remove it. */
  afterClose(task: () => void): void {
    if (this.#closed) task()
    else this.#afterClose.push(task)
  }

  /** @internal Closes this when `signal` aborts. */
  protected closeWith(signal: Signal): void {
    const close = (): void => void this.close().catch((error) => this.report(error))
    if (signal.aborted) return close()
    signal.addEventListener('abort', close)
    this.afterClose(() => signal.removeEventListener('abort', close))
  }

  /** @internal */
  protected abstract setUp(): Promise<void>
  /** @internal Also runs after a `setUp` that failed half-way. */
  protected abstract tearDown(): Promise<void>

  async #open(): Promise<void> {
    try {
      await this.setUp()
      this.#opened = true
    } catch (error) {
      this.life.abort(closedError())
      // The first error is the cause, so one in tidying up must not hide it.
      await this.#close().catch(noop)
      rethrow(error)
    }
  }

  async #close(): Promise<void> {
    try {
      await this.tearDown().catch(rethrow)
    } finally {
      this.#closed = true
      for (const task of this.#afterClose.splice(0)) task()
      ;(this as Emitter<Events> & Emitter<ResourceEvents>).emit('close')
    }
  }
}

export function closedError(): CeroError {
  return CeroError.CLOSED('This was closed')
}

export function notReady(what: string): never {
  throw CeroError.INVALID_ARGUMENT(`${what} is known once ready() has resolved`, { field: what })
}
