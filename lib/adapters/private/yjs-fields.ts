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

/** The item that holds the type that `item` is in. Null in a root type. */
export function parentOf(item: Y.Item): Y.Item | null {
  return (item.parent as Y.AbstractType<unknown>)._item
}

/** Empties a nested type, and has its later edits go to `elsewhere`. */
export function detach(type: Y.AbstractType<unknown>, elsewhere: Y.Doc): void {
  empty(type)
  type.doc = elsewhere
}

export function deleteEverything(transaction: Y.Transaction): void {
  for (const root of transaction.doc.share.values()) {
    for (let item = root._start; item; item = item.right) item.delete(transaction)
    for (const item of root._map.values()) item.delete(transaction)
  }
}

/** Leaves the root types as the same objects, with no trace of what they held. */
export function forgetHistory(ydoc: Y.Doc): void {
  for (const root of ydoc.share.values()) empty(root)
  ydoc.store.clients.clear()
  forgetWaiting(ydoc)
}

/** Drops the updates that wait for others. */
export function forgetWaiting(ydoc: Y.Doc): void {
  ydoc.store.pendingStructs = ydoc.store.pendingDs = null
}

function empty<Event>(type: Y.AbstractType<Event>): void {
  type._start = null
  type._length = 0
  type._map.clear()
  type._searchMarker?.splice(0)
}
