import { CeroError, type ErrorDetails } from '../base/errors.js'

/** The part of an AbortSignal that we use. Bare has no such class, so any look-alike serves. */
export interface Signal {
  /** Whether the caller has cancelled. */
  readonly aborted: boolean
  /** Why the caller has cancelled. */
  readonly reason?: unknown
  /** Calls `listener` when the signal aborts. */
  addEventListener(type: 'abort', listener: () => void): void
  /** Removes such a listener. */
  removeEventListener(type: 'abort', listener: () => void): void
}

/** What every call takes that waits for the network. */
export interface WaitOptions {
  /** Cancels the wait. */
  signal?: Signal
  /** Milliseconds: 120,000 by default, and 0 for none. */
  timeout?: number
}

const DEFAULT_TIMEOUT = 120_000
const LONGEST_TIMER = 2 ** 31 - 1

/** An AbortController for both runtimes. */
export class Abort implements Signal {
  readonly #listeners = new Set<() => void>()
  aborted = false
  reason: unknown

  get signal(): Signal {
    return this
  }

  abort(reason?: unknown): void {
    if (this.aborted) return
    this.aborted = true
    this.reason = reason
    for (const listener of this.#listeners) listener()
    this.#listeners.clear()
  }

  addEventListener(_type: 'abort', listener: () => void): void {
    this.#listeners.add(listener)
  }

  removeEventListener(_type: 'abort', listener: () => void): void {
    this.#listeners.delete(listener)
  }
}

export interface Failures {
  cancelled: (message: string, details: ErrorDetails, cause: unknown) => CeroError
  timeout: (message: string, details: ErrorDetails) => CeroError
}

const PLAIN: Failures = { cancelled: CeroError.ABORT, timeout: CeroError.TIMEOUT }

/** The caller's signal and timeout as one signal, whose reason is the error to throw. */
export class Deadline extends Abort {
  /** Goes into the error, such as the stage that was reached. */
  readonly details: ErrorDetails = {}
  /** Asked for more details when the time is up, such as why nothing moved. */
  explain: () => ErrorDetails = () => ({})
  readonly #undo: (() => void)[] = []
  readonly #cancel: (cause: unknown) => void

  constructor(what: string, options: WaitOptions = {}, failures: Failures = PLAIN) {
    super()
    const { signal, timeout = DEFAULT_TIMEOUT } = options ?? {}
    if (typeof timeout !== 'number' || !(timeout >= 0)) {
      throw CeroError.INVALID_ARGUMENT('timeout must be 0 or more', { field: 'timeout' })
    }
    if (signal != null && typeof signal.addEventListener !== 'function') {
      throw CeroError.INVALID_ARGUMENT('signal must be an AbortSignal', { field: 'signal' })
    }
    this.#cancel = (cause) =>
      this.abort(failures.cancelled(`${what} was cancelled`, { ...this.details }, cause))
    if (signal) this.#listen(signal, () => this.#cancel(signal.reason))
    if (timeout === 0 || timeout > LONGEST_TIMER) return
    const timer = setTimeout(() => {
      const details = { ...this.details, ...this.explain() }
      this.abort(failures.timeout(`${what} timed out after ${timeout} ms`, details))
    }, timeout)
    this.#undo.push(() => clearTimeout(timer))
  }

  cancel(): void {
    this.#cancel(undefined)
  }

  /** Also ends when `signal` does, with its reason. */
  follow(signal: Signal): this {
    this.#listen(signal, () => this.abort(signal.reason))
    return this
  }

  /** Runs `work`, then frees the timer and the listeners. */
  async run<T>(work: (signal: Signal) => Promise<T>): Promise<T> {
    try {
      if (this.aborted) throw this.reason
      return await work(this)
    } finally {
      for (const undo of this.#undo.splice(0)) undo()
    }
  }

  #listen(signal: Signal, listener: () => void): void {
    if (signal.aborted) return listener()
    signal.addEventListener('abort', listener)
    this.#undo.push(() => signal.removeEventListener('abort', listener))
  }
}

/** Rejects with the signal's reason as soon as it aborts. */
export function race<T>(promise: Promise<T>, signal: Signal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    if (signal.aborted) abort()
    else signal.addEventListener('abort', abort)
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort))
  })
}

/** Lets code wait for a condition that someone else changes. */
export class Condition {
  readonly #waiting = new Set<() => void>()

  fire(): void {
    for (const wake of this.#waiting) wake()
  }

  /** Resolves at the next `fire`, or after `ms`. Rejects when the signal aborts. */
  next(signal: Signal, ms?: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const wake = (): void => {
        this.#waiting.delete(wake)
        signal.removeEventListener('abort', wake)
        if (timer) clearTimeout(timer)
        if (signal.aborted) reject(signal.reason)
        else resolve()
      }
      const timer = ms === undefined ? null : setTimeout(wake, ms)
      if (signal.aborted) return wake()
      this.#waiting.add(wake)
      signal.addEventListener('abort', wake)
    })
  }

  async until(condition: () => boolean, signal: Signal): Promise<void> {
    while (!condition()) await this.next(signal)
  }
}

export function noop(): void {}
