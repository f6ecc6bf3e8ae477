// The handles on an identity's secrets.
import {
  createAttestation,
  signData,
  verifyAttestation,
  type Attestation,
  type VerifiedAttestation,
  type VerifyAttestationOptions
} from '../attestation/attestation.js'
import { toSignable } from '../attestation/signable.js'
import { checkKey } from '../base/args.js'
import { isBytes } from '../base/bytes.js'
import { verify } from '../base/crypto.js'
import { CeroError, rethrow } from '../base/errors.js'
import type { IdentityCore } from './identity-types.js'
import { validatePhrase, type SeedValidation } from './phrase.js'

type Current = () => IdentityCore

/** The phrase of an identity. Whoever has it is that person. */
export class Seed {
  readonly #identity: Current

  /** @internal */
  constructor(identity: Current) {
    this.#identity = identity
  }

  /** Throws SEED_REQUIRED on a linked device, and after `clear()`. */
  get(): string {
    const { phrase, identity } = this.#identity().self
    if (phrase) return phrase.phrase
    throw CeroError.SEED_REQUIRED(
      identity
        ? 'The phrase was cleared from this device'
        : 'This device was linked without the phrase'
    )
  }

  /** Erases the phrase and the recovery key from memory and disk, for good. */
  clear(): void {
    try {
      this.#identity().clearPhrase()
    } catch (error) {
      rethrow(error)
    }
  }

  /** Tells whether text is a valid phrase, and if not, why. */
  validate(phrase: unknown): SeedValidation {
    return validatePhrase(phrase)
  }
}

/** Makes and checks proofs that a device of an identity vouches for some data. */
export class Attestations {
  readonly #identity: IdentityCore

  /** @internal */
  constructor(identity: IdentityCore) {
    this.#identity = identity
  }

  /** A proof that a device of this identity vouched for `data`, which is bytes or JSON. */
  async create(data: unknown): Promise<Attestation> {
    await this.#identity.ready()
    const { device, attestation } = this.#identity.self
    return createAttestation(data, device, attestation)
  }

  /** Null unless the proof holds. */
  verify(
    proof: Uint8Array,
    data: unknown,
    options?: VerifyAttestationOptions
  ): VerifiedAttestation | null {
    return verifyAttestation(proof, data, options)
  }
}

/** Ed25519 signatures by an identity's own key. */
export class Signatures {
  readonly #identity: IdentityCore

  /** @internal */
  constructor(identity: IdentityCore) {
    this.#identity = identity
  }

  /** Signs bytes or JSON with the identity key. Throws SEED_REQUIRED on a linked device. */
  sign(data: unknown): Uint8Array {
    const { identity } = this.#identity.self
    if (!identity)
      throw CeroError.SEED_REQUIRED(
        'A device linked without the phrase cannot sign: use attestation.create()'
      )
    return signData(data, identity)
  }

  /** Whether `signature` is of `data` by `publicKey`, which is this identity's by default. */
  verify(data: unknown, signature: Uint8Array, publicKey?: Uint8Array | string): boolean {
    const key = checkKey(publicKey ?? this.#identity.publicKey, 'publicKey')
    const message = toSignable(data)
    return isBytes(signature) && verify(message, signature, key)
  }
}
