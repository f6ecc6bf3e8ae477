// The datagrams by which two devices learn whether they share a topic, and then meet.
//
//   offer    Alice to Bob   a tag for each of her topics, among random ones
//   pass     Bob to Alice   he has none of them
//   accept   Bob to Alice   one tag that he has, and his card, sealed under that topic
//   confirm  Alice to Bob   her card, sealed likewise
//
// Tags and keys depend on Bob's passing name and on the offer's random id, so none is seen twice.
import { concat, fromUtf8, toHex } from '../../base/bytes.js'
import { decrypt, derive, encrypt, randomBytes } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'

const VERSION = 1
const TAG = 8
/** An offer holds a multiple of `step` tags, which hides the number of topics. `most` fit a packet. */
export const TAGS = { step: 32, most: 128 }

const message = e.union({
  offer: e.struct({ id: e.short, name: e.short, tags: e.bytes }),
  pass: e.struct({ id: e.short }),
  accept: e.struct({ id: e.short, tag: e.bytes, card: e.bytes }),
  confirm: e.struct({ id: e.short, card: e.bytes })
})
const card = e.struct({ publicKey: e.key, streamId: e.uint })

export type LanMessage = e.Of<typeof message>

/** What a peer needs to connect: the swarm's key, and the id of a UDX stream that waits. */
export interface LanCard {
  publicKey: Uint8Array
  streamId: number
}

/** One topic in one offer to the device that is called `name`. */
export interface OfferedTopic {
  topic: Uint8Array
  name: Uint8Array
  id: Uint8Array
}

export function encodeMessage(value: LanMessage): Uint8Array {
  return concat([Uint8Array.of(VERSION), e.encode(message, value)])
}

/** Null for anything else, a later version included. */
export function decodeMessage(bytes: Uint8Array): LanMessage | null {
  return bytes[0] === VERSION ? e.tryDecode(message, bytes.subarray(1)) : null
}

export function tagOf(offered: OfferedTopic): Uint8Array {
  return secretOf(offered, 'tag').subarray(0, TAG)
}

/** Sorted, so that a tag's place does not show whether it is real. */
export function packTags(tags: Uint8Array[]): Uint8Array {
  const size = Math.ceil(tags.length / TAGS.step) * TAGS.step
  const all = Array.from({ length: size }, (_, i) => tags[i] ?? randomBytes(TAG))
  return concat(all.toSorted((a, b) => (toHex(a) < toHex(b) ? -1 : 1)))
}

/** The tags in hex. */
export function unpackTags(packed: Uint8Array): Set<string> {
  const length = Math.min(Math.floor(packed.length / TAG), TAGS.most)
  return new Set(Array.from({ length }, (_, i) => toHex(packed.subarray(i * TAG, (i + 1) * TAG))))
}

export function sealCard(
  value: LanCard,
  offered: OfferedTopic,
  kind: 'accept' | 'confirm'
): Uint8Array {
  return encrypt(e.encode(card, value), secretOf(offered, kind), offered.id)
}

export function openCard(
  sealed: Uint8Array,
  offered: OfferedTopic,
  kind: 'accept' | 'confirm'
): LanCard | null {
  const bytes = decrypt(sealed, secretOf(offered, kind), offered.id)
  const value = bytes && e.tryDecode(card, bytes)
  return value && value.streamId < 2 ** 32 ? value : null
}

function secretOf({ topic, name, id }: OfferedTopic, use: string): Uint8Array {
  return derive(topic, 'lan', name, id, fromUtf8(use))
}
