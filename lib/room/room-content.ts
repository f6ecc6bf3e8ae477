import { toId } from '../base/bytes.js'
import type { Files } from '../files/files.js'
import { FILE_NOTES } from '../files/local-files.js'
import type { Content } from '../space/index.js'
import { under } from '../store/keyspace.js'
import { DOC_CACHE, docsTable, updatesTable } from '../yjs/doc-rules.js'
import type { Documents } from '../yjs/documents.js'

/** Tells compaction of a room's documents and files. */
export function roomContent(documents: Documents, files: Files): Content {
  return {
    condenser: {
      tables: [docsTable.name, updatesTable.name],
      async *condense(tables) {
        // A room with no document never loads Yjs.
        if ((await tables.count(docsTable)) === 0) return
        yield* (await import('../yjs/condense-docs.js')).condenseDocs(tables)
      }
    },
    // A file is noted before its core is made.
    usesCore: async (space, key) => (await space.extension(FILE_NOTES).get(toId(key))) !== null,
    async forget(space) {
      await Promise.all([documents.settle(), files.eraseDeleted()])
      await space.extension(DOC_CACHE).write([], [under('')])
    }
  }
}
