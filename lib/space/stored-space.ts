// What can be read of a space that is not open.
import { decode } from '../base/encoding.js'
import type { Database } from '../store/database.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { batch } from './log/blocks.js'
import { KEY } from './projection/layout.js'
import { VOLUME_KEY } from './volumes/volume-records.js'

const OUTBOX = under(KEY.outbox(0)[0])
const JOURNAL = under(KEY.journal(0)[0])

/** What `Space.extension` gives. `keys` are those of the space. */
export const extensionOf = (keys: Keyspace, name: string): Keyspace => keys.sub(KEY.extension(name))

export async function pendingWritesOf(db: Database, discoveryKey: Uint8Array): Promise<number> {
  const groups = await db.keyspace('space', discoveryKey).scan(OUTBOX)
  return groups.reduce((sum, [, value]) => sum + decode(batch, value).ops.length, 0)
}

/** The size of the writes since the last closing, which are in no core. */
export async function liveBytesOf(db: Database, discoveryKey: Uint8Array): Promise<number> {
  const volumes = extensionOf(db.keyspace('space', discoveryKey), 'volumes')
  const writes = await volumes.scan(under(VOLUME_KEY.live))
  return writes.reduce((sum, [, value]) => sum + value.length, 0)
}

/** Whether anything has been written or received there, other than membership. */
export async function hasContent(db: Database, discoveryKey: Uint8Array): Promise<boolean> {
  const keys = db.keyspace('space', discoveryKey)
  const found = await Promise.all(
    [JOURNAL, OUTBOX, under(KEY.start)].map((range) => keys.keys({ ...range, limit: 1 }))
  )
  return found.flat().length > 0
}
