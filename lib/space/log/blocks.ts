// The blocks of the two views, and the batch inside a sealed one. Append only.
import { concat, fromId, fromUtf8, toId } from '../../base/bytes.js'
import { decrypt, derive, encrypt, hash } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { role } from '../../membership/steps.js'

/** Each block commits to all before it, so one comparison finds out whether history changed. */
const chained = { previous: e.short, digest: e.short, writer: e.key, length: e.uint }

export const controlBlock = e.struct({ ...chained, node: e.bytes })

export const logBlock = e.struct({
  ...chained,
  member: e.key,
  device: e.key,
  /** Null if the writer had no seat: then nothing in the batch counts, but its author can tell. */
  role: e.optional(role),
  /** Of a writer with no seat: how much of its log its remover had seen. */
  cutoff: e.uint,
  epoch: e.key,
  sealed: e.bytes
})

export const operation = e.struct({ name: e.text, version: e.uint, time: e.uint, data: e.bytes })

/** Operations number `seq` onwards of one origin. */
export const batch = e.struct({ origin: e.short, seq: e.uint, ops: e.list(operation) })

/** The data of the operation that withdraws earlier ones of the same device. */
export const cancel = e.list(e.struct({ origin: e.short, seq: e.uint }))
export const CANCEL = '@cero/cancel'
/** Does nothing. The first release does not know it, and so shows that it is behind. */
export const CLOSE_VOLUME = '@cero/close-volume'

export type ControlBlock = e.Of<typeof controlBlock>
export type LogBlock = e.Of<typeof logBlock>
export type SealedBatch = Pick<LogBlock, 'writer' | 'epoch' | 'sealed'>
export type Batch = e.Of<typeof batch>
export type Chained = Pick<LogBlock, keyof typeof chained>

export const NO_DIGEST: Uint8Array = new Uint8Array(16)

/** A writer never forks, so its key and length stand for the node. `stamp` is what apply added. */
export function chain(
  previous: Uint8Array,
  writer: Uint8Array,
  length: number,
  stamp = ''
): Chained {
  const digest = hash('digest', previous, writer, fromUtf8(`${length} ${stamp}`)).subarray(0, 16)
  return { previous, digest, writer, length }
}

const batchKeys = new WeakMap<Uint8Array, Uint8Array>()

function batchKeyOf(epochKey: Uint8Array): Uint8Array {
  const key = batchKeys.get(epochKey) ?? derive(epochKey, 'batch')
  batchKeys.set(epochKey, key)
  return key
}

export function sealBatch(
  plain: Uint8Array,
  key: Uint8Array,
  space: Uint8Array,
  writer: Uint8Array
): Uint8Array {
  return encrypt(plain, batchKeyOf(key), concat([space, writer]))
}

export function openBatch(
  block: SealedBatch,
  key: Uint8Array,
  space: Uint8Array
): Uint8Array | null {
  return decrypt(block.sealed, batchKeyOf(key), concat([space, block.writer]))
}

export function sealSnapshotPage(
  plain: Uint8Array,
  key: Uint8Array,
  space: Uint8Array
): Uint8Array {
  return encrypt(plain, derive(key, 'snapshot'), space)
}

export function openSnapshotPage(
  page: Uint8Array,
  key: Uint8Array,
  space: Uint8Array
): Uint8Array | null {
  return decrypt(page, derive(key, 'snapshot'), space)
}

/** The first part of an operation's id. It binds the author, so nobody can use another's ids. */
export function tagOf(member: string, device: string, origin: Uint8Array): string {
  return toId(hash('origin', fromId(member), fromId(device), origin).subarray(0, 15))
}

export const idOf = (tag: string, seq: number): string => `${tag}.${seq}`

/** Stands for all the operations of a batch, to a device that cannot open it. */
export const batchIdOf = ({ writer, length }: Pick<LogBlock, 'writer' | 'length'>): string =>
  `${toId(writer)}:${length}`

/** An id may have a third part: see `partId`. */
export function parseOpId(id: string): { tag: string; seq: number } | null {
  const match = /^([13-9a-km-uw-z]{24})\.(\d{1,14})(\.\d+)?$/.exec(id)
  return match && { tag: match[1], seq: Number(match[2]) }
}

/** Sequence numbers have to fit the six bytes of a key. */
export const MAX_SEQ = 2 ** 47
