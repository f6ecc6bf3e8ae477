import { copyOf, same } from '../base/equal.js'
import { toCeroError, type CeroError } from '../base/errors.js'
import { Emitter } from './emitter.js'
import { Queue } from './queue.js'
import { noop } from './wait.js'

/** The events of a subscription. */
export interface SubscriptionEvents<T> {
  /** The current value, and then each changed one. Listening starts the reads. */
  data: [value: T]
  /** A read has failed, which ends the subscription. */
  error: [error: CeroError]
  /** It was destroyed, or its owner has closed. */
  end: []
  /** It is over, for whatever reason. A listener that comes late is told too. */
  close: []
}

/** Starts watching, and returns the function that stops it. */
export type Watch = (changed: () => void, ended: () => void) => () => void

const DONE = { done: true, value: undefined } as const
/** @internal What a read gives that knows the value to be as it was. */
export const UNCHANGED: unique symbol = Symbol('unchanged')

/**
 * The current value, then each changed one. A value is read when the reader asks for it, so a slow
 * reader gets the latest and there is no backlog. Iterate it, or listen for `data`.
 *
 * @example
 * const members = room.members.subscribe()
 * members.on('data', (list) => console.log(list.length))
 * members.destroy()
 */
export class Subscription<T> extends Emitter<SubscriptionEvents<T>> {
  readonly #read: () => Promise<T | typeof UNCHANGED>
  readonly #compares: boolean
  readonly #turns = new Queue()
  #unwatch: () => void = noop
  #wake: () => void = noop
  #last: unknown = UNCHANGED
  #stale = true
  #flowing = false
  #destroyed = false

  /** @internal Unless it `compares` values, `read` has to tell when one is unchanged. */
  constructor(read: () => Promise<T | typeof UNCHANGED>, watch: Watch, compares = true) {
    super()
    this.#compares = compares
    this.#read = read
    const changed = (): void => {
      this.#stale = true
      this.#wake()
    }
    this.#unwatch = watch(changed, () => this.destroy())
  }

  /** Whether it is over. */
  get destroyed(): boolean {
    return this.#destroyed
  }

  /** Ends it, and any read that is waiting. */
  destroy(): void {
    this.#finish(() => this.emit('end'))
  }

  /** The current value at first. After that it waits for a change. */
  next(): Promise<IteratorResult<T, undefined>> {
    return this.#turns.run(() => this.#next())
  }

  /** Ends it, as `break` does in a `for await` loop. */
  async return(): Promise<IteratorResult<T, undefined>> {
    this.destroy()
    return DONE
  }

  /** It is its own iterator, so two loops would share its values. */
  [Symbol.asyncIterator](): this {
    return this
  }

  /** @internal */
  override listened(name: keyof SubscriptionEvents<T>): void {
    if (name === 'close' && this.#destroyed) queueMicrotask(() => this.#tellClosed())
    if (name !== 'data' || this.#flowing) return
    this.#flowing = true
    const flow = async (): Promise<void> => {
      for await (const value of this) this.emit('data', value)
    }
    // `#next` has reported the failure.
    flow().catch(noop)
  }

  #finish(tell: () => void): void {
    if (this.#destroyed) return
    this.#destroyed = true
    this.#unwatch()
    this.#wake()
    tell()
    this.#tellClosed()
  }

  /** Each listener hears of it once, also one that comes late. */
  #tellClosed(): void {
    this.emit('close')
    this.removeAllListeners('close')
  }

  async #next(): Promise<IteratorResult<T, undefined>> {
    while (!this.#destroyed) {
      if (!this.#stale) {
        await new Promise<void>((resolve) => (this.#wake = resolve))
        continue
      }
      this.#stale = false
      try {
        const value = await this.#read()
        if (this.#destroyed || value === UNCHANGED || same(value, this.#last)) continue
        if (this.#compares) this.#last = copyOf(value)
        return { done: false, value }
      } catch (cause) {
        const error = toCeroError(cause)
        if (error.code === 'CLOSED') this.destroy()
        if (this.#destroyed) break
        this.#finish(() => this.#flowing && this.report(error))
        throw error
      }
    }
    return DONE
  }
}
