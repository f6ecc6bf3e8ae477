import { toId } from '../base/bytes.js'
import { CeroError, rethrow } from '../base/errors.js'
import { Hub, type Topics } from '../base/hub.js'
import { checkLimit } from '../base/limits.js'
import { Job } from '../base/queue.js'
import { closedError, Resource, type ResourceEvents } from '../base/resource.js'
import { Deadline, noop, Pulse, type Signal } from '../base/wait.js'
import type { Constants } from '../control/entry.js'
import type { Role } from '../control/roles.js'
import type { Draft } from '../control/signatures.js'
import { Network, type NetworkOptions } from '../network/network.js'
import type { Database } from '../store/database.js'
import type { Keyspace } from '../store/keyspace.js'
import type { Data, Rules, Written } from '../store/operation.js'
import type { Tables } from '../store/tables.js'
import type { Vault } from '../store/vault.js'
import { discoveryKeyOf } from '../vendor/corestore.js'
import { Admission } from './admission.js'
import { finishPurges } from './cores.js'
import { Courier } from './courier.js'
import { Feed } from './feed.js'
import { Keeper } from './keeper.js'
import { KEY } from './layout.js'
import { Log, Reordered } from './log.js'
import { outboxFull } from './outbox.js'
import type { Persona } from './persona.js'
import { Projection } from './projection.js'
import { openBatch } from './records.js'
import { Rejections, type Rejection } from './rejections.js'
import { withCuts } from './removal.js'
import { Replication, type SyncStatus } from './replication.js'
import { Standing } from './standing.js'
import { WriterRecord } from './writer.js'
import { Writes } from './writes.js'

export interface SpaceOptions {
  kind: Constants['kind']
  key: Uint8Array
  outerKey: Uint8Array
  /** The seed of the first writer, for the device that makes the space. */
  founder?: Uint8Array
  db: Database
  vault: Vault
  network: NetworkOptions
  rules: Rules
  persona: Persona
  /** Told of every change: tables by name, and `roster`, `log` and `sync`. */
  hub: Hub
  /** Whether the app listens for rejections. They are kept until it does. */
  listening(): boolean
}

export interface SpaceEvents extends ResourceEvents {
  /** `foreign` is true if another device caused it. */
  update: [foreign: boolean]
  removed: []
  rejected: [rejection: Rejection]
}

const SYNC = new Set(['sync'])
const ROSTER = new Set(['roster'])

/** One replicated, encrypted log and the rows that follow from it. Identity and Room are both one. */
export class Space extends Resource<SpaceEvents> implements Data {
  readonly constants: Constants
  readonly options: SpaceOptions
  readonly keys: Keyspace
  network: Network | null = null
  log!: Log
  standing!: Standing
  keeper!: Keeper
  courier!: Courier
  projection!: Projection
  replication!: Replication
  rejections!: Rejections
  feed!: Feed

  readonly #pulse = new Pulse()
  readonly #failed = (error: unknown): void => void (this.life.aborted || this.report(error))
  readonly #reading = new Job(() => this.#readLedger(), this.#failed)
  readonly #following = new Job(() => this.#follow(), this.#failed)
  readonly #writes = new Writes({
    projection: () => this.projection,
    role: () => this.#roleNow(),
    vacancy: () => this.#vacancy()
  })
  readonly #undo: (() => unknown)[] = []
  /** Autobase has news that the ledger, or the projection, has yet to take in. */
  #unread = true
  #unfollowed = true
  #keysChanged = true
  #unlocked = 0
  #started = false
  #wasOut = false

  constructor(options: SpaceOptions) {
    super()
    const { kind, key, outerKey } = options
    this.options = options
    this.constants = { kind, key, outerKey, discoveryKey: discoveryKeyOf(key) }
    this.keys = options.db.keyspace('space', this.constants.discoveryKey)
  }

  /** Whether the rows have been given every key that this device holds. */
  get isUnlocked(): boolean {
    return this.#unlocked === this.standing.keyring.keys.size && !this.projection.isStale
  }

  /** Whether this device has nothing left to do on its own. */
  get isIdle(): boolean {
    // The log grows a moment before Autobase says so.
    const { size } = this.standing.keyring.keys
    if (size > 0 && this.projection.position.length < this.log.length) return false
    const busy = this.#unread || this.#unfollowed || this.rejections.busy || this.keeper.hasWork
    return !busy && (this.projection.outbox.count === 0 || !this.standing.able)
  }

  read<T>(task: (tables: Tables) => Promise<T>): Promise<T> {
    if (this.life.aborted) return Promise.reject(closedError())
    return this.projection.read(task).catch(rethrow)
  }

  write(name: string, data: Uint8Array): Promise<Written> {
    if (this.life.aborted) return Promise.reject(closedError())
    checkLimit('operation', data.length, name)
    return this.#writes.add({ name, data, version: this.options.rules.version, time: Date.now() })
  }

  /** Appends a change of membership, once this device has its seat. `build` may throw. */
  async control(build: () => Draft[] | Promise<Draft[]>): Promise<void> {
    await this.seated()
    await this.keeper.control(build).catch((error) => rethrow(this.life.reason ?? error))
  }

  /** Waits, if it must, until this device can append. Throws if it has no place here. */
  async seated(signal?: Signal): Promise<void> {
    const done = (): boolean => this.standing.able || !this.standing.role
    if (!done()) {
      await new Deadline("Waiting for this device's seat", { signal }).run((end) =>
        this.until(done, end)
      )
    }
    if (this.life.aborted) throw closedError()
    this.#roleNow()
  }

  /** Does now what this device has to do before it can seal. */
  mend(): Promise<void> {
    return this.keeper.turn(async () => {})
  }

  /** To be called when the persona has news, such as keys. */
  poke(): void {
    this.#keysChanged = true
    this.#updated()
  }

  /** Resolves when the ledger and the keyring reflect all that Autobase and the persona know. */
  async refresh(): Promise<void> {
    if (this.#unread) await this.#reading.run()
    else await this.#reading.idle()
  }

  status(): SyncStatus {
    return this.replication.status()
  }

  /** Resolves once someone else holds all that this device has written so far. */
  async flushed(signal: Signal): Promise<void> {
    const last = this.projection.outbox.groups.at(-1)
    await this.until(() => !last || !this.projection.outbox.groups.includes(last), signal)
    const wait = new Deadline('Flushing', { timeout: 0 }).follow(signal).follow(this.life)
    await wait.run((end) => this.replication.flushed(end))
  }

  async until(condition: () => boolean, signal: Signal): Promise<void> {
    await this.#pulse.until(() => this.life.aborted || condition(), signal)
    if (this.life.aborted) throw closedError()
  }

  /** Like `until`, but gives false after `ms`. */
  async within(ms: number, condition: () => boolean, signal: Signal): Promise<boolean> {
    for (const end = Date.now() + ms; !this.life.aborted && !condition();) {
      if (Date.now() >= end) return false
      await this.#pulse.next(signal, end - Date.now())
    }
    if (this.life.aborted) throw closedError()
    return true
  }

  /** Keys that only this device has, which outlast a rebuild and go with a purge. */
  extension(name: string): Keyspace {
    return this.keys.sub(KEY.extension(name))
  }

  protected async setUp(): Promise<void> {
    const { db, vault, persona, rules, founder, listening } = this.options
    const space = this.constants
    const failed = this.#failed
    this.#undo.push(db.lock(space.kind, space.discoveryKey))
    await finishPurges(db)
    const wanted = { ...space, member: persona.member, writer: founder }
    const stored = new WriterRecord(db, vault, space.discoveryKey)
    const record = await stored.claim(wanted, persona.device.publicKey)

    const network = (this.network = Network.acquire(db, this.options.network))
    this.#undo.push(() => network?.release())
    const log = (this.log = new Log({
      db,
      space,
      record,
      wakeup: network?.wakeup,
      updated: () => this.#updated(),
      grew: () => this.#unfollowed || this.#following.request(),
      failed: (error) => {
        failed(error)
        this.#pulse.fire()
      }
    }))
    this.#undo.push(() => log.close())
    await log.open()

    const standing = (this.standing = new Standing(log.ledger, persona, log.writer))
    const keeper = (this.keeper = new Keeper(log, standing, {
      failed,
      refresh: () => this.refresh(),
      complete: async (draft) => (draft.type === 'rekey' ? withCuts(this, draft) : draft)
    }))
    const projection = (this.projection = new Projection(this.keys, {
      rules,
      me: standing.me,
      log: () => log,
      role: () => standing.role,
      isClosing: () => this.life.aborted && this.projection.isStale,
      unseal(block) {
        const key = standing.keyring.keys.get(toId(block.epoch))
        return key && openBatch(block, key, space.discoveryKey)
      },
      changed: (topics, news) => this.#projected(topics, news)
    }))
    this.feed = new Feed(projection.outbox, rules, standing.me)
    this.courier = new Courier(log, standing, keeper, projection.outbox, failed)
    this.rejections = new Rejections(projection, standing, {
      rules,
      listening,
      failed,
      isOut: () => this.#isOut(),
      isUnsettled: () => log.confirmed < log.length && this.status().peers > 0,
      rejected: (rejection) => this.emit('rejected', rejection)
    })
    await projection.open()
    this.replication = await Replication.open({
      db,
      network,
      mirrors: this.options.network.mirrors,
      notes: this.extension('sync'),
      log,
      projection,
      standing,
      refresh: () => this.refresh(),
      changed: () => this.#stirred()
    })
    this.#undo.push(() => this.replication.close())

    this.#started = true
    await this.refresh()
    this.#wasOut = standing.removed
    const admission = new Admission(standing, keeper, failed)
    if (network)
      this.#undo.push(network.pairing.host(space.discoveryKey, (bytes) => admission.answer(bytes)))
    this.rejections.check()
  }

  protected async tearDown(): Promise<void> {
    this.#pulse.fire()
    await this.#writes.idle()
    // What is still in the outbox is safe there, but peers and mirrors may as well have it.
    if (this.opened && !this.log.base.closing) await this.courier.drain().catch(noop)
    const parts = [
      this.log?.restarting,
      this.rejections,
      this.courier,
      this.keeper,
      this.#reading,
      this.#following
    ]
    for (const part of parts) await part?.stop()
    await this.projection?.idle()
    const errors: unknown[] = []
    for (const undo of this.#undo.splice(0).toReversed()) {
      await Promise.resolve()
        .then(undo)
        .catch((error) => errors.push(error))
    }
    if (errors.length > 0) throw errors[0]
  }

  #roleNow(): Role {
    const { role, removed } = this.standing
    if (role) return role
    const message = removed ? 'This device was removed' : 'This identity is not a member'
    throw CeroError.PERMISSION_DENIED(message, { reason: removed ? 'removed' : 'not-member' })
  }

  async #vacancy(): Promise<void> {
    const { outbox } = this.projection
    const draining = (): boolean => this.standing.able && !this.log.base.closing
    await this.until(() => !outbox.isFull || !draining(), this.life)
    if (outbox.isFull) throw this.log.base.getLastError() ?? outboxFull()
  }

  #updated(): void {
    this.#unread = this.#unfollowed = true
    if (this.#started) this.#reading.request()
  }

  async #readLedger(): Promise<void> {
    const { log, standing } = this
    const before = log.ledger.entries.length
    const { confirmed } = log.ledger
    this.#unread = false
    const changed = await log.refresh().catch((error) => {
      if (error instanceof Reordered) return false
      throw error
    })
    this.replication.announce()
    if (changed || this.#keysChanged) {
      this.#keysChanged = false
      standing.keyring.update(standing.persona.openers(log.ledger))
      this.keeper.check()
      this.options.hub.notify(ROSTER)
    } else if (log.ledger.confirmed !== confirmed) this.keeper.check()
    if (changed && this.opened) {
      this.emit(
        'update',
        log.ledger.entries.slice(before).some((e) => e.writer !== standing.writer)
      )
    }
    this.keeper.confirm()
    this.#following.request()
    this.#stirred()
  }

  async #follow(): Promise<void> {
    const { keys } = this.standing.keyring
    // With no key at all, every entry would have to be gone through again.
    if (keys.size > 0) {
      const { size } = keys
      if (size !== this.#unlocked) await this.projection.unlock(keys)
      await this.projection.catchUp()
      this.#unlocked = size
    }
    this.#unfollowed = this.#unread
    this.courier.start()
    this.#stirred()
  }

  #projected(topics: Topics, news: { foreign: boolean; failures: boolean }): void {
    this.courier.request()
    this.options.hub.notify(topics)
    if (topics?.size !== 0) this.emit('update', news.foreign)
    if (news.failures) this.rejections.check()
    this.#stirred()
  }

  /** A device that is catching up may be passing an old removal that a later invite made good. */
  #isOut(): boolean {
    const { removed, writer, ledger, persona } = this.standing
    if (!removed) return false
    return (
      persona.retired() || ledger.facts.writers.has(writer) || this.status().state !== 'receiving'
    )
  }

  #stirred(): void {
    if (!this.#started || this.life.aborted) return
    this.replication.announce()
    const out = this.#isOut()
    if (this.opened && out && !this.#wasOut) {
      this.emit('removed')
      this.rejections.check()
    }
    if (this.opened && (out || !this.standing.removed)) this.#wasOut = out
    this.options.hub.notify(SYNC)
    this.#pulse.fire()
  }
}
