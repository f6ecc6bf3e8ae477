import * as Y from '#yjs'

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
  transact((transaction) => {
    for (const root of ydoc.share.values()) {
      for (let item = root._start; item; item = item.right) item.delete(transaction)
      for (const item of root._map.values()) item.delete(transaction)
    }
  })

  for (const root of ydoc.share.values()) {
    root._start = null
    root._length = 0
    root._map.clear()
    root._searchMarker?.splice(0)
  }
  ydoc.store.clients.clear()
  ydoc.store.pendingStructs = ydoc.store.pendingDs = null
  // The clocks of the old id that were lost may come back, so they are never used again.
  ydoc.clientID = new Y.Doc().clientID
  hooks.emptied?.()
  transact(() => Y.applyUpdate(ydoc, state))
}
