import * as Y from '#yjs'
import type { Row } from '../schema/model-types.js'
import type { Condensed } from '../store/operation.js'
import type { Tables } from '../store/tables.js'
import { digestOf, docKey, docsTable, NO_UPDATES, readUpdates, updatesTable } from './doc-rules.js'
import { LARGE, splitRun } from './edits.js'
import { replay, runFrom } from './updates.js'

/** Each document as the updates that make its present state. Yjs keeps no deleted content in those. */
export async function* condenseDocs(tables: Tables): AsyncGenerator<Condensed> {
  for (const { name } of await tables.list(docsTable)) {
    const doc = docKey(String(name))
    const { ydoc } = replay((await readUpdates(tables, doc, 0)).map(({ update }) => update))
    let { digest } = NO_UPDATES
    const rows = updatesOf(ydoc).map((update, index): Row => {
      digest = digestOf(digest, update)
      return { doc, index, digest, update }
    })
    yield { table: updatesTable, rows }
    yield { table: docsTable, rows: [{ name, length: rows.length, digest }] }
  }
}

/** A row has a limit, so a large document takes several. */
export function updatesOf(ydoc: Y.Doc): Uint8Array[] {
  const whole = Y.encodeStateAsUpdate(ydoc)
  if (whole.length <= LARGE) return [whole]
  const runs = Array.from(ydoc.store.clients.keys(), (client) => runFrom(ydoc, client, 0))
  // What is left past the state vector is the deletions, and updates that wait for others.
  return [...runs.flatMap(splitRun), Y.encodeStateAsUpdate(ydoc, Y.encodeStateVector(ydoc))]
}
