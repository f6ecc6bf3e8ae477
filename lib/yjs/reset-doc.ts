import * as Y from '#yjs'
import {
  deleteEverything,
  detach,
  forgetHistory,
  parentOf
} from '../adapters/private/yjs-fields.js'
import { CeroError } from '../base/errors.js'
import { runFrom } from './updates.js'

export interface ResetHooks {
  /** Called between the deletion of everything and the new content. */
  emptied?(): void
  /** An observer threw. */
  failed(error: unknown): void
  /** Called at each later edit to a nested type from before the reset. The edit has no effect. */
  refused(error: CeroError): void
}

const guarded = new WeakSet<Y.Doc>()

export function detachedError(): CeroError {
  const message =
    'An edit was lost, since the document was reset and what it changed is no longer part of it: get nested types again from their parents'
  return CeroError.ABORT(message, { reason: 'detached' })
}

/**
 * Makes a Y.Doc hold just `state`, which Yjs has no way to do. The Y.Doc and its root types stay
 * the same objects, and their observers see everything deleted and then the new content inserted.
 */
export function resetDoc(ydoc: Y.Doc, state: Uint8Array, origin: unknown, hooks: ResetHooks): void {
  const transact = (change: (transaction: Y.Transaction) => void): void => {
    try {
      Y.transact(ydoc, change, origin, false)
    } catch (error) {
      hooks.failed(error)
    }
  }
  const nested = nestedTypes(ydoc)
  transact(deleteEverything)
  // Even an edit that finds nothing to change, such as a deletion, starts a transaction here.
  const elsewhere = new Y.Doc()
  elsewhere.on('afterTransaction', () => hooks.refused(detachedError()))
  for (const type of nested) detach(type, elsewhere)
  if (!guarded.has(ydoc)) {
    guarded.add(ydoc)
    ydoc.on('beforeObserverCalls', (transaction) => {
      if (dropStrays(transaction)) hooks.refused(detachedError())
    })
  }
  forgetHistory(ydoc)
  // The clocks of the old id that were lost may come back, so they are never used again.
  ydoc.clientID = new Y.Doc().clientID
  hooks.emptied?.()
  transact(() => Y.applyUpdate(ydoc, state))
}

function nestedTypes(ydoc: Y.Doc): Y.AbstractType<unknown>[] {
  return [...ydoc.store.clients.values()]
    .flat()
    .flatMap((struct) =>
      struct instanceof Y.Item && struct.content instanceof Y.ContentType ? struct.content.type : []
    )
}

/**
 * A type that was deleted before a reset is out of its reach, and the reset may have undone that
 * deletion. What is put into the old object would displace entries of the new one on other peers,
 * so it is erased. True if there was any.
 */
function dropStrays({ doc, local, beforeState }: Y.Transaction): boolean {
  const { store, clientID } = doc
  const from = beforeState.get(clientID) ?? 0
  if (!local || Y.getState(store, clientID) === from) return false
  const isStray = (struct: Y.Item | Y.GC): struct is Y.Item => {
    const parent = struct instanceof Y.Item && struct.deleted && parentOf(struct)
    if (!parent) return false
    if (Y.getState(store, parent.id.client) <= parent.id.clock) return true
    const current = Y.getItem(store, parent.id)
    return current !== parent && current instanceof Y.Item
  }
  const strays = runFrom(doc, clientID, from).structs.filter(isStray)
  for (const item of strays) item.gc(store, true)
  return strays.length > 0
}
