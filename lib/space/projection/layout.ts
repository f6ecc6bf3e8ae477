// Where a space keeps what, beside the rows of lib/store/tables.ts. Keys that start with a small
// letter derive from the log, and a rebuild clears them. It never touches those with a capital.
import * as e from '../../base/encoding.js'
import { ordinal, under } from '../../store/keyspace.js'
import { operation } from '../log/blocks.js'

export const DERIVED = { gte: 'a', lt: '{' }

export const KEY = {
  position: 'p',
  /** The snapshot that the rows start from. */
  start: 'a',
  /** Set while the log holds operations that this build does not know. */
  behind: 'b',
  /** Set once an operation of a later version of the app has taken effect, unmigrated. */
  newer: 'v',
  journal: (index: number): string => `j${ordinal(index)}`,
  undo: (index: number): string => `u${ordinal(index)}`,
  /** The highest sequence number of an origin that has had its turn. */
  highest: (tag: string): string => `o${tag}`,
  /**
   * For an origin of this device's, where its own rows in place of a snapshot's have operations that the
   * log has yet to decide: the highest number before those. It is kept and saved like a `highest`.
   */
  decided: (tag: string): string => `o?${tag}`,
  /** The entry that holds an origin's operations from `seq` on. */
  origin: (tag: string, seq: number): string => `t${tag}${ordinal(seq)}`,
  /** How much of a writer's log has been seen. */
  seen: (writer: string): string => `w${writer}`,
  /** The first entry that waits for an epoch's key. */
  locked: (epoch: string): string => `l${epoch}`,
  /** Set if such an entry may hold content, since its author had the right to write. */
  unread: 'k',
  /** An operation of this device's that the log turned down. */
  failed: (id: string): string => `f${id}`,
  /** The code with which the log turned down anyone's operation, or unopened batch. A snapshot passes it on. */
  refused: (id: string): string => `g${id}`,
  cancelled: (id: string): string => `c${id}`,
  /** Followed by the ordinal of a run of entries: see feeds.ts. */
  feed: (by: 'member' | 'device' | 'name' | 'any', value: string): string => `x${by[0]}${value}\0`,
  /**
   * Followed by the ordinals of an entry and of the operation in it. Holds one byte, or the birth
   * of the row that the operation ended.
   */
  history: (rowKey: string): string => `h${rowKey}`,

  outbox: (index: number): string => `O${ordinal(index)}`,
  /** A rejection that the app has yet to hear of. */
  notice: (id: string): string => `N${id}`,
  /** Writes of this device's that only a snapshot may hold: see undelivered.ts. */
  undelivered: (digest: string): string => `U${digest}`,
  /** A write that this device has withdrawn: see withdrawals.ts. */
  withdrawal: (id: string): string => `W${id}`,
  /** The app's version when this device saved its rows in place of a snapshot's. Their pages follow it. */
  ownVersion: 'B',
  /** For what else this device keeps about the space. */
  extension: (name: string): string => `X${name}\0`
}

export const JOURNAL = under('j')

export const position = e.struct({
  signature: e.key,
  length: e.uint,
  digest: e.short,
  /** The first entry that can still be undone. */
  undoable: e.uint,
  /** The rows are out of step, and not to be read, until `length` gets here. */
  target: e.uint,
  /** Where to replay from, because of a cancellation. */
  redo: e.optional(e.uint),
  /** How far an earlier version of the app had come. */
  inherited: e.uint
})

/** `isOwn` is set if they are the rows that this device had, since it cannot use the snapshot's. */
export const start = e.struct({ id: e.key, length: e.uint, digest: e.short, isOwn: e.bool })

export const undo = e.list(e.struct({ key: e.binary, before: e.optional(e.bytes) }))

/** `at` is the entry that cancelled, and `from` the one to replay from if that is reordered. */
export const mark = e.struct({ at: e.uint, from: e.uint })

export const journal = e.struct({
  digest: e.short,
  writer: e.key,
  length: e.uint,
  member: e.key,
  device: e.key,
  /** The batch in the clear, or no bytes if none of it took effect. */
  plain: e.bytes,
  /** The positions of the operations that did not. */
  skipped: e.list(e.uint),
  migrated: e.list(e.struct({ at: e.uint, ops: e.list(operation) }))
})

export const failure = e.struct({
  origin: e.short,
  seq: e.uint,
  op: operation,
  code: e.text,
  message: e.text,
  /** JSON. */
  details: e.text,
  /** The node that holds the operation, where that is known. */
  node: e.appended(e.optional(e.struct({ writer: e.key, length: e.uint })), null)
})

/** A run is operations of one name in a row. The first is in `node`, and each other `step` nodes on. */
export const undelivered = e.struct({
  writer: e.key,
  runs: e.list(
    e.struct({
      origin: e.short,
      seq: e.uint,
      count: e.uint,
      name: e.text,
      node: e.uint,
      step: e.uint
    })
  )
})

export const withdrawal = e.struct({
  name: e.text,
  writer: e.text,
  /** Set from when a snapshot holds the write until the app has been told. */
  isReinstated: e.bool,
  /** Among the nodes of `writer`: that of the write, and the first that can hold its cancellation. */
  nodes: e.appended(e.optional(e.struct({ write: e.uint, cancel: e.uint })), null)
})

export type Position = e.Of<typeof position>
export type Start = e.Of<typeof start>
export type Undo = e.Of<typeof undo>
export type Mark = e.Of<typeof mark>
export type Journal = e.Of<typeof journal>
export type Failure = e.Of<typeof failure>
export type Undelivered = e.Of<typeof undelivered>
export type Withdrawal = e.Of<typeof withdrawal>
