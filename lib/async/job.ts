import { Queue } from './queue.js'
import { noop } from './wait.js'

/** The pause before a failed run is repeated, in milliseconds. It doubles with each failure. */
const RETRY = { first: 250, most: 10_000 }

/**
 * Background work that is asked for often. Runs never overlap, and requests made meanwhile share
 * one. A requested run that fails is repeated until one succeeds, so the work must bear repeating.
 */
export class Job {
  readonly #work: () => Promise<void>
  readonly #failed: (error: unknown) => void
  readonly #recovered: () => void
  readonly #queue = new Queue()
  #next: { done: Promise<void>; requested: boolean } | null = null
  #timer: ReturnType<typeof setTimeout> | null = null
  #failure: { error: unknown; pause: number; timer: ReturnType<typeof setTimeout> } | null = null
  #stopped = false

  /**
   * `failed` hears of the first failure in a row, and of each that differs from the one before.
   * `recovered` hears of the success that ends them.
   */
  constructor(work: () => Promise<void>, failed: (error: unknown) => void, recovered = noop) {
    this.#work = work
    this.#failed = failed
    this.#recovered = recovered
  }

  /** Whether a requested run has failed, and none has succeeded since. */
  get isFailing(): boolean {
    return this.#failure !== null
  }

  /** Resolves after a run that started after this call. Its failure goes to the caller. */
  run(): Promise<void> {
    return this.#enqueue().done
  }

  /** Runs in the background, at once or after `ms`. A timer that is set already stands. */
  request(ms = 0): void {
    if (this.#stopped) return
    if (ms > 0) {
      this.#timer ??= setTimeout(() => {
        this.#timer = null
        this.request()
      }, ms)
      return
    }
    const next = this.#enqueue()
    if (next.requested) return
    next.requested = true
    next.done.catch((error) => this.#retry(error))
  }

  /** Resolves when the runs asked for so far are over. */
  idle(): Promise<void> {
    return this.#queue.run(noop)
  }

  stop(): Promise<void> {
    this.#stopped = true
    if (this.#timer) clearTimeout(this.#timer)
    this.#forgetFailure()
    return this.#queue.idle()
  }

  #enqueue(): { done: Promise<void>; requested: boolean } {
    const run = async (): Promise<void> => {
      this.#next = null
      if (this.#stopped) return
      await this.#work()
      if (!this.#failure) return
      this.#forgetFailure()
      this.#recovered()
    }
    return (this.#next ??= { done: this.#queue.run(run), requested: false })
  }

  #retry(error: unknown): void {
    if (this.#stopped) return
    const last = this.#failure
    const pause = last ? Math.min(2 * last.pause, RETRY.most) : RETRY.first
    this.#forgetFailure()
    this.#failure = { error, pause, timer: setTimeout(() => this.request(), pause) }
    if (!last || String(last.error) !== String(error)) this.#failed(error)
  }

  #forgetFailure(): void {
    if (this.#failure) clearTimeout(this.#failure.timer)
    this.#failure = null
  }
}
