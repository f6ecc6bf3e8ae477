// The private fields of Yjs that documents need. test/peers/yjs/documents.test.js depends on each, and
// package.json holds Yjs to one minor version. A UI loads this too, so it imports only types.
import type * as Y from 'yjs'

export const inTransaction = (ydoc: Y.Doc): boolean => ydoc._transaction !== null

/** False while an observer has started a later one. */
export function isLastTransaction(transaction: Y.Transaction): boolean {
  return transaction.doc._transactionCleanups.at(-1) === transaction
}

/** Yjs would tidy up formatting marks after a remote update: an edit that nobody made. */
export function keepFormatting(transaction: Y.Transaction): void {
  transaction._needFormattingCleanup = false
}

export function deleteEverything(transaction: Y.Transaction): void {
  for (const root of transaction.doc.share.values()) {
    for (let item = root._start; item; item = item.right) item.delete(transaction)
    for (const item of root._map.values()) item.delete(transaction)
  }
}

/** Leaves the root types as the same objects, with no trace of what they held. */
export function forgetHistory(ydoc: Y.Doc): void {
  for (const root of ydoc.share.values()) {
    root._start = null
    root._length = 0
    root._map.clear()
    root._searchMarker?.splice(0)
  }
  ydoc.store.clients.clear()
  ydoc.store.pendingStructs = ydoc.store.pendingDs = null
}
