// Presence and broadcasts go from device to device, and are never stored. This file has their
// format, gossip.ts carries them, and online-devices.ts keeps track of who is there.
import { concat, fromId } from '../../base/bytes.js'
import { decrypt, derive, encrypt, hash, sign, verify, type KeyPair } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import type { EpochKey } from '../access.js'

const content = e.union({
  /** All of a device's state, by topic. `watching` asks the others to keep repeating theirs. */
  state: e.struct({
    watching: e.bool,
    topics: e.list(e.struct({ topic: e.text, data: e.bytes }))
  }),
  gone: e.struct({}),
  broadcast: e.struct({ name: e.text, json: e.optional(e.text) })
})

/** `session` is random, and new each time that the space opens. `seq` counts its messages from 1. */
const message = e.struct({ writer: e.key, session: e.short, seq: e.uint, content })
const signed = e.struct({ body: e.bytes, signature: e.signature })

/** What one peer sends another. Only `sealed` is the author's. */
export const packet = e.struct({
  epoch: e.key,
  sealed: e.bytes,
  /** For how many milliseconds peers have held it. */
  age: e.uint,
  /** The first four bytes of the writers that it has been sent to, where there are many. */
  reached: e.list(e.uint)
})

export type Content = e.Of<typeof content>
export type Message = e.Of<typeof message>
export type Packet = e.Of<typeof packet>

export interface Opened {
  message: Message
  isSignedBy(device: string): boolean
}

const toSign = (space: Uint8Array, epoch: string, body: Uint8Array): Uint8Array =>
  hash('presence', concat([space, fromId(epoch)]), body)

/** `space` is the discovery key. */
export function seal(value: Message, device: KeyPair, epoch: EpochKey, space: Uint8Array): Packet {
  const body = e.encode(message, value)
  const signature = sign(toSign(space, epoch.id, body), device.secretKey)
  const sealed = encrypt(
    e.encode(signed, { body, signature }),
    derive(epoch.key, 'presence'),
    space
  )
  return { epoch: fromId(epoch.id), sealed, age: 0, reached: [] }
}

/** Null for garbage, and for content that a later release has added. */
export function open({ sealed }: Packet, epoch: EpochKey, space: Uint8Array): Opened | null {
  const plain = decrypt(sealed, derive(epoch.key, 'presence'), space)
  const parts = plain && e.tryDecode(signed, plain)
  const value = parts && e.tryDecode(message, parts.body)
  if (!parts || !value) return null
  const isSignedBy = (device: string): boolean =>
    verify(toSign(space, epoch.id, parts.body), parts.signature, fromId(device))
  return { message: value, isSignedBy }
}
