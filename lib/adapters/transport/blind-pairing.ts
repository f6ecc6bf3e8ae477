// blind-pairing's handshake, with types. Its transport is ours: see lib/network/pairing-channel.ts.
import core from 'blind-pairing-core'
import { hash, signingKeyPair, type KeyPair } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { withInviteId } from '../private/blind-fields.js'

export interface Reply {
  status: number
  key: Uint8Array | null
  encryptionKey: Uint8Array | null
}

export interface CandidateRequest {
  encode(): Uint8Array
  /** Null unless the host said yes. Throws on bytes that are no reply. */
  handleResponse(bytes: Uint8Array): { key: Uint8Array; encryptionKey: Uint8Array | null } | null
  /** The last reply that could be decrypted. */
  response?: Reply
}

export interface MemberRequest {
  inviteId: Uint8Array
  receipt: Uint8Array
  response: Uint8Array | null
  /** Gives the candidate's data. Throws unless the invite's secret key signed it. */
  open(publicKey: Uint8Array): Uint8Array
  confirm(reply: { key: Uint8Array; encryptionKey: Uint8Array }): void
  deny(reply: { status: number }): void
}

interface Invite {
  seed: Uint8Array
  discoveryKey: Uint8Array
}

/** Every peer has to check an id against its key, and blind-pairing does not export its own way. */
export const inviteIdOf = (publicKey: Uint8Array): Uint8Array => hash('invite-id', publicKey)

export function inviteKeys({ seed }: Invite): KeyPair & { id: Uint8Array } {
  const pair = signingKeyPair(seed)
  return { ...pair, id: inviteIdOf(pair.publicKey) }
}

export function candidateRequest(invite: Invite, userData: Uint8Array): CandidateRequest {
  return withInviteId(new core.CandidateRequest(invite, userData), inviteKeys(invite).id)
}

export function memberRequest(bytes: Uint8Array): MemberRequest {
  return core.MemberRequest.from(bytes)
}

/** The candidate's data, or null if the invite did not sign it. Throws on garbage. */
export const verifyReceipt: (receipt: Uint8Array, publicKey: Uint8Array) => Uint8Array | null =
  core.verifyReceipt

const receipt = e.struct({ session: e.key, signature: e.signature, userData: e.bytes })

/** The candidate's data in a receipt that was verified before. */
export function cardOf(bytes: Uint8Array): Uint8Array {
  return e.decode(receipt, bytes).userData
}
