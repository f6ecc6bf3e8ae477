import { Emitter } from '../../async/emitter.js'
import { noop, type Failures } from '../../async/wait.js'
import { checkOptions } from '../../base/args.js'
import { rethrow } from '../../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import { Attempt, type JoinOptions } from '../../space/index.js'

/** The events of a pairer. */
export interface PairerEvents {
  /** The search for another device has begun. */
  waiting: []
}

/** A pairing or a recovery. It starts with `resolve()`. */
export class Pairer<T, Options extends JoinOptions = JoinOptions> extends Emitter<PairerEvents> {
  readonly #what: string
  readonly #failures: Failures
  readonly #options: Partial<Options>
  readonly #run: (attempt: Attempt, options: Partial<Options>) => Promise<T>
  #attempt: Attempt | null = null
  #result: Promise<T> | null = null
  #cancelled = false

  /** @internal */
  constructor(
    what: string,
    failures: Failures,
    options: Options | undefined,
    run: (attempt: Attempt, options: Partial<Options>) => Promise<T>
  ) {
    super()
    this.#what = what
    this.#failures = failures
    this.#options = checkOptions(options)
    this.#run = run
  }

  /** After a failure it can be called again, unless that was `cancel()`. */
  resolve(options?: Options): Promise<T> {
    return (this.#result ??= this.#start(options).catch((error) => {
      this.#result = null
      rethrow(error)
    }))
  }

  /** Resolves when all that the attempt had opened is closed again. */
  async cancel(): Promise<void> {
    this.#cancelled = true
    this.#attempt?.cancel()
    // The failure goes to the caller of `resolve()`.
    await this.#result?.catch(noop)
  }

  async #start(given: Options | undefined): Promise<T> {
    warnOfUnknown<JoinOptions>('resolve()', given, OPTIONS.pairRoom)
    const options = { ...this.#options, ...checkOptions(given) }
    const attempt = (this.#attempt = new Attempt(this.#what, options, this.#failures))
    attempt.started = () => this.emit('waiting')
    if (this.#cancelled) attempt.cancel()
    return attempt.run(() => this.#run(attempt, options))
  }
}
