// lib/cero is the facade: it opens a directory, and keeps an identity and its rooms running in it.
import type { Corestore } from '../adapters/corestore.js'
import { Hub } from '../async/hub.js'
import { notReady, Resource, type ResourceEvents } from '../async/resource.js'
import { noop, Condition } from '../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../base/args.js'
import { fromId } from '../base/bytes.js'
import { CeroError, rethrow } from '../base/errors.js'
import { onlyKnown, OPTIONS, warnOfUnknown } from '../base/options.js'
import { Collection } from '../data/handles/collection.js'
import { Invites } from '../data/handles/invites.js'
import { dispatch, Log } from '../data/handles/log.js'
import { IDENTITY_FIELDS, Profile, type IdentityProfile } from '../data/handles/profile.js'
import { runTransaction, type CollectionName, type TransactionDb } from '../data/handles/records.js'
import { Settings } from '../data/handles/settings.js'
import type { ActionName } from '../data/handles/shared.js'
import { Sync } from '../data/handles/sync.js'
import type { BothHandlers, Handlers } from '../data/rules/handlers.js'
import { checkApp } from '../data/rules/scope-rules.js'
import { narrow, type Scope } from '../data/scope.js'
import { Devices } from '../identity/devices.js'
import type { IdentityOptions, ReplaceOptions } from '../identity/identity-types.js'
import { checkIdentityOptions, Identity } from '../identity/identity.js'
import {
  checkReplace,
  eraser,
  isSame,
  joinAs,
  pairing,
  recovering,
  recoverInPlace
} from '../identity/replace-identity.js'
import { Seed } from '../identity/secrets.js'
import type { IdentityJoin } from '../identity/start.js'
import { Local } from '../local/local.js'
import { Network } from '../network/network.js'
import type { Admit } from '../room/room-participant.js'
import { Room } from '../room/room.js'
import { appModel } from '../schema/index.js'
import type { Model } from '../schema/model-types.js'
import type { AnySpec, ScopeSpec, Spec, TypesOf } from '../schema/spec.js'
import {
  Attempt,
  PAIRING,
  RECOVERY,
  type Reinstatement,
  type Rejection,
  type Space
} from '../space/index.js'
import { shortenLog } from '../store/compaction.js'
import { Database } from '../store/database.js'
import { openDirectory } from './directory.js'
import { RoomPool } from './room-pool.js'
import { Rooms } from './rooms.js'

type Of<S extends AnySpec, Name extends 'local' | 'identity' | 'room'> = TypesOf<S[Name]>

/** The options of `new Cero()`. */
export interface CeroOptions<S extends AnySpec = Spec> extends Omit<
  IdentityOptions,
  'handlers' | 'local'
> {
  /** For the operations of rooms and of the identity alike. */
  handlers?: BothHandlers<Of<S, 'room'>, Of<S, 'identity'>>
  /** Asked before this device lets someone into a room. False refuses them. */
  admit?: Admit
}

type DeviceEvent = [event: { device: { id: string; key: Uint8Array; name: string | null } }]
type RoomEvent = [event: { roomId: string }]

/** The events of a Cero, and of a client of one. */
export interface CeroEvents extends ResourceEvents {
  /** The profile, the devices, the list of rooms or the identity's data has changed. */
  'identity:updated': []
  /** `recover` has begun to search. */
  'identity:recovery-requested': DeviceEvent
  /** `recover` has succeeded. */
  'identity:recovered': DeviceEvent
  /** This device was removed from its identity. */
  'identity:removed': []
  /** A room has come onto the list, here or on another device. */
  'rooms:added': RoomEvent
  /** A room has left the list, here or on another device. */
  'rooms:removed': RoomEvent
  /** Another device has changed a room that is not active. */
  'rooms:updated': RoomEvent
  /** A write to the identity's own data was undone. */
  rejected: [rejection: Rejection]
  /** A write to the identity's own data that was `rejected` is there after all. */
  reinstated: [write: Reinstatement]
}

/**
 * An identity, its rooms and a local store, in one directory and on one swarm.
 *
 * @example
 * const cero = new Cero('./storage', spec)
 * await cero.ready()
 * await cero.profile.set({ name: 'Alice' })
 * await cero.close()
 */
export class Cero<S extends AnySpec = Spec> extends Resource<CeroEvents> {
  readonly #hub = new Hub()
  readonly #pools: Scope<RoomPool<Of<S, 'room'>>> = { hub: this.#hub, open: () => this.#current() }
  readonly #spaces: Scope<Space> = narrow(this.#pools, (pool) => pool.identity.space)
  readonly #localHub = new Hub()

  /** The phrase that recovers this identity. */
  readonly seed: Seed = new Seed(() => this.identity)
  /** The person's name and picture. Every room gets a copy. */
  readonly profile: Profile<IdentityProfile> = new Profile(this.#spaces, IDENTITY_FIELDS, () =>
    this.identity.tell('profile')
  )
  /** The devices of this identity. */
  readonly devices: Devices = new Devices(narrow(this.#pools, (pool) => pool.identity))
  /** The invites that link another device. For those of a room, see `room.invites`. */
  readonly invites: Invites = new Invites(this.#spaces)
  /** This device's own. For settings that all devices share, see `identity.settings`. */
  readonly settings: Settings<null> = new Settings(
    { hub: this.#localHub, open: () => this.ready().then(() => this.local.data()) },
    null
  )
  /** Makes, joins, opens and lists rooms. */
  readonly rooms: Rooms<Of<S, 'room'>> = new Rooms(this.#pools, () => appModel(this.spec, 'room'))
  /** The app's operations on the identity's own data. */
  readonly log: Log
  /** The state is the identity's. `flushed()` waits for every room too. */
  readonly sync: Sync = new Sync(this.#spaces, {
    space: () => this.#pool?.identity.space ?? null,
    others: () => this.spaces().then((all) => all.slice(1))
  })

  /** @internal */
  network: Network | null = null
  /** The directory, as it was given. */
  readonly dir: string
  /** @internal */
  readonly spec: S | undefined
  readonly #model: Model
  readonly #options: IdentityOptions<Of<S, 'identity'>> & { admit?: Admit }
  #store: Corestore | null = null
  #local: Local<Of<S, 'local'>> | null = null
  #identity: Identity<Of<S, 'identity'>> | null = null
  #pool: RoomPool<Of<S, 'room'>> | null = null
  /** A pairing or a recovery that is under way. */
  #joining: Promise<unknown> | null = null
  /** Calls wait while one identity is swapped for another. */
  #swapping = false
  readonly #swapped = new Condition()

  /**
   * Opens the identity in `dir`, or makes one. With no `spec` there are no collections of the
   * app's.
   */
  constructor(dir: string, spec?: S | null, options?: CeroOptions<S>) {
    if (typeof dir !== 'string' || dir === '') throw invalid('dir', 'the path of a directory')
    warnOfUnknown('new Cero()', options, OPTIONS.cero)
    const models = (['identity', 'room', 'local'] as const).map((scope) => appModel(spec, scope))
    const checked = checkIdentityOptions(options as IdentityOptions<Of<S, 'identity'>> | undefined)
    checkApp(checked, models.slice(0, 2))
    checkFunction(options?.admit, 'admit')
    super()
    this.dir = dir
    this.spec = spec ?? undefined
    this.#model = models[0]
    this.#options = checked
    this.log = new Log(this.#spaces, this.#model)
    this.rooms.unheard = (error) => this.report(error)
  }

  /** Another object after `pair` or `recover`. */
  get identity(): Identity<Of<S, 'identity'>> {
    return this.#identity ?? notReady('The identity')
  }

  /** The data that never leaves this device. */
  get local(): Local<Of<S, 'local'>> {
    return this.#local ?? notReady('local')
  }

  /** The person's id, on every device and in every room. It throws before `ready()`. */
  get id(): string {
    return this.identity.id
  }

  /** The same as `id`, in bytes. */
  get publicKey(): Uint8Array {
    return this.identity.publicKey
  }

  /** The id of this device. */
  get deviceId(): string {
    return this.identity.deviceId
  }

  /** A collection that the devices of this identity share. */
  collection<Name extends CollectionName<Of<S, 'identity'>>>(
    name: Name
  ): Collection<Of<S, 'identity'>['collections'][Name]> {
    return new Collection(this.#spaces, this.#model.table(name))
  }

  /** Writes one of the app's operations to the identity's own data. */
  dispatch<Name extends ActionName<Of<S, 'identity'>>>(
    name: Name,
    data: Of<S, 'identity'>['actions'][Name]
  ): Promise<{ id: string }> {
    return dispatch(this.#spaces, this.#model, name, data)
  }

  /** A transaction on the collections of this identity. */
  transaction<Result>(
    fn: (db: TransactionDb<Of<S, 'identity'>>) => Result
  ): Promise<Awaited<Result>> {
    return runTransaction(this.#spaces, this.#model.table, fn)
  }

  /**
   * Becomes a device of the identity that made the invite. If it fails, nothing has changed.
   *
   * @example
   * // The invite is from `cero.invites.create()` on the other device.
   * await cero.pair(invite, { onProgress: ({ stage }) => console.log(stage) })
   */
  async pair(invite: string, options?: ReplaceOptions & { seed?: string }): Promise<void> {
    warnOfUnknown('cero.pair()', options, OPTIONS.pairDevice)
    const { replace, seed } = checkOptions(options)
    const attempt = new Attempt('Pairing', options ?? {}, PAIRING)
    await this.#become(attempt, replace, () => pairing(invite, seed, attempt))
  }

  /**
   * Becomes a device of the phrase's identity, once another device or a mirror has sent its data.
   *
   * @example
   * if (cero.seed.validate(phrase).valid) await cero.recover(phrase)
   */
  async recover(seed: string, options?: ReplaceOptions): Promise<void> {
    warnOfUnknown('cero.recover()', options, OPTIONS.recover)
    const { replace } = checkOptions(options)
    const attempt = new Attempt('Recovery', options ?? {}, RECOVERY)
    const event = (id: string): DeviceEvent[0] => ({ device: { id, key: fromId(id), name: null } })
    const requested = (id: string): void => this.emit('identity:recovery-requested', event(id))
    await this.#become(attempt, replace, () => recovering(seed, attempt, requested))
    this.emit('identity:recovered', event(this.deviceId))
  }

  /** Leaves the network, as before an app goes to the background. Reads and writes go on. */
  async suspend(): Promise<void> {
    await this.ready()
    await this.network?.pause('suspend').catch(rethrow)
  }

  /** Returns to the network after `suspend()`. */
  async resume(): Promise<void> {
    await this.ready()
    await this.network?.resume('suspend').catch(rethrow)
  }

  /** @internal The identity's space, and then that of every room that should be open. */
  async spaces(): Promise<Space[]> {
    const pool = await this.#current()
    await pool.openAll()
    return [pool.identity.space, ...pool.open.map((room) => room.space)]
  }

  /** @internal Whether a room is about to follow its parent, or to be joined as a child. */
  get hasTeamWork(): boolean {
    return this.rooms.teams.isBusy
  }

  /** @internal */
  override listened(name: keyof CeroEvents): void {
    if (name === 'rejected') this.#identity?.listened(name)
  }

  /** @internal */
  protected async setUp(): Promise<void> {
    const store = (this.#store = await openDirectory(this.dir))
    const local = (this.#local = new Local(null, this.spec?.local as ScopeSpec<Of<S, 'local'>>, {
      store
    }))
    local.unheard = (error) => this.report(error)
    local.hub.watch(null, (topics) => this.#localHub.notify(topics))
    await local.ready()
    const db = await Database.of(store)
    // A wrong key is refused before the network starts.
    await db.unlock(this.#options.storageKey ?? null)
    this.network = Network.acquire(db, this.#options)
    const identity = this.#makeIdentity()
    this.#options.seed = undefined
    await identity.ready()
    await this.#adopt(identity)
  }

  /** @internal */
  protected async tearDown(): Promise<void> {
    this.#hub.end()
    this.#localHub.end()
    // Its failure goes to the caller of `pair` or `recover`.
    await this.#joining?.catch(noop)
    const errors: unknown[] = []
    await this.rooms.stop(this.#pool).catch((error) => errors.push(error))
    for (const part of [this.#identity, this.#local])
      await part?.close().catch((error) => errors.push(error))
    await this.network?.release().catch((error) => errors.push(error))
    // Nothing is lost if this fails, as on a full disk.
    if (this.#store) await shortenLog(this.#store).catch(noop)
    await this.#store?.close()
    if (errors.length > 0) throw errors[0]
  }

  async #current(): Promise<RoomPool<Of<S, 'room'>>> {
    await this.ready()
    while (this.#swapping) await this.#swapped.next(this.life)
    return this.#pool as RoomPool<Of<S, 'room'>>
  }

  #makeIdentity(): Identity<Of<S, 'identity'>> {
    const spec = this.spec?.identity as ScopeSpec<Of<S, 'identity'>>
    const identity = new Identity(this.#store as Corestore, spec, {
      ...onlyKnown(this.#options, OPTIONS.identity),
      local: this.local
    })
    identity.unheard = (error) => this.report(error)
    return identity
  }

  async #adopt(identity: Identity<Of<S, 'identity'>>, known?: Set<string>): Promise<void> {
    const { admit, handlers, migrations, version, swarm } = this.#options
    const options = {
      admit,
      handlers: handlers as Handlers<Of<S, 'room'>>,
      migrations,
      version,
      swarm,
      local: this.local
    }
    const spec = this.spec?.room as ScopeSpec<Of<S, 'room'>>
    this.#identity = identity
    identity.heard = () => this.listenerCount('rejected') > 0
    identity.space.on('rejected', (rejection) => this.emit('rejected', rejection))
    identity.space.on('reinstated', (write) => this.emit('reinstated', write))
    identity.space.on('update', () => this.emit('identity:updated'))
    identity.space.on('removed', () => this.emit('identity:removed'))
    identity.hub.watch(null, (topics) => this.#hub.notify(topics))
    identity.listened('rejected')
    const failed = (error: unknown): void => {
      if (!this.life.aborted) this.report(error)
    }
    this.#pool = new RoomPool(identity, {
      make: (which) => {
        const room = new Room(this.#store as Corestore, spec, identity, { ...options, ...which })
        room.managed = true
        room.teams = this.rooms.teams
        room.unheard = (error) => this.report(error)
        return room
      },
      added: (roomId) => this.emit('rooms:added', { roomId }),
      removed: (roomId) => {
        this.local.delete('@local/rooms', { key: fromId(roomId) }).catch(failed)
        this.emit('rooms:removed', { roomId })
      },
      updated: (roomId) => {
        if (this.rooms.isActive(roomId)) return
        this.rooms.emit('update', { roomId })
        this.emit('rooms:updated', { roomId })
      },
      failed
    })
    await this.rooms.start(this.#pool, known, failed)
  }

  async #become(
    attempt: Attempt,
    replace: boolean | undefined,
    how: () => Promise<IdentityJoin>
  ): Promise<void> {
    const work = async (): Promise<void> => {
      await this.#switch(await how(), replace)
      const pool = await this.#current()
      await pool.openAll()
      await Promise.all(pool.open.map((room) => pool.arrival(room, attempt)))
    }
    await attempt.follow(this.life).run(async () => {
      await this.ready()
      if (this.#joining) throw CeroError.ALREADY_PAIRED('Another pairing or recovery is under way')
      await (this.#joining = work()).catch(rethrow).finally(() => (this.#joining = null))
    })
  }

  async #switch(joining: IdentityJoin, replace: boolean | undefined): Promise<void> {
    const old = this.identity
    checkReplace(old, joining, replace)
    const same = isSame(old, joining)
    if (same && joining.how === 'recover') return recoverInPlace(old, joining)
    try {
      await (same ? this.#comeBack(joining) : this.#replace(joining, replace))
    } finally {
      this.#swapping = false
      this.#swapped.fire()
    }
  }

  async #replace(joining: IdentityJoin, replace: boolean | undefined): Promise<void> {
    const [old, next] = [this.identity, this.#makeIdentity()]
    let erase!: () => Promise<void>
    await joinAs(next, joining, false, async () => {
      // A write either ends before the check, or waits for the next identity.
      this.#swapping = true
      erase = await eraser(old)
      await old.space.writesDone()
      checkReplace(old, joining, replace)
    })
    await this.#vacate()
    await erase().catch((error) => this.report(error))
    await this.#moveIn(next)
  }

  /** A removed device returns under a new key. Its old self stays readable until a host says yes. */
  async #comeBack(joining: IdentityJoin): Promise<void> {
    const next = this.#makeIdentity()
    next.beforeOpen = () => this.#vacate()
    await joinAs(next, joining, true).catch(async (error) => {
      if (this.#swapping) await this.#moveIn(this.#makeIdentity())
      throw error
    })
    await this.#moveIn(next)
  }

  async #vacate(): Promise<void> {
    this.#swapping = true
    await this.rooms.stop(this.#pool)
    await this.identity.close()
  }

  async #moveIn(next: Identity<Of<S, 'identity'>>): Promise<void> {
    await next.ready()
    await this.#adopt(next, this.#pool?.listed)
    this.#hub.notify(null)
    this.emit('identity:updated')
  }
}
