import IdentityKey from 'keet-identity-key'
import type { KeyPair } from '../base/crypto.js'

interface DecodedProof {
  version: number
  epoch: number
  identity: Uint8Array
  chain: { publicKey: Uint8Array; signature: Uint8Array }[]
}

interface Keet {
  from(source: { seed: Uint8Array }): Promise<{ identityKeyPair: KeyPair; clear(): void }>
  attestDevice(device: Uint8Array, parent: KeyPair, proof: Uint8Array | DecodedProof): Uint8Array
  attestData(data: Uint8Array, device: KeyPair, proof: Uint8Array): Uint8Array
  /** Throws on bytes that it cannot decode. */
  verify(
    proof: Uint8Array,
    data: Uint8Array | null,
    opts: { expectedIdentity?: Uint8Array; expectedDevice?: Uint8Array }
  ): { identityPublicKey: Uint8Array; devicePublicKey: Uint8Array } | null
}

export const keet: Keet = IdentityKey
