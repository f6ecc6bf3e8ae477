// The operations that decide who is in a space. They hold public keys and ranks, never content.
// Append only: variants and fields go by position.
import { EMPTY } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { ROLE_NAMES } from './roles.js'

export const role = e.oneOf(ROLE_NAMES)

/** A member's public keys in one space. A device of an identity seats itself with its own key. */
const keys = e.struct({ seatKey: e.key, boxKey: e.key, recoveryKey: e.key })
/** Whose writer this is. In an identity the member is the device. */
const claim = e.struct({ member: e.key, device: e.key, attestation: e.bytes })
/** How much of a writer's log the author had seen. */
const cut = e.struct({ writer: e.key, length: e.uint })
export const cuts = e.list(cut)
const box = e.struct({ to: e.key, box: e.bytes })
const wrap = e.struct({ epoch: e.key, sealed: e.bytes })

/** What the phrase says about an identity. Its hash is the outer key, so nobody can swap it. */
export const charter = e.struct({
  identity: e.key,
  recoveryKey: e.key,
  boxKey: e.key,
  salt: e.key
})

export const op = e.union({
  found: e.struct({ claim, keys }),
  enroll: e.struct({ claim, keys, charter }),
  seat: e.struct({ claim, seatKey: e.key }),
  rekey: e.struct({ claim, keys, keep: e.list(e.key), banned: e.list(e.key), cuts }),
  invite: e.struct({
    id: e.key,
    publicKey: e.key,
    nonce: e.key,
    role,
    /** 0 is no limit. */
    uses: e.uint,
    /** 0 is never. */
    expires: e.uint,
    /** Credentials are sealed to a key that derives from this epoch. */
    epoch: e.key
  }),
  revoke: e.struct({ invite: e.key }),
  /** An identity's host adds an attestation of the new device, and a box with the root key. */
  admit: e.struct({ invite: e.key, receipt: e.bytes, attestation: e.bytes, grant: e.bytes }),
  /**
   * An `inherited` role follows from the parent rooms, and leaves the member's own as it was. `parent`
   * is the tag of the one that gives it, or empty if none gives more than their own.
   */
  role: e.struct({
    member: e.key,
    role,
    inherited: e.appended(e.bool, false),
    parent: e.appended(e.bytes, EMPTY)
  }),
  remove: e.struct({ member: e.key, cuts }),
  epoch: e.struct({
    id: e.key,
    /** A hash of the key and of `behind`. */
    print: e.key,
    basis: e.key,
    boxes: e.list(box),
    wraps: e.list(wrap),
    /** The nodes that kept someone out when it was made, and could still give way. */
    behind: cuts
  }),
  share: e.struct({ id: e.key, boxes: e.list(box), wraps: e.list(wrap) })
})

export const signed = e.struct({
  body: e.bytes,
  device: e.optional(e.signature),
  seat: e.optional(e.signature),
  recovery: e.optional(e.signature)
})

/** A joiner's request. It travels in the invite's receipt, so every peer can check it. */
export const card = e.struct({ claim, keys, nonce: e.key, credentials: e.bytes })

/** What an Autobase node holds, after one byte for the protocol version. */
export const node = e.union({
  batch: e.struct({ epoch: e.key, sealed: e.bytes }),
  control: e.struct({ time: e.uint, ops: e.list(e.framed(signed)) })
})

export const PROTOCOL = 1

export type Keys = e.Of<typeof keys>
export type Claim = e.Of<typeof claim>
export type Cut = e.Of<typeof cut>
export type Box = e.Of<typeof box>
export type Wrap = e.Of<typeof wrap>
export type Charter = e.Of<typeof charter>
export type Op = e.Of<typeof op>
export type OpOf<Type extends Op['type']> = Extract<Op, { type: Type }>
export type Signed = e.Of<typeof signed>
export type Card = e.Of<typeof card>
export type Node = e.Of<typeof node>

const versioned = e.struct({ version: e.uint, node })
/** The first release ignores the last field. With it a writer shows that it knows of volumes. */
const marked = e.struct({ version: e.uint, node, revision: e.uint })
const REVISION = 1
/** A control node then says how many entries its author's ledger had. */
const counted = e.struct({ version: e.uint, node, revision: e.uint, seen: e.uint })

/** What a batch starts with. Its epoch's id follows. */
export const BATCH_PREFIX: Uint8Array = Uint8Array.of(PROTOCOL, 0)

export const isControlNode = (bytes: Uint8Array): boolean => bytes[0] === PROTOCOL && bytes[1] === 1

export function encodeNode(value: Node, seen = 0): Uint8Array {
  const record = { version: PROTOCOL, node: value, revision: REVISION, seen }
  return e.encode(value.type === 'control' ? counted : marked, record)
}

/** It puts entries into a causal order where no history does. The first release's nodes give 0. */
export const seenBy = (bytes: Uint8Array): number => e.tryDecode(counted, bytes)?.seen ?? 0

/** Whether the release that wrote this node can follow a space past volume 0. */
export function knowsVolumes(bytes: Uint8Array): boolean {
  return (e.tryDecode(marked, bytes)?.revision ?? 0) >= REVISION
}

/** Null for garbage, and for a later protocol. */
export function decodeNode(bytes: Uint8Array): Node | null {
  return bytes[0] === PROTOCOL ? (e.tryDecode(versioned, bytes)?.node ?? null) : null
}
