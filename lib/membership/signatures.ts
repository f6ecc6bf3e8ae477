// Who must have signed what. These checks do not depend on who is a member now, so a node that
// passes them once passes them in every replay.
import { inviteIdOf, verifyReceipt } from '../adapters/transport/blind-pairing.js'
import { verifyDevice } from '../attestation/attestation.js'
import { equals, toId } from '../base/bytes.js'
import { hash, sign, verify, type KeyPair } from '../base/crypto.js'
import { encode, tryDecode, uint } from '../base/encoding.js'
import { LIMITS } from '../base/limits.js'
import type { Constants, Step } from './entry.js'
import type { Facts } from './facts.js'
import * as wire from './steps.js'

export interface Signers {
  device?: KeyPair
  /** The member's seat key; for an invite, the invite's key. */
  seat?: KeyPair
  recovery?: KeyPair | null
}

/** An operation with the keys that are to sign it. */
export type Draft = wire.Op & { signers?: Signers }

/** What a sealed box adds to its message. */
const BOX_OVERHEAD = 48

function signAll(body: Uint8Array, message: Uint8Array, signers: Signers = {}): wire.Signed {
  const by = (pair?: KeyPair | null): Uint8Array | null =>
    pair ? sign(message, pair.secretKey) : null
  return {
    body,
    device: by(signers.device),
    seat: by(signers.seat),
    recovery: by(signers.recovery)
  }
}

function holds(message: Uint8Array, signature: Uint8Array | null, key: Uint8Array): boolean {
  return signature !== null && verify(message, signature, key)
}

/** A node: its writer, and that writer's length with it. */
export interface NodeId {
  writer: Uint8Array
  length: number
}

/** Signatures name the node. Else a thief could append again what the phrase once signed. */
function toMessage(discoveryKey: Uint8Array, at: NodeId, body: Uint8Array): Uint8Array {
  return hash('control', discoveryKey, at.writer, encode(uint, at.length), body)
}

export function signOp(discoveryKey: Uint8Array, at: NodeId, draft: Draft): wire.Signed {
  const body = encode(wire.op, draft)
  return signAll(body, toMessage(discoveryKey, at, body), draft.signers)
}

export function signCard(
  discoveryKey: Uint8Array,
  invite: Uint8Array,
  card: wire.Card,
  signers: Signers
): Uint8Array {
  const body = encode(wire.card, card)
  return encode(wire.signed, signAll(body, hash('card', discoveryKey, invite, body), signers))
}

export function outerKeyOf(charter: wire.Charter): Uint8Array {
  return hash('charter', encode(wire.charter, charter))
}

/** The card in a join request, if its device made it for this invite and speaks for its member. */
export function verifyCard(
  space: Constants,
  invite: Uint8Array,
  userData: Uint8Array
): wire.Card | null {
  const signed = tryDecode(wire.signed, userData)
  const card = signed && tryDecode(wire.card, signed.body)
  if (!signed || !card || card.credentials.length > LIMITS.credentials + BOX_OVERHEAD) return null
  const message = hash('card', space.discoveryKey, invite, signed.body)
  const valid =
    holds(message, signed.device, card.claim.device) &&
    holds(message, signed.seat, card.keys.seatKey) &&
    speaksFor(space, card.claim)
  return valid ? card : null
}

function speaksFor(space: Constants, claim: wire.Claim): boolean {
  if (space.kind === 'identity') return equals(claim.member, claim.device)
  return verifyDevice(claim.attestation, claim.member, claim.device)
}

export function authentic(
  space: Constants,
  facts: Facts,
  at: NodeId,
  step: Step,
  signed: wire.Signed
): boolean {
  const message = toMessage(space.discoveryKey, at, signed.body)
  const inRoom = space.kind === 'room'
  if ('claim' in step) {
    const seatKey = step.type === 'seat' ? step.seatKey : step.keys.seatKey
    if (!holds(message, signed.device, step.claim.device)) return false
    if (!holds(message, signed.seat, seatKey) || !speaksFor(space, step.claim)) return false
  }
  switch (step.type) {
    case 'found':
      return inRoom && !step.recovered && equals(at.writer, space.key) && facts.members.size === 0
    case 'enroll':
      return (
        !inRoom &&
        equals(outerKeyOf(step.charter), space.outerKey) &&
        holds(message, signed.recovery, step.charter.recoveryKey) &&
        verifyDevice(step.claim.attestation, step.charter.identity, step.claim.device)
      )
    case 'rekey':
      return inRoom && (!step.recovered || holds(message, signed.recovery, step.keys.recoveryKey))
    case 'remove':
      if (!step.recovered) return true
      return facts.charter !== null && holds(message, signed.recovery, facts.charter.recoveryKey)
    case 'invite':
      // Else anyone could get ahead of an invite with its id, and their own key or name on it.
      return (
        !step.recovered &&
        equals(inviteIdOf(step.publicKey), step.id) &&
        holds(message, signed.seat, step.publicKey)
      )
    case 'admit': {
      const invite = facts.invites.get(toId(step.invite))
      const userData = invite && verifyReceipt(step.receipt, invite.publicKey)
      const card = userData && verifyCard(space, step.invite, userData)
      if (!card || step.recovered) return false
      if (inRoom) return true
      return (
        facts.charter !== null &&
        verifyDevice(step.attestation, facts.charter.identity, card.claim.device)
      )
    }
    default:
      return !step.recovered
  }
}
