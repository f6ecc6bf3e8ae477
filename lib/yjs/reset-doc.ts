import * as Y from '#yjs'
import { deleteEverything, forgetHistory } from '../adapters/private/yjs-fields.js'

/**
 * Makes a Y.Doc hold just `state`, which Yjs has no way to do. The Y.Doc and its root types stay
 * the same objects, and their observers see everything deleted and then the new content inserted.
 * `emptied` is called between the two, and what an observer throws goes to `failed`.
 */
export function resetDoc(
  ydoc: Y.Doc,
  state: Uint8Array,
  origin: unknown,
  hooks: { emptied?(): void; failed(error: unknown): void }
): void {
  const transact = (change: (transaction: Y.Transaction) => void): void => {
    try {
      Y.transact(ydoc, change, origin, false)
    } catch (error) {
      hooks.failed(error)
    }
  }
  transact(deleteEverything)
  forgetHistory(ydoc)
  // The clocks of the old id that were lost may come back, so they are never used again.
  ydoc.clientID = new Y.Doc().clientID
  hooks.emptied?.()
  transact(() => Y.applyUpdate(ydoc, state))
}
