// A batch is stamped with who wrote it, as the ledger stands at its place. It is never opened here.
import { fromId, toHex, toId } from '../../base/bytes.js'
import { LIMITS } from '../../base/limits.js'
import type { Ledger } from '../../membership/ledger.js'
import { decodeNode, type Node } from '../../membership/steps.js'
import { chain, type Chained, type LogBlock } from './blocks.js'
import type { Head } from './history.js'

export type BatchNode = Extract<Node, { type: 'batch' }>
export type Stamp = Pick<LogBlock, 'member' | 'device' | 'role' | 'cutoff'>

/** The largest operation, with room for the small ones that may share its batch. */
export const MAX_NODE = LIMITS.operation + 1024 * 1024

/** Null for bytes that every peer skips. */
export const readNode = (bytes: Uint8Array): Node | null =>
  bytes.length <= MAX_NODE ? decodeNode(bytes) : null

/** A writer's ids as bytes. They never change, and every batch needs them. */
const ids = new WeakMap<object, Pick<Stamp, 'member' | 'device'>>()

/** Null if the ledger does not know the writer or the epoch, and the batch is skipped. */
export function authorOf({ facts, roster }: Ledger, writer: string, node: BatchNode): Stamp | null {
  const owner = facts.writers.get(writer)
  if (!owner || !facts.epochs.has(toId(node.epoch))) return null
  const member = roster.seats.has(writer) ? roster.members.get(owner.member) : undefined
  const own = ids.get(owner) ?? { member: fromId(owner.member), device: fromId(owner.device) }
  ids.set(owner, own)
  return {
    member: own.member,
    device: own.device,
    role: member ? roster.powerOf(member) : null,
    cutoff: member ? 0 : (roster.cutoffs.get(writer) ?? 0)
  }
}

/** A node of Autobase, or a write of any volume. */
type Placed = Head & { origin?: { type: string; signature?: Uint8Array } }

/** An envelope's digest covers its signature, so that two in one place are two histories. */
export function linkOf(previous: Uint8Array, { key, length, origin }: Placed, stamp = ''): Chained {
  return chain(previous, key, length, origin?.signature ? stamp + toHex(origin.signature) : stamp)
}

export function logBlockOf(
  previous: Uint8Array,
  write: Placed,
  stamp: Stamp,
  { epoch, sealed }: BatchNode
): LogBlock {
  const { member, device, role, cutoff } = stamp
  const { key, length } = write
  const { digest } = linkOf(previous, write, role ?? String(cutoff))
  return { previous, digest, writer: key, length, member, device, role, cutoff, epoch, sealed }
}
