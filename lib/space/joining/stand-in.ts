// An open invite holds the keys of a stand-in: a hidden member with the role reader. Whoever has the
// invite reads as the stand-in and answers their own join, so no other member need be online.
import {
  candidateRequest,
  inviteKeys,
  memberRequest
} from '../../adapters/transport/blind-pairing.js'
import { attestFirstDevice } from '../../attestation/attestation.js'
import { EMPTY, fromId, toId } from '../../base/bytes.js'
import { boxKeyPair, derive, randomBytes, signingKeyPair, type KeyPair } from '../../base/crypto.js'
import { Keyring } from '../../membership/epochs/keyring.js'
import type { Ledger } from '../../membership/ledger.js'
import { signCard, type Draft, type Signers } from '../../membership/signatures.js'
import type { Claim, Keys } from '../../membership/steps.js'
import type { Participant } from '../participant.js'
import { markCard } from './join-host.js'

/** Who asks to be let in, and what they sign that with. */
export interface Papers {
  claim: Claim
  keys: Keys
  signers: Signers
}

interface Secret {
  seed: Uint8Array
  discoveryKey: Uint8Array
}

/** The step by which a host would let `papers` in with that invite. */
export function admissionOf(invite: Secret, { claim, keys, signers }: Papers): Draft {
  const { id, publicKey } = inviteKeys(invite)
  const card = { claim, keys, credentials: EMPTY, nonce: randomBytes(32) }
  const userData = markCard(signCard(invite.discoveryKey, id, card, signers))
  const request = memberRequest(candidateRequest(invite, userData).encode())
  request.open(publicKey)
  return { type: 'admit', invite: id, receipt: request.receipt, attestation: EMPTY, grant: EMPTY }
}

/** A device that follows who is in a space, and opens none of its content. */
export function onlooker(member: Uint8Array, device: KeyPair): Participant {
  return {
    member,
    device,
    isLedgerOnly: true,
    openers: () => [],
    claims: () => [],
    cleared: () => false,
    retired: () => false,
    expected: () => false,
    awaitsAdmission: () => false,
    allows: async () => false,
    welcome: () => ({ attestation: EMPTY, grant: EMPTY })
  }
}

/** The keys of an open invite's stand-in, which all follow from the invite's secret. */
export class StandIn {
  readonly id: string
  readonly box: KeyPair
  readonly papers: Papers
  readonly participant: Participant
  readonly #seat: KeyPair

  constructor(seed: Uint8Array) {
    const member = signingKeyPair(derive(seed, 'stand-in'))
    const device = signingKeyPair(derive(seed, 'device'))
    const seat = (this.#seat = signingKeyPair(derive(seed, 'seat')))
    this.id = toId(member.publicKey)
    this.box = boxKeyPair(derive(seed, 'box'))
    const attestation = attestFirstDevice(member, device.publicKey)
    this.papers = {
      claim: { member: member.publicKey, device: device.publicKey, attestation },
      // Nobody has the secret of this recovery key.
      keys: { seatKey: seat.publicKey, boxKey: this.box.publicKey, recoveryKey: randomBytes(32) },
      signers: { device, seat }
    }
    this.participant = onlooker(member.publicKey, device)
  }

  seat(): Draft {
    const { claim, signers } = this.papers
    return { type: 'seat', claim, seatKey: this.#seat.publicKey, signers }
  }

  /** Hands the joiner the current epoch, or a new one if that is not safe or not held. */
  keyFor(joiner: Papers, ledger: Ledger): Draft {
    const keyring = new Keyring(ledger)
    keyring.update([this.box])
    const { roster } = ledger
    const holder = toId(joiner.keys.boxKey)
    const id = roster.epoch?.id
    const share = id && keyring.isSafe(id) && keyring.share(id, [holder])
    return share || keyring.create(roster.recipients().add(holder), roster.basis)
  }

  /** It has no cuts, since leaving undoes nothing. */
  leave(): Draft {
    return { type: 'remove', member: fromId(this.id), cuts: [] }
  }
}
