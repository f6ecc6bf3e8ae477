// Proofs in the format of keet-identity-key, which ignores the stamp that we append:
//
//   version 1 | chain time 8 | identity 32 | count 1 | count × (device 32, signature 64) | flag 1
//   then, if the flag is set:  signature of the data 64 | stamp (time 8, signature 64)
import { keet } from '../adapters/keet-identity-key.js'
import { alloc, concat, copy, equals, isBytes } from '../base/bytes.js'
import { hash, sign, verify, type KeyPair } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { checkLimit, LIMITS } from '../base/limits.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import { toSignable } from './signable.js'

/** What `attestation.create` gives. */
export interface Attestation {
  /** Hand this to the verifier, along with the data. */
  proof: Uint8Array
  /** Marks the moment of this proof. See `VerifyAttestationOptions.receipt`. */
  receipt: Uint8Array
}

/** Further conditions that a proof has to meet. */
export interface VerifyAttestationOptions {
  /** Refuses a proof made more than this many milliseconds ago, by its author's clock. */
  maxAge?: number
  /** Refuses a proof by any other identity. */
  expectedIdentity?: Uint8Array
  /** The receipt of an earlier proof. Refuses that proof and every older one. */
  receipt?: Uint8Array
}

/** Who made a proof that holds. */
export interface VerifiedAttestation {
  /** Pass it to a later `verify` to refuse this proof and every older one. */
  receipt: Uint8Array
  /** The `publicKey` of the identity that vouches for the data. */
  identityPublicKey: Uint8Array
  /** The key of its device that made the proof. */
  devicePublicKey: Uint8Array
}

const IDENTITY_AT = 9
const COUNT_AT = 41
const LINK = 96
const SIGNATURE = 64
const TIME = 8
/** What keet signs: kind 1 (0 for a device, 1 for data) | chain time 8 | identity 32 | subject 32 */
const STATEMENT = 73
/** How many milliseconds an author's clock may be ahead before `maxAge` refuses the proof. */
const CLOCK_SKEW = 60_000

let lastTime = 0

export async function identityKeys(seed: Uint8Array): Promise<{ keyPair: KeyPair }> {
  const keys = await keet.from({ seed })
  const { publicKey, secretKey } = keys.identityKeyPair
  const keyPair = { publicKey, secretKey: alloc(secretKey.length) }
  keyPair.secretKey.set(secretKey)
  keys.clear()
  return { keyPair }
}

export function attestFirstDevice(identity: KeyPair, devicePublicKey: Uint8Array): Uint8Array {
  // What keet's `bootstrap` does, without its promise.
  const empty = { version: 1, epoch: Date.now(), identity: identity.publicKey, chain: [] }
  return keet.attestDevice(devicePublicKey, identity, empty)
}

export function attestDevice(
  devicePublicKey: Uint8Array,
  parent: KeyPair,
  parentProof: Uint8Array
): Uint8Array {
  checkLimit('chain', parentProof[COUNT_AT] + 1, 'The chain of devices that linked one another')
  return keet.attestDevice(devicePublicKey, parent, parentProof)
}

/** Pure, and safe on any bytes. */
export function verifyDevice(
  proof: Uint8Array,
  identityPublicKey: Uint8Array,
  devicePublicKey: Uint8Array
): boolean {
  if (keetLength(proof, false) !== proof.length || proof[COUNT_AT] === 0) return false
  const expected = { expectedIdentity: identityPublicKey, expectedDevice: devicePublicKey }
  return keetVerify(proof, null, expected) !== null
}

export function createAttestation(
  data: unknown,
  device: KeyPair,
  deviceProof: Uint8Array
): Attestation {
  const body = keet.attestData(toSignable(data), device, deviceProof)
  // In microseconds and always rising, so that proofs made in one millisecond have an order.
  lastTime = Math.max(Date.now() * 1000, lastTime + 1)
  const time = encodeTime(lastTime)
  const signature = sign(hash('attestation-time', time, body), device.secretKey)
  return { proof: concat([body, time, signature]), receipt: toReceipt(body, time) }
}

/** A proof with no stamp, as keet makes them, has no known age: `maxAge` and `receipt` refuse it. */
export function verifyAttestation(
  proof: unknown,
  data: unknown,
  opts?: VerifyAttestationOptions
): VerifiedAttestation | null {
  warnOfUnknown('attestation.verify()', opts, OPTIONS.verify)
  const { maxAge, expectedIdentity, receipt } = checkVerifyOptions(opts ?? {})
  const signable = toSignable(data)
  if (!isBytes(proof)) return null
  const length = keetLength(proof, true)
  const stamped = proof.length === length + TIME + SIGNATURE
  if (length < 0 || (!stamped && proof.length !== length)) return null

  const body = proof.subarray(0, length)
  const keys = keetVerify(body, signable, { expectedIdentity })
  if (!keys) return null

  const time = stamped ? proof.subarray(length, length + TIME) : encodeTime(0)
  if (stamped) {
    const signature = proof.subarray(length + TIME)
    if (!verify(hash('attestation-time', time, body), signature, keys.devicePublicKey)) return null
  } else if (maxAge !== undefined) return null

  const age = Date.now() - decodeTime(time) / 1000
  if (maxAge !== undefined && (age > maxAge || age < -CLOCK_SKEW)) return null
  if (receipt && decodeTime(time) <= decodeTime(receipt.subarray(TIME))) return null
  return {
    receipt: toReceipt(body, time),
    identityPublicKey: copy(keys.identityPublicKey),
    devicePublicKey: copy(keys.devicePublicKey)
  }
}

/**
 * A plain Ed25519 signature by the identity key. Keet's statements are signed the same way, so
 * bytes that spell one are refused: their signature would attest a stranger's device or data.
 */
export function signData(data: unknown, identity: KeyPair): Uint8Array {
  const bytes = toSignable(data)
  const named = bytes.subarray(IDENTITY_AT, COUNT_AT)
  if (bytes.length === STATEMENT && bytes[0] <= 1 && equals(named, identity.publicKey)) {
    const message = 'These bytes are an attestation in the name of this identity: not signing them'
    throw CeroError.INVALID_ARGUMENT(message, { field: 'data' })
  }
  return sign(bytes, identity.secretKey)
}

/** Where keet's part of a proof ends, or -1. Run first, it bounds the work that keet does. */
function keetLength(proof: Uint8Array, withData: boolean): number {
  const count = proof[COUNT_AT]
  const flagAt = COUNT_AT + 1 + count * LINK
  if (proof[0] !== 1 || count > LIMITS.chain || proof[flagAt] !== Number(withData)) return -1
  return flagAt + 1 + (withData ? SIGNATURE : 0)
}

const keetVerify: typeof keet.verify = (proof, data, expected) => {
  try {
    return keet.verify(proof, data, expected)
  } catch {
    // The package throws on some malformed proofs, which are just invalid.
    return null
  }
}

/** Keet's own receipt, which is the chain's time, and then the proof's time. */
function toReceipt(proof: Uint8Array, time: Uint8Array): Uint8Array {
  return concat([proof.subarray(1, IDENTITY_AT), time])
}

function encodeTime(time: number): Uint8Array {
  const bytes = alloc(TIME)
  new DataView(bytes.buffer, bytes.byteOffset).setBigUint64(0, BigInt(time), true)
  return bytes
}

function decodeTime(bytes: Uint8Array): number {
  return Number(new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(0, true))
}

function checkVerifyOptions(opts: VerifyAttestationOptions): VerifyAttestationOptions {
  const { maxAge, expectedIdentity, receipt } = opts
  if (maxAge !== undefined && !(typeof maxAge === 'number' && maxAge >= 0)) {
    throw wrongOption('maxAge', 'a number of milliseconds, 0 or more')
  }
  if (expectedIdentity !== undefined && !hasLength(expectedIdentity, 32)) {
    throw wrongOption('expectedIdentity', 'a public key of 32 bytes')
  }
  // Null is what a store gives before the first receipt was saved.
  if (receipt !== undefined && receipt !== null && !hasLength(receipt, 2 * TIME)) {
    throw wrongOption('receipt', 'the receipt of an earlier attestation')
  }
  return opts
}

function hasLength(value: unknown, length: number): boolean {
  return isBytes(value) && value.length === length
}

function wrongOption(field: string, expected: string): CeroError {
  return CeroError.INVALID_ARGUMENT(`${field} must be ${expected}`, { field })
}
