// lib/identity is one person across devices: the phrase, the keys, pairing and recovery, and the
// space that those devices share.
import type { Corestore } from '../adapters/corestore.js'
import { namespaceOf } from '../adapters/private/corestore-fields.js'
import { notReady } from '../async/resource.js'
import { checkKey, checkOptions, invalid } from '../base/args.js'
import { copy, equals, fromUtf8, isBytes, toId } from '../base/bytes.js'
import { derive } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { onlyKnown, OPTIONS, warnOfUnknown } from '../base/options.js'
import { Pairer } from '../data/handles/pairer.js'
import { IDENTITY_FIELDS, Profile, type IdentityProfile } from '../data/handles/profile.js'
import { Shared, sharedRules } from '../data/handles/shared.js'
import { checkApp, checkHandled, ScopeRules } from '../data/rules/scope-rules.js'
import { checkLocal } from '../local/local.js'
import { checkNetwork, Network } from '../network/network.js'
import { appModel } from '../schema/index.js'
import type { ScopeSpec, ScopeTypes, Untyped } from '../schema/spec.js'
import { needNetwork, PAIRING, RECOVERY, type Space, type SpaceKeys } from '../space/index.js'
import { checkStore, Database } from '../store/database.js'
import { keepDeviceIds } from './device-ids.js'
import { deviceRules, Devices } from './devices.js'
import { IdentitySlot, type IdentityRecord } from './identity-slot.js'
import type { Dependant, IdentityOptions, ReplaceOptions } from './identity-types.js'
import type { LocalDevice } from './local-device.js'
import { membershipRules, RoomList } from './memberships.js'
import { phraseKeys, type PhraseKeys } from './phrase-keys.js'
import { generatePhrase, validatePhrase, type SeedValidation } from './phrase.js'
import { pairing, recovering, replaceIdentity } from './replace-identity.js'
import { Attestations, Seed, Signatures } from './secrets.js'
import * as start from './start.js'

const RULES = { ...sharedRules, ...deviceRules, ...membershipRules }

/** One person, on any number of devices. */
export class Identity<T extends ScopeTypes = Untyped> extends Shared<T> {
  /** The phrase that recovers this identity. */
  readonly seed: Seed = new Seed(() => this)
  /** Proofs that a device of an identity vouches for some data. */
  readonly attestation: Attestations = new Attestations(this)
  /** Signatures by the identity's own key. */
  readonly signature: Signatures = new Signatures(this)
  /** The person's name and picture. Every room gets a copy. */
  readonly profile: Profile<IdentityProfile> = new Profile(this.scope, IDENTITY_FIELDS, () =>
    this.tell('profile')
  )
  /** The list of this person's rooms, which all their devices share. */
  readonly rooms: RoomList = new RoomList(this.scope)
  /** The devices of this identity. */
  readonly devices: Devices = new Devices({
    hub: this.hub,
    open: () => this.ready().then(() => this)
  })
  /** @internal */
  readonly options: Omit<IdentityOptions, 'handlers'> & { handlers?: object }
  /** @internal */
  readonly dependants = new Set<Dependant>()
  /** @internal Its rooms, until they have closed. */
  readonly children = new Set<{ close(): Promise<void> }>()
  /** @internal Set right after construction, to join an identity instead of opening the stored one. */
  joining: start.IdentityJoin | null = null
  /** @internal Set likewise, to close another object that has the same space open. */
  beforeOpen: (() => Promise<void>) | null = null
  /** @internal */
  slot!: IdentitySlot
  readonly #store: Corestore
  #started: start.Started | null = null

  /** `store` is a Corestore. It stays yours to close. */
  constructor(store: object, spec?: ScopeSpec<T> | null, options?: IdentityOptions<T>) {
    warnOfUnknown('new Identity()', options, OPTIONS.identity)
    const checked = { store: checkStore(store), options: checkIdentityOptions(options) }
    checkHandled(appModel(spec, 'identity'), checked.options)
    super(checked.store, appModel(spec, 'identity'))
    this.#store = checked.store
    this.options = checked.options
  }

  /** Twelve new English words. */
  static getSeedPhrase(): string {
    return generatePhrase()
  }

  /** Tells whether text is a valid phrase, and if not, why. */
  static validateSeed(phrase: unknown, _options?: object): SeedValidation {
    return validatePhrase(phrase)
  }

  /** Links a new device by an invite. With `seed`, the device also keeps the phrase. */
  static pair<T extends ScopeTypes = Untyped>(
    store: object,
    spec: ScopeSpec<T> | null | undefined,
    invite: string,
    options?: IdentityOptions<T> & ReplaceOptions
  ): Pairer<Identity<T>> {
    warnOfUnknown('Identity.pair()', options, { ...OPTIONS.identity, ...OPTIONS.recover })
    const make = (given: IdentityOptions<T>): Identity<T> =>
      new Identity(store, spec, onlyKnown(given, OPTIONS.identity))
    return new Pairer<Identity<T>>('Pairing', PAIRING, options, async (attempt) =>
      replaceIdentity(store, make, options, await pairing(invite, options?.seed, attempt))
    )
  }

  /** Gets an identity back from its phrase. Waits until another device or a mirror has sent its data. */
  static recover<T extends ScopeTypes = Untyped>(
    store: object,
    spec: ScopeSpec<T> | null | undefined,
    seed: string,
    options?: IdentityOptions<T> & ReplaceOptions
  ): Pairer<Identity<T>> {
    warnOfUnknown('Identity.recover()', options, { ...OPTIONS.identity, ...OPTIONS.recover })
    const make = (given: IdentityOptions<T>): Identity<T> =>
      new Identity(store, spec, onlyKnown(given, OPTIONS.identity))
    return new Pairer<Identity<T>>('Recovery', RECOVERY, options, async (attempt) =>
      replaceIdentity(store, make, options, await recovering(seed, attempt))
    )
  }

  /** The person's id, on every device and in every room. It throws before `ready()`. */
  get id(): string {
    return toId(this.record.publicKey)
  }

  /** The same as `id`, in bytes. */
  get publicKey(): Uint8Array {
    return copy(this.record.publicKey)
  }

  /** The id of this device. */
  get deviceId(): string {
    return toId(this.self.member)
  }

  /** This device's public key. It signs for the writers that the device has in each space. */
  get writerKey(): Uint8Array {
    return copy(this.self.member)
  }

  /** 32 bytes for the app's own use: the same for one `key` on every device of the identity. */
  getEncryptionKey(key: Uint8Array | string): Uint8Array {
    if (!isBytes(key) && typeof key !== 'string') throw invalid('key', 'bytes or a string')
    return derive(this.self.root, 'encryption-key', isBytes(key) ? key : fromUtf8(key))
  }

  /** @internal */
  get self(): LocalDevice {
    return this.#started?.self ?? notReady('The identity')
  }

  /** @internal */
  get record(): IdentityRecord {
    return this.#started?.record ?? notReady('The identity')
  }

  /** @internal Whether replacing it would lose nothing. */
  get isBlank(): boolean {
    const { isEmpty, access } = this.space
    const unused = isEmpty && access.facts.members.size <= 1
    return unused && (this.record.origin === 'generated' || this.record.origin === 'given')
  }

  /** @internal */
  async tell(news: 'profile' | 'rekey'): Promise<void> {
    await Promise.all(Array.from(this.dependants, (dependant) => dependant[news]?.()))
  }

  /** @internal */
  clearPhrase(): void {
    const { self, record } = this
    this.slot.erasePhrase(record.key)
    self.forgetPhrase()
  }

  /** @internal Makes this the identity that the store opens as. */
  async commit(): Promise<void> {
    await this.slot.write(this.record, this.self.phrase?.phrase ?? null)
    await this.#index()
  }

  /** @internal Gives this device the phrase of its own identity, and with that its place back. */
  async regain(phrase: PhraseKeys): Promise<void> {
    const { self, space } = this
    self.learn(phrase)
    this.record.secretKey = phrase.identity.secretKey
    await this.commit()
    const { access } = space
    // An enrolment also puts the phrase behind the removals so far, which ends a fight between two devices.
    const isDue = (): boolean =>
      !access.member || [...access.facts.targets].some((id) => !access.isRemovalBacked(id))
    await space.controlUnseated(() => (isDue() ? [self.enrollment()] : []))
    space.participantChanged()
  }

  /** @internal */
  protected async setUp(): Promise<void> {
    const { storageKey, seed } = this.options
    const db = await Database.of(this.#store)
    this.slot = new IdentitySlot(db, await db.unlock(storageKey ?? null), namespaceOf(this.#store))
    const starter: start.Starter = { slot: this.slot, open: (...args) => this.#open(...args) }
    if (this.joining) return this.#join(starter, this.joining)

    const given = seed === undefined || seed === null ? null : await phraseKeys(seed)
    this.options.seed = undefined
    const stored = await this.slot.read()
    if (stored && given && !equals(stored.key, given.key)) {
      throw CeroError.ALREADY_PAIRED(
        'This storage belongs to another identity than that of the phrase'
      )
    }
    this.#started = await (stored ? start.reopen(starter, stored) : start.create(starter, given))
    if (!stored) await this.commit()
    else if (given && !this.self.phrase) await this.regain(given)
    else await this.#index()
  }

  /** @internal */
  protected async tearDown(): Promise<void> {
    // The app may close the store next. Each room reports its own failure.
    await Promise.allSettled(Array.from(this.children, (room) => room.close()))
    await this.closeSpace()
  }

  async #join(starter: start.Starter, joining: start.IdentityJoin): Promise<void> {
    const network = needNetwork(Network.acquire(this.slot.db, this.options))
    joining.attempt.follow(this.life)
    try {
      this.#started = await (joining.how === 'pair'
        ? start.pair(starter, network, joining)
        : start.recover(starter, joining))
    } finally {
      this.joining = null
      await network.release()
    }
  }

  async #open(
    participant: LocalDevice,
    { key, outerKey, founder, blocks }: SpaceKeys
  ): Promise<Space> {
    await this.beforeOpen?.()
    const { db, vault } = this.slot
    const rules = new ScopeRules(RULES, this.model, this.options)
    const space = await this.openSpace({
      kind: 'identity',
      key,
      outerKey,
      founder,
      blocks,
      db,
      vault,
      rules,
      participant,
      network: this.options
    })
    await keepDeviceIds(space)
    return space.on('removed', () => this.emit('removed'))
  }

  async #index(): Promise<void> {
    await this.options.local?.insert('@local/identity', {
      key: this.publicKey,
      device: this.writerKey
    })
  }
}

export function checkIdentityOptions<T extends ScopeTypes>(
  given: IdentityOptions<T> | undefined
): IdentityOptions<T> {
  const options = { ...checkOptions(given) }
  checkNetwork(options)
  checkApp(options)
  checkLocal(options.local)
  if (options.storageKey != null) {
    if (!isBytes(options.storageKey)) throw invalid('storageKey', '32 bytes')
    options.storageKey = checkKey(options.storageKey, 'storageKey')
  }
  return options
}
