import { coreKeyOf } from '../adapters/corestore.js'
import { identityKeys } from '../attestation/attestation.js'
import { boxKeyPair, derive, signingKeyPair, wipe, type KeyPair } from '../base/crypto.js'
import { outerKeyOf } from '../membership/signatures.js'
import type { Charter } from '../membership/steps.js'
import { parsePhrase, phraseToSeed } from './phrase.js'

/** All that follows from a phrase. */
export interface PhraseKeys {
  phrase: string
  /** Signs for the person. It outlives the phrase on a device, so it never decides who is in. */
  identity: KeyPair
  /** Decides who is in, against anyone. */
  recovery: KeyPair
  /** Opens the identity's epochs. */
  recoveryBox: KeyPair
  /** What `getEncryptionKey` derives from. Every device has it. */
  root: Uint8Array
  charter: Charter
  /** The seed of the first writer of the identity's Autobase, and that Autobase's two keys. */
  founder: Uint8Array
  key: Uint8Array
  outerKey: Uint8Array
}

export async function phraseKeys(typed: unknown): Promise<PhraseKeys> {
  const phrase = parsePhrase(typed)
  const seed = phraseToSeed(phrase)
  const { keyPair: identity } = await identityKeys(seed)
  const secrets = [derive(seed, 'recovery'), derive(seed, 'box')]
  const recovery = signingKeyPair(secrets[0])
  const recoveryBox = boxKeyPair(secrets[1])
  const charter = {
    identity: identity.publicKey,
    recoveryKey: recovery.publicKey,
    boxKey: recoveryBox.publicKey,
    salt: derive(seed, 'salt')
  }
  const [root, founder] = [derive(seed, 'root'), derive(seed, 'bootstrap')]
  for (const secret of [seed, ...secrets]) wipe(secret)
  const key = coreKeyOf(signingKeyPair(founder).publicKey)
  return {
    phrase,
    identity,
    recovery,
    recoveryBox,
    root,
    charter,
    founder,
    key,
    outerKey: outerKeyOf(charter)
  }
}

export interface DeviceKeys {
  seed: Uint8Array
  signing: KeyPair
  box: KeyPair
}

export function deviceKeys(seed: Uint8Array): DeviceKeys {
  return {
    seed,
    signing: signingKeyPair(derive(seed, 'device')),
    box: boxKeyPair(derive(seed, 'box'))
  }
}
