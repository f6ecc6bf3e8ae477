import { CeroError, toCeroError } from '../base/errors.js'

type Listener<Args extends unknown[]> = (...args: Args) => unknown

/** Typed events. A listener that throws is reported as an `error` and stops nothing. */
export class Emitter<Events extends { [Name in keyof Events]: unknown[] }> {
  readonly #listeners = new Map<keyof Events, { listener: unknown; once: boolean }[]>()

  /** Calls `listener` at each such event. If it throws, that is reported as an `error`. */
  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.#add(name, listener, false)
  }

  /** Calls `listener` at the next such event only. */
  once<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.#add(name, listener, true)
  }

  /** Removes a listener that `on` or `once` added. */
  off<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    const entries = this.#listeners.get(name) ?? []
    const index = entries.findLastIndex((entry) => entry.listener === listener)
    this.#listeners.set(
      name,
      entries.filter((_, i) => i !== index)
    )
    return this
  }

  /** The same as `off`; Node's `events.once()` calls it by this name. */
  removeListener<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.off(name, listener)
  }

  /** Removes those of one event, or with no name, of all. */
  removeAllListeners(name?: keyof Events): this {
    if (name === undefined) this.#listeners.clear()
    else this.#listeners.delete(name)
    return this
  }

  /** How many listeners the event has. */
  listenerCount(name: keyof Events): number {
    return this.#listeners.get(name)?.length ?? 0
  }

  /** @internal */
  emit<Name extends keyof Events>(name: Name, ...args: Events[Name]): void {
    const failed = name === 'error' ? log : (error: unknown) => this.report(error)
    for (const entry of this.#listeners.get(name) ?? []) {
      const listener = entry.listener as Listener<Events[Name]>
      if (entry.once) this.off(name, listener)
      try {
        const result = listener(...args)
        if (result instanceof Promise) result.catch(failed)
      } catch (error) {
        failed(error)
      }
    }
  }

  /** @internal An error that has no caller to go to. */
  report(error: unknown): void {
    const self = this as Emitter<Events> & Emitter<{ error: [CeroError] }>
    if (self.listenerCount('error') > 0) self.emit('error', toCeroError(error))
    else this.unheard(toCeroError(error))
  }

  /** @internal Where an error goes when nobody listens. */
  unheard: (error: CeroError) => void = log

  /** @internal Called after a listener was added. */
  listened(_name: keyof Events): void {}

  #add(name: keyof Events, listener: unknown, once: boolean): this {
    if (typeof listener !== 'function') {
      throw CeroError.INVALID_ARGUMENT('A listener must be a function', { field: 'listener' })
    }
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), { listener, once }])
    this.listened(name)
    return this
  }
}

function log(error: unknown): void {
  console.error(error)
}
