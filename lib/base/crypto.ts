// The only module that calls sodium.
import sodium from 'sodium-native'
import { alloc, allocUnsafe, fromUtf8 } from './bytes.js'

export interface KeyPair {
  publicKey: Uint8Array
  secretKey: Uint8Array
}

/** Every use of a hash, a derived key or a signature has its own label. They are format. */
export type Label =
  | 'archive'
  | 'attestation-time'
  | 'avatar'
  | 'batch'
  | 'behind'
  | 'block-link'
  | 'bootstrap'
  | 'box'
  | 'card'
  | 'carrier'
  | 'chain'
  | 'channel'
  | 'charter'
  | 'checksum'
  | 'closing'
  | 'control'
  | 'credentials'
  | 'device'
  | 'digest'
  | 'doc'
  | 'encryption-key'
  | 'envelope'
  | 'envelope-link'
  | 'epoch'
  | 'file'
  | 'instance'
  | 'invite'
  | 'invite-id'
  | 'lan'
  | 'mirror'
  | 'origin'
  | 'outer'
  | 'payload'
  | 'presence'
  | 'preview'
  | 'print'
  | 'recovery'
  | 'removals'
  | 'root'
  | 'row-content'
  | 'row-id'
  | 'row-revision'
  | 'salt'
  | 'seat'
  | 'snapshot'
  | 'spec'
  | 'stand-in'
  | 'storage'
  | 'swarm'
  | 'welcome'
  | 'team'
  | 'team-invite'
  | 'vote'
  | 'wakeup'
  | 'witness'
  | 'wrap'
  | 'writer'

const NONCE = 24
const TAG = 16
const BOX = 48

export function randomBytes(size: number): Uint8Array {
  const bytes = alloc(size)
  sodium.randombytes_buf(bytes)
  return bytes
}

const labels = new Map<Label, Uint8Array>()

function bytesOf(label: Label): Uint8Array {
  const bytes = labels.get(label) ?? fromUtf8(`cero/1/${label}\0`)
  labels.set(label, bytes)
  return bytes
}

/** BLAKE2b-256 of the label and the parts. Only the last part may vary in length. */
export function hash(label: Label, ...parts: Uint8Array[]): Uint8Array {
  const out = allocUnsafe(32)
  sodium.crypto_generichash_batch(out, [bytesOf(label), ...parts])
  return out
}

/** Keyed BLAKE2b-256. The result is on no shared slab, so it can be wiped. */
export function derive(secret: Uint8Array, label: Label, ...parts: Uint8Array[]): Uint8Array {
  const out = alloc(32)
  sodium.crypto_generichash_batch(out, [bytesOf(label), ...parts], secret)
  return out
}

/** BIP39's key stretching: PBKDF2-HMAC-SHA512 with 2,048 rounds. */
export function stretchPhrase(phrase: Uint8Array, salt: Uint8Array): Uint8Array {
  const seed = alloc(64)
  sodium.extension_pbkdf2_sha512(seed, phrase, salt, 2048, seed.length)
  return seed
}

export function wipe(secret: Uint8Array): void {
  sodium.sodium_memzero(secret)
}

export function signingKeyPair(seed: Uint8Array): KeyPair {
  const pair = { publicKey: alloc(32), secretKey: alloc(64) }
  sodium.crypto_sign_seed_keypair(pair.publicKey, pair.secretKey, seed)
  return pair
}

export function sign(message: Uint8Array, secretKey: Uint8Array): Uint8Array {
  const signature = alloc(64)
  sodium.crypto_sign_detached(signature, message, secretKey)
  return signature
}

export function verify(message: Uint8Array, signature: Uint8Array, key: Uint8Array): boolean {
  if (signature.length !== 64 || key.length !== 32) return false
  return sodium.crypto_sign_verify_detached(signature, message, key)
}

export function boxKeyPair(seed: Uint8Array): KeyPair {
  const pair = { publicKey: alloc(32), secretKey: alloc(32) }
  sodium.crypto_box_seed_keypair(pair.publicKey, pair.secretKey, seed)
  return pair
}

/** A sealed box. A key of low order takes none: its owner gets zeros that open to nothing. */
export function sealBox(message: Uint8Array, publicKey: Uint8Array): Uint8Array {
  const box = alloc(message.length + BOX)
  try {
    sodium.crypto_box_seal(box, message, publicKey)
  } catch {
    box.fill(0)
  }
  return box
}

export function openBox(box: Uint8Array, pair: KeyPair): Uint8Array | null {
  if (box.length < BOX) return null
  const message = alloc(box.length - BOX)
  return sodium.crypto_box_seal_open(message, box, pair.publicKey, pair.secretKey) ? message : null
}

/** XChaCha20-Poly1305 under a random nonce, which leads the result. `context` is bound, not sent. */
export function encrypt(message: Uint8Array, key: Uint8Array, context: Uint8Array): Uint8Array {
  const out = allocUnsafe(NONCE + message.length + TAG)
  const nonce = out.subarray(0, NONCE)
  sodium.randombytes_buf(nonce)
  const body = out.subarray(NONCE)
  sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(body, message, context, null, nonce, key)
  return out
}

export function decrypt(data: Uint8Array, key: Uint8Array, context: Uint8Array): Uint8Array | null {
  if (data.length < NONCE + TAG) return null
  const message = allocUnsafe(data.length - NONCE - TAG)
  const [nonce, body] = [data.subarray(0, NONCE), data.subarray(NONCE)]
  try {
    sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(message, null, body, context, nonce, key)
    return message
  } catch {
    // Sodium throws when the tag does not match.
    return null
  }
}
