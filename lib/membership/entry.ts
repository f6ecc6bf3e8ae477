import { cardOf } from '../adapters/transport/blind-pairing.js'
import { toId } from '../base/bytes.js'
import { decode, tryDecode } from '../base/encoding.js'
import * as wire from './steps.js'

/** What is fixed about a space, and known to everyone who can replicate it. */
export interface Constants {
  kind: 'identity' | 'room'
  /** The Autobase key, which is also that of its first writer. */
  key: Uint8Array
  discoveryKey: Uint8Array
  outerKey: Uint8Array
}

/** The ids of a member and of one of their devices. */
export interface Owner {
  member: string
  device: string
}

export type Step = wire.Op & {
  /** Signed by the recovery key, so it holds whoever sent it and wherever it is ordered. */
  recovered: boolean
  /** Of an admission. */
  card: wire.Card | null
}

/** One control node, decoded. Its steps are recorded or dropped together. */
export interface Entry {
  writer: string
  length: number
  time: number
  steps: Step[]
}

/** Throws on garbage. Checks no signature: see `authentic`. */
export function toEntry(
  writer: Uint8Array,
  length: number,
  node: Extract<wire.Node, { type: 'control' }>
): Entry {
  const steps = node.ops.map((signed): Step => {
    const op = decode(wire.op, signed.body)
    const card = op.type === 'admit' ? readCard(cardOf(op.receipt)) : null
    if (op.type === 'admit' && !card) throw new Error('The admission holds no card')
    return { ...op, recovered: signed.recovery !== null, card }
  })
  return { writer: toId(writer), length, time: node.time, steps }
}

export function readCard(userData: Uint8Array): wire.Card | null {
  const signed = tryDecode(wire.signed, userData)
  return signed && tryDecode(wire.card, signed.body)
}

export function nameOf({ writer, length }: Pick<Entry, 'writer' | 'length'>): string {
  return `${writer}:${length}`
}

export function ownerOf(claim: wire.Claim): Owner {
  return { member: toId(claim.member), device: toId(claim.device) }
}

export const removes = (step: Step, member: string): boolean =>
  step.type === 'remove' && toId(step.member) === member
