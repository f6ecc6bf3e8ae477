// The rules of volumes: pure functions, with no storage, no network and no clock. This file has
// what they are about: one write of one writer, with an identity apart from Autobase's cores.
import { coreKeyOf } from '../../../adapters/corestore.js'
import { concat, toId } from '../../../base/bytes.js'
import { hash, sign, type KeyPair } from '../../../base/crypto.js'
import * as e from '../../../base/encoding.js'
import { isControlNode } from '../../../membership/steps.js'
import type { Head } from '../../log/history.js'

/** The `length`th write of a writer. `id` is its `key` as text. */
export interface WriteRef extends Head {
  id: string
}

/** After volume 0 the writer signs each write, and with it all of its earlier ones. */
export interface Envelope {
  type: 'envelope'
  publicKey: Uint8Array
  /** The id of the last closing that its author had adopted. */
  volume: Uint8Array
  signature: Uint8Array
}

/** A node of volume 0 stays the block that it was, with Hypercore's proof of it. */
export interface CoreBlock {
  type: 'block'
  proof: Uint8Array
  /** Autobase takes only such a node from a writer that it does not know. */
  knock: boolean
}

export interface Write extends WriteRef {
  /** The last writes that its author had applied. */
  heads: WriteRef[]
  /** A node as lib/membership/steps.ts encodes it. No bytes only confirm the heads. */
  payload: Uint8Array
  origin: Envelope | CoreBlock
}

/** What a writer's next envelope signs of its past: its last write, and its last control write. */
export interface Links {
  prev: Uint8Array
  prevControl: Uint8Array
}

export const NO_ID: Uint8Array = new Uint8Array(32)
export const NO_LINKS: Links = { prev: NO_ID, prevControl: NO_ID }

/** More heads than this make a write malformed. */
export const MAX_HEADS = 4096

export const refOf = ({ key, length }: Head): WriteRef => ({ key, length, id: toId(key) })

/** About what it takes in a page. Each head counts with its key, or a page could be ten times its size. */
export const sizeOfWrite = ({ payload, heads, origin }: Write): number =>
  80 + 40 * heads.length + (origin.type === 'block' ? origin.proof.length : payload.length)

const place = e.struct({
  length: e.uint,
  control: e.bool,
  heads: e.list(e.struct({ key: e.key, length: e.uint }))
})

/** What an envelope's signature covers. `digest` stands for a payload that has been erased. */
export function headerOf(
  space: Uint8Array,
  { length, heads, payload }: Pick<Write, 'length' | 'heads' | 'payload'>,
  { publicKey, volume }: Pick<Envelope, 'publicKey' | 'volume'>,
  { prev, prevControl }: Links,
  digest = hash('payload', payload)
): Uint8Array {
  const rest = e.encode(place, { length, control: isControlNode(payload), heads })
  const parts = [space, publicKey, volume, prev, prevControl, digest, rest]
  return hash('envelope', concat(parts))
}

/** The links after `write`. They cover its signature, so that checking a writer's last checks all. */
export function linksAfter(write: Write, header: Uint8Array | null, before: Links): Links {
  const { origin, payload } = write
  const prev =
    origin.type === 'envelope' && header
      ? hash('envelope-link', header, origin.signature)
      : hash('block-link', payload)
  return { prev, prevControl: isControlNode(payload) ? prev : before.prevControl }
}

export function signWrite(
  space: Uint8Array,
  { publicKey, secretKey }: KeyPair,
  volume: Uint8Array,
  content: Pick<Write, 'length' | 'heads' | 'payload'>,
  links: Links
): Write {
  const signature = sign(headerOf(space, content, { publicKey, volume }, links), secretKey)
  const ref = refOf({ key: coreKeyOf(publicKey), length: content.length })
  return { ...ref, ...content, origin: { type: 'envelope', publicKey, volume, signature } }
}
