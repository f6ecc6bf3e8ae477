import { attestDevice, attestFirstDevice } from '../attestation/attestation.js'
import { EMPTY, toId } from '../base/bytes.js'
import { sealBox, wipe, type KeyPair } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { removes } from '../membership/entry.js'
import type { Ledger } from '../membership/ledger.js'
import type { Draft, Signers } from '../membership/signatures.js'
import type { Card, Claim, Keys } from '../membership/steps.js'
import type { Participant } from '../space/index.js'
import { deviceKeys, type DeviceKeys, type PhraseKeys } from './phrase-keys.js'

const NO_KEY = new Uint8Array(32)

/** This device's secrets, and who it is in its identity's space. */
export class LocalDevice implements Participant {
  readonly keys: DeviceKeys
  /** Null on a linked device, and once the phrase is cleared. */
  phrase: PhraseKeys | null = null
  /** Null on a device that never had the phrase. */
  identity: KeyPair | null = null
  root: Uint8Array = EMPTY
  /** Proves that this device is the identity's. */
  attestation: Uint8Array = EMPTY
  /** Whether the phrase is to make this device a member. */
  enrolling = false

  constructor(seed: Uint8Array, phrase: PhraseKeys | null) {
    this.keys = deviceKeys(seed)
    if (phrase) this.learn(phrase)
  }

  get device(): KeyPair {
    return this.keys.signing
  }

  get member(): Uint8Array {
    return this.device.publicKey
  }

  /** What this device presents when it asks for a seat. */
  get papers(): { claim: Claim; keys: Keys; signers: Signers } {
    const { member, device, attestation } = this
    return {
      claim: { member, device: member, attestation },
      keys: { seatKey: member, boxKey: this.keys.box.publicKey, recoveryKey: NO_KEY },
      signers: { device, seat: device }
    }
  }

  learn(phrase: PhraseKeys): void {
    this.phrase = phrase
    this.identity = phrase.identity
    this.root = phrase.root
    if (this.attestation.length === 0)
      this.attestation = attestFirstDevice(phrase.identity, this.member)
  }

  forgetPhrase(): void {
    if (!this.phrase) return
    const { recovery, recoveryBox, founder } = this.phrase
    for (const secret of [recovery.secretKey, recoveryBox.secretKey, founder]) wipe(secret)
    this.phrase.phrase = ''
    this.phrase = null
  }

  /** Makes this device a member by the authority of the phrase, whatever it was before. */
  enrollment(): Draft {
    if (!this.phrase) throw CeroError.SEED_REQUIRED('This needs the phrase')
    const { claim, keys, signers } = this.papers
    const { charter, recovery } = this.phrase
    return { type: 'enroll', claim, keys, charter, signers: { ...signers, recovery } }
  }

  /** A removed device stays out though it has the phrase, until its user says otherwise. */
  openers({ facts, roster }: Ledger): KeyPair[] {
    const id = toId(this.member)
    const removed = facts.members.has(id) && !roster.members.has(id)
    return this.phrase && !removed ? [this.keys.box, this.phrase.recoveryBox] : [this.keys.box]
  }

  claims({ facts, roster }: Ledger, seated: boolean): Draft[] {
    if (seated) return []
    const id = toId(this.member)
    const { claim, signers } = this.papers
    if (roster.members.has(id)) return [{ type: 'seat', claim, seatKey: this.member, signers }]
    return this.enrolling && this.phrase && !facts.members.has(id) ? [this.enrollment()] : []
  }

  /**
   * A device that has compacted apart keeps its order, and may have removed its remover there. Only
   * a removal by the phrase holds in every order, so one that the phrase has backed is made again.
   */
  repeatRemoval({ entries, facts, roster }: Ledger, writer: string): Draft[] {
    const id = facts.writers.get(writer)?.member
    if (!this.phrase || !id || !roster.gone.has(id)) return []
    const at = entries.findLastIndex(
      ({ steps }, index) => roster.cutters.has(index) && steps.some((step) => removes(step, id))
    )
    const [removal, ...later] = entries.slice(at).flatMap(({ steps }) => steps)
    // A removal by the phrase starts with an enrolment.
    if (at === -1 || removal.type !== 'remove' || removal.recovered) return []
    if (!later.some((step) => step.recovered)) return []
    // With its cuts, so that what the device did unseen is undone there too.
    const { member, cuts } = removal
    const signers = { recovery: this.phrase.recovery }
    return [this.enrollment(), { type: 'remove', member, cuts, signers }]
  }

  cleared(): boolean {
    return true
  }

  retired(): boolean {
    return false
  }

  expected(): boolean {
    return true
  }

  awaitsAdmission(): boolean {
    return false
  }

  async allows(): Promise<boolean> {
    return true
  }

  welcome(card: Card): { attestation: Uint8Array; grant: Uint8Array } {
    const { device } = card.claim
    const attestation = this.identity
      ? attestFirstDevice(this.identity, device)
      : attestDevice(device, this.device, this.attestation)
    return { attestation, grant: sealBox(this.root, card.keys.boxKey) }
  }
}
