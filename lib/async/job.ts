import { Queue } from './queue.js'
import { noop } from './wait.js'

/** Background work that is asked for often: runs never overlap, and requests made meanwhile share one. */
export class Job {
  readonly #work: () => Promise<void>
  readonly #failed: (error: unknown) => void
  readonly #queue = new Queue()
  #next: Promise<void> | null = null
  #timer: ReturnType<typeof setTimeout> | null = null
  #stopped = false

  constructor(work: () => Promise<void>, failed: (error: unknown) => void) {
    this.#work = work
    this.#failed = failed
  }

  /** Resolves after a run that started after this call. */
  run(): Promise<void> {
    return (this.#next ??= this.#queue.run(() => {
      this.#next = null
      return this.#stopped ? undefined : this.#work()
    }))
  }

  /** Runs in the background, at once or after `ms`. A timer that is set already stands. */
  request(ms = 0): void {
    if (this.#stopped) return
    if (ms > 0) {
      this.#timer ??= setTimeout(() => {
        this.#timer = null
        this.request()
      }, ms)
    } else if (!this.#next) {
      this.run().catch((error) => this.#stopped || this.#failed(error))
    }
  }

  /** Resolves when the runs asked for so far are over. */
  idle(): Promise<void> {
    return this.#queue.run(noop)
  }

  stop(): Promise<void> {
    this.#stopped = true
    if (this.#timer) clearTimeout(this.#timer)
    return this.#queue.idle()
  }
}
