// Has RocksDB give back disk space.
import fs from '#fs'
import { FORCE_BOTTOMMOST, type Corestore } from '../adapters/corestore.js'
import { storageOf } from '../adapters/private/corestore-fields.js'
import { CeroError } from '../base/errors.js'

const MB = 1024 * 1024

/** Empties RocksDB's write-ahead log if it is long, since the next start would have to replay it. */
export async function shortenLog(store: Corestore): Promise<void> {
  const storage = storageOf(store)
  const families = [storage.rocks, storage.db]
  // A file stays until both families have been flushed, however little one of them has in it.
  const dir = storage.rocks.path
  const logs = fs.readdirSync(dir).filter((name) => /^\d+\.log$/.test(name))
  const held = await storage.rocks.getProperty('rocksdb.cur-size-all-mem-tables')
  if (logs.length > 1 || Number(held) > 2 * MB)
    await Promise.all(families.map((family) => family.flush()))
}

const BLOB_GC = { force: 1, off: 2 }
/** The share of garbage in RocksDB's blob files at which it pays to rewrite the rest of them. */
const WASTE = 0.1

/** RocksDB would start a compaction even while it closes, on handles that it is about to free. */
export function checkOpen(store: Corestore): void {
  if (store.closing) throw CeroError.CLOSED('The Corestore is closed')
}

/** Rewrites every file of RocksDB, so that none holds a value that has been deleted or replaced. */
export async function scrub(store: Corestore): Promise<void> {
  const storage = storageOf(store)
  const everything = {
    blobGarbageCollectionPolicy: BLOB_GC.force,
    blobGarbageCollectionAgeCutoff: 1,
    bottommostLevelCompaction: FORCE_BOTTOMMOST
  }
  await Promise.all([storage.rocks.flush(), storage.db.flush()])
  checkOpen(store)
  await storage.rocks.compactRange(everything)
  checkOpen(store)
  await storage.compact(everything)
}

/** Has RocksDB give back the space of purged cores. */
export async function compact(store: Corestore): Promise<void> {
  const storage = storageOf(store)
  const { db } = storage
  // The write-ahead log holds the blocks too, until every column family is flushed.
  await Promise.all([storage.rocks.flush(), db.flush()])
  // This much drops the blob files that hold nothing else, and copies no blob.
  await storage.compact({
    blobGarbageCollectionPolicy: BLOB_GC.off,
    bottommostLevelCompaction: FORCE_BOTTOMMOST
  })
  const garbage = Number(await db.getProperty('rocksdb.live-blob-file-garbage-size'))
  const total = Number(await db.getProperty('rocksdb.live-blob-file-size'))
  if (garbage <= WASTE * total) return
  await storage.compact({
    blobGarbageCollectionPolicy: BLOB_GC.force,
    blobGarbageCollectionAgeCutoff: 1,
    bottommostLevelCompaction: FORCE_BOTTOMMOST
  })
}
