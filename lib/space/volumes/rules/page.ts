// A page is a list of writes as bytes: a block of an archive or of a carrier, a message to a peer,
// or a stored record. Keys stand once in a table. An envelope's links are left out, since whoever
// can accept it knows them.
import { coreKeyOf } from '../../../adapters/corestore.js'
import { openBlockProof } from '../../../adapters/private/autobase-blocks.js'
import { concat, EMPTY, toBinary } from '../../../base/bytes.js'
import * as e from '../../../base/encoding.js'
import type { Constants } from '../../../membership/entry.js'
import { BATCH_PREFIX } from '../../../membership/steps.js'
import { MAX_HEADS, refOf, sizeOfWrite, type Write, type WriteRef } from './write.js'

const record = e.union({
  envelope: e.struct({
    publicKey: e.uint,
    length: e.uint,
    volume: e.uint,
    heads: e.list(e.struct({ key: e.uint, length: e.uint })),
    /** Of a batch, whose payload then lacks its first bytes and this epoch's id. */
    epoch: e.optional(e.uint),
    payload: e.bytes,
    signature: e.signature
  }),
  block: e.struct({ key: e.uint, proof: e.bytes })
})
const page = e.struct({ keys: e.list(e.key), records: e.list(record) })

/** A page is filled up to this many bytes. One write may be larger, and is then alone. */
const PAGE_BYTES = 64 * 1024
const BATCH_START = BATCH_PREFIX.length + 32

export function encodePage(writes: readonly Write[]): Uint8Array {
  const keys: Uint8Array[] = []
  const positions = new Map<string, number>()
  const at = (key: Uint8Array): number => {
    const name = toBinary(key)
    if (!positions.has(name)) positions.set(name, keys.push(key) - 1)
    return positions.get(name) as number
  }
  const records = writes.map(({ key, length, heads, payload, origin }): e.Of<typeof record> => {
    if (origin.type === 'block') return { type: 'block', key: at(key), proof: origin.proof }
    const isBatch = payload.length >= BATCH_START && BATCH_PREFIX.every((b, i) => b === payload[i])
    return {
      ...origin,
      publicKey: at(origin.publicKey),
      length,
      volume: at(origin.volume),
      heads: heads.map((head) => ({ key: at(head.key), length: head.length })),
      epoch: isBatch ? at(payload.subarray(BATCH_PREFIX.length, BATCH_START)) : null,
      payload: isBatch ? payload.subarray(BATCH_START) : payload
    }
  })
  return e.encode(page, { keys, records })
}

/** Splits writes into pages, in order. */
export function paginate(writes: readonly Write[]): Write[][] {
  const pages: Write[][] = []
  let size = Infinity
  for (const write of writes) {
    size += sizeOfWrite(write)
    if (size <= PAGE_BYTES) pages[pages.length - 1].push(write)
    else {
      pages.push([write])
      size = sizeOfWrite(write)
    }
  }
  return pages
}

/**
 * Null for garbage. It checks the proofs of volume 0, unless the page is `trusted`. The signatures
 * of envelopes are checked when they are accepted.
 */
export async function decodePage(
  space: Constants,
  bytes: Uint8Array,
  trusted = false
): Promise<Write[] | null> {
  const decoded = e.tryDecode(page, bytes)
  if (!decoded) return null
  const { keys, records } = decoded
  const named: WriteRef[] = []
  const signers: WriteRef[] = []
  const writes: Write[] = []
  for (const item of records) {
    if (item.type === 'block') {
      const write =
        item.key < keys.length && (await writeOfBlock(space, keys[item.key], item.proof, trusted))
      if (!write) return null
      writes.push(write)
      continue
    }
    const { length, epoch, signature } = item
    const isKey = (position: number): boolean => position < keys.length
    const fits =
      [item.publicKey, item.volume, epoch ?? 0].every(isKey) && item.heads.length <= MAX_HEADS
    if (!fits || length < 1 || !item.heads.every((head) => isKey(head.key) && head.length > 0))
      return null
    const publicKey = keys[item.publicKey]
    const { key, id } = (signers[item.publicKey] ??= refOf({ key: coreKeyOf(publicKey), length }))
    const heads = item.heads.map((head) => {
      const ref = (named[head.key] ??= refOf({ key: keys[head.key], length: 0 }))
      return { key: ref.key, id: ref.id, length: head.length }
    })
    const payload =
      epoch === null ? item.payload : concat([BATCH_PREFIX, keys[epoch], item.payload])
    const origin = { type: 'envelope' as const, publicKey, volume: keys[item.volume], signature }
    writes.push({ key, id, length, heads, payload, origin })
  }
  return writes
}

/** Null unless the proof holds, and its block is a node that Autobase would read. */
export async function writeOfBlock(
  space: Constants,
  key: Uint8Array,
  proof: Uint8Array,
  trusted: boolean
): Promise<Write | null> {
  const node = await openBlockProof(space, key, proof, trusted)
  if (!node) return null
  return {
    ...refOf({ key, length: node.length }),
    heads: node.heads.map(refOf),
    payload: node.value ?? EMPTY,
    origin: { type: 'block', proof, knock: node.optimistic }
  }
}
