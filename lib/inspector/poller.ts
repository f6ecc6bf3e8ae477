import type { ViewRequest, Views } from '../rpc/views.js'
import { browser } from './dom.js'

/** Asks the worker, or the server of `cero inspect --web`. */
export type Read = <Name extends keyof Views>(
  request: ViewRequest & { view: Name }
) => Promise<Views[Name]>

const PAUSE = { least: 500, most: 10_000 }
/** The pause is also this many times as long as the last read, so a slow query leaves the app its time. */
const IDLE_SHARE = 4

/** Reads again and again while the page is visible, and shows only the result of the latest `restart`. */
export class Poller {
  readonly #load: () => Promise<() => void>
  #timer: ReturnType<typeof setTimeout> | undefined
  #round = 0

  /** `load` gives what draws its result, and never rejects. */
  constructor(load: () => Promise<() => void>) {
    this.#load = load
  }

  restart(): void {
    this.stop()
    void this.#run(this.#round)
  }

  stop(): void {
    this.#round++
    clearTimeout(this.#timer)
  }

  async #run(round: number): Promise<void> {
    const start = performance.now()
    const show = await this.#load()
    if (round !== this.#round) return
    const idle = IDLE_SHARE * (performance.now() - start)
    this.#later(round, Math.min(PAUSE.most, Math.max(PAUSE.least, idle)))
    show()
  }

  #later(round: number, pause: number): void {
    const next = (): unknown =>
      browser.document.hidden ? this.#later(round, PAUSE.least) : this.#run(round)
    this.#timer = setTimeout(next, pause)
  }
}
