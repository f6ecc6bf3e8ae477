import type { KeyPair } from '../base/crypto.js'
import type { Ledger } from '../membership/ledger.js'
import type { RosterMember } from '../membership/roster.js'
import type { Draft } from '../membership/signatures.js'
import type { Card } from '../membership/steps.js'

/** Who this device is in a space. It is all that tells an identity's space from a room's. */
export interface Participant {
  readonly member: Uint8Array
  readonly device: KeyPair
  /** Set if it only follows who is in, and leaves the rows and the outbox as they are. */
  readonly isLedgerOnly?: boolean
  /** Set if `allows` asks the app. */
  readonly hasAdmitHook?: boolean
  /** The keys that this device may open epoch boxes with. */
  openers(ledger: Ledger): KeyPair[]
  /** What to append so that this writer has a seat and its member the right keys, if anything. */
  claims(ledger: Ledger, seated: boolean): Draft[]
  /** What to append so that a removed writer is out in the order of its own snapshot too, if anything. */
  repeatRemoval?(ledger: Ledger, writer: string): Draft[]
  /** False while the member's keys may be in the wrong hands: then nothing is sealed. */
  cleared(ledger: Ledger): boolean
  /** Whether the member's keys were set for a device that is known to be removed. */
  keepsRemoved?(member: RosterMember): boolean
  /** Whether this device is out, whatever the space itself says. */
  retired(): boolean
  /** Whether it is known to be a member, though the ledger may not have arrived. */
  expected(): boolean
  /** Whether another of the member's devices has been let in, by an entry that this ledger lacks. */
  awaitsAdmission(ledger: Ledger): boolean
  /** Whether to let a joiner in who holds a good invite. */
  allows(card: Card, credentials: unknown, ledger: Ledger): Promise<boolean>
  /** What the admission carries besides the receipt. */
  welcome(card: Card, ledger: Ledger): { attestation: Uint8Array; grant: Uint8Array }
}
