// What the parts of an identity know of it, so that none of them imports the class.
import type { AppOptions } from '../data/rules/scope-rules.js'
import type { Local } from '../local/local.js'
import type { NetworkOptions } from '../network/network.js'
import type { ScopeTypes, Untyped } from '../schema/spec.js'
import type { JoinOptions, Space } from '../space/index.js'
import type { IdentityRecord, IdentitySlot } from './identity-slot.js'
import type { LocalDevice } from './local-device.js'
import type { PhraseKeys } from './phrase-keys.js'
import type { IdentityJoin } from './start.js'

/** The options of `new Identity()`. */
export interface IdentityOptions<T extends ScopeTypes = Untyped>
  extends NetworkOptions, AppOptions<T> {
  /** On empty storage: be this identity, at once and offline. */
  seed?: string
  /** Gets a record of the identity's public key. Secrets stay in the identity's own store. */
  local?: Local<ScopeTypes>
  /** 32 bytes that encrypt the keys on disk. */
  storageKey?: Uint8Array
}

/** The options of a pairing or a recovery. */
export interface ReplaceOptions extends JoinOptions {
  /** Go ahead though the storage holds an identity with data, and erase that one. */
  replace?: boolean
}

/** @internal What depends on an identity: its open rooms, and the manager of those that are not. */
export interface Dependant {
  /** The profile has changed. */
  profile?(): Promise<void>
  /** A device was removed. */
  rekey?(): Promise<void>
  space?: Space
}

/** @internal */
export interface IdentityCore {
  readonly publicKey: Uint8Array
  readonly deviceId: string
  readonly self: LocalDevice
  readonly record: IdentityRecord
  readonly slot: IdentitySlot
  readonly space: Space
  readonly hasSpace: boolean
  readonly isBlank: boolean
  joining: IdentityJoin | null
  ready(): Promise<void>
  close(): Promise<void>
  commit(): Promise<void>
  regain(phrase: PhraseKeys): Promise<void>
  clearPhrase(): void
  tell(news: 'profile' | 'rekey'): Promise<void>
}
