import type { Corestore } from '../../adapters/corestore.js'
import { Resource, type ResourceEvents } from '../../async/resource.js'
import { Abort, noop, type Signal } from '../../async/wait.js'

const lives = new WeakMap<object, Abort>()

/** One listener a store, however many rooms it holds: Node warns of more than ten. */
function lifeOf(store: Corestore): Signal {
  const known = lives.get(store)
  if (known) return known
  const life = new Abort()
  lives.set(store, life)
  store.on('close', () => life.abort())
  return life
}

/** Lives in a Corestore that the app may close first, and then closes too. */
export abstract class Tenant<
  Events extends ResourceEvents & { [Name in keyof Events]: unknown[] } = ResourceEvents
> extends Resource<Events> {
  readonly #store: Corestore

  /** @internal */
  constructor(store: Corestore) {
    super()
    this.#store = store
    this.closeWith(lifeOf(store))
  }

  /** Resolves once it is open. Rejects if that failed, and with CLOSED after `close()`. */
  override ready(): Promise<void> {
    // A Corestore emits `close` only at the end, and fails every call before that.
    // The caller gets CLOSED, which says more than a failure to close on such a store.
    if (this.#store.closing) this.close().catch(noop)
    return super.ready()
  }

  /** @internal */
  override report(error: unknown): void {
    if (!this.#store.closing) super.report(error)
  }
}
