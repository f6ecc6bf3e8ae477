// lib/data is what identities and rooms share above the engine: rules/ says what an operation does
// to rows, and handles/ has the objects that an app calls.
import { Hub } from '../async/hub.js'
import type { Data } from '../store/operation.js'

/**
 * What a handle stands on. It asks for its source at every call, so that it waits for `ready()`,
 * fails after `close()`, and goes on working when a Cero switches to another identity.
 */
export interface Scope<Source = Data> {
  open(): Promise<Source>
  hub: Hub
}

export function narrow<A, B>(scope: Scope<A>, pick: (source: A) => B): Scope<B> {
  return { hub: scope.hub, open: async () => pick(await scope.open()) }
}

/** For handles that live no longer than one transaction. */
export function fixed<Source>(source: Source): Scope<Source> {
  const hub = new Hub()
  hub.end()
  return { hub, open: async () => source }
}
