import { discoveryKeyOf } from '../adapters/corestore.js'
import type { Connection } from '../adapters/transport/hyperswarm.js'
import type { Hub, Topics } from '../async/hub.js'
import { closedError, Resource } from '../async/resource.js'
import { Deadline, noop, Condition, type Signal } from '../async/wait.js'
import { EMPTY, fromId, toId } from '../base/bytes.js'
import { CeroError, rethrow } from '../base/errors.js'
import { checkLimit } from '../base/limits.js'
import type { Constants } from '../membership/entry.js'
import type { Role } from '../membership/roles.js'
import type { Draft } from '../membership/signatures.js'
import type { OpOf } from '../membership/steps.js'
import type { UploadSource } from '../mirror/uploads.js'
import { Network } from '../network/network.js'
import type { Database } from '../store/database.js'
import type { Keyspace } from '../store/keyspace.js'
import type { Written } from '../store/operation.js'
import type { Tables } from '../store/tables.js'
import { Access } from './access.js'
import { caughtUpTest, hasMembers } from './joining/arrival.js'
import { JoinHost } from './joining/join-host.js'
import { CLOSE_VOLUME, openBatch, openSnapshotPage } from './log/blocks.js'
import { finishPurges } from './log/space-cores.js'
import { WriterRecord } from './log/writer-record.js'
import { Follower, type LedgerNews } from './projection/follower.js'
import { JournalReader } from './projection/journal-reader.js'
import { outboxFull } from './projection/outbox.js'
import { Projection } from './projection/projection.js'
import { Compactor, type CompactOptions } from './snapshot/compactor.js'
import { Eraser } from './snapshot/eraser.js'
import type { Space, SpaceEvents, SpaceOptions } from './space.js'
import { extensionOf } from './stored-space.js'
import { Replication } from './sync/replication.js'
import type { SyncPeer, SyncStatus } from './sync/sync-status.js'
import { SpaceHistory } from './volumes/space-history.js'
import { Appender } from './writing/appender.js'
import { withCuts } from './writing/cuts.js'
import { OutboxSender } from './writing/outbox-sender.js'
import { Rejections } from './writing/rejections.js'
import { WriteBatcher } from './writing/write-batcher.js'

const SYNC = new Set(['sync'])
const ROSTER = new Set(['roster'])

/** Puts the parts of a space together, and passes news between them. */
export class SpaceEngine extends Resource<SpaceEvents> implements Space {
  readonly constants: Constants
  readonly options: SpaceOptions
  readonly keys: Keyspace
  network: Network | null = null
  log!: SpaceHistory
  access!: Access
  appender!: Appender
  sender!: OutboxSender
  projection!: Projection
  replication!: Replication
  rejections!: Rejections
  journal!: JournalReader

  readonly #changes = new Condition()
  readonly #failed = (error: unknown): void => {
    if (this.life.aborted) return
    this.report(error)
    this.#notify()
  }
  readonly #writes = new WriteBatcher({
    projection: () => this.projection,
    role: () => this.#roleNow(),
    vacancy: () => this.#vacancy()
  })
  readonly #undo: (() => unknown)[] = []
  #follower!: Follower
  #eraser!: Eraser
  /** `starting` until the parts are there. Then what the app was last told of this device. */
  #state: 'starting' | 'in' | 'out' = 'starting'

  constructor(options: SpaceOptions) {
    super()
    const { kind, key, outerKey } = options
    this.options = options
    this.constants = { kind, key, outerKey, discoveryKey: discoveryKeyOf(key) }
    this.keys = options.db.keyspace('space', this.constants.discoveryKey)
  }

  get isUnlocked(): boolean {
    return this.#follower.isUnlocked
  }

  /** Whether this device has nothing left to do on its own. */
  get isIdle(): boolean {
    const busy =
      !this.#follower.isIdle ||
      this.rejections.busy ||
      this.appender.hasWork ||
      this.log.closer.hasWork ||
      this.log.inbox.isDeciding ||
      this.#eraser.isBusy
    return !busy && (this.projection.outbox.count === 0 || !this.access.able)
  }

  get hub(): Hub {
    return this.options.hub
  }

  get db(): Database {
    return this.options.db
  }

  get isEmpty(): boolean {
    return this.log.length + this.projection.outbox.count === 0
  }

  get hasVolumes(): boolean {
    return this.log.volumes.firstEnd !== null
  }

  get needsMending(): boolean {
    return this.appender.hasWork
  }

  get networking(): Space['networking'] {
    if (!this.network) return 'off'
    return this.network.paused ? 'paused' : 'on'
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

  writesDone(): Promise<void> {
    return this.projection.idle()
  }

  drain(): Promise<void> {
    return this.sender.drain()
  }

  tellRejections(): void {
    this.rejections.check()
  }

  async control(build: () => Draft[] | Promise<Draft[]>): Promise<void> {
    await this.seated()
    await this.controlUnseated(build)
  }

  controlUnseated(build: () => Draft[] | Promise<Draft[]>): Promise<void> {
    return this.appender.control(build).catch((error) => rethrow(this.life.reason ?? error))
  }

  removalOf(member: string): Promise<OpOf<'remove'>> {
    return withCuts(this.log.ledger, this.keys, {
      type: 'remove',
      member: fromId(member),
      cuts: []
    })
  }

  rotate(): Promise<void> {
    return this.control(() => [this.appender.rotation()])
  }

  async compact(options: CompactOptions): Promise<void> {
    const { log, access, projection } = this
    const compactor = new Compactor({
      log,
      access,
      projection,
      version: this.options.rules.version,
      condenser: this.options.content?.condenser,
      isConnected: (writer) => this.replication.isConnected(writer),
      mark: async () => {
        await this.drain()
        await this.#markClosing()
        await this.refresh()
        await projection.catchUp()
      },
      within: (ms, condition, signal) => this.within(ms, condition, signal)
    })
    const deadline = new Deadline('Compacting', { ...options, timeout: options.timeout ?? 0 })
    const work = async (signal: Signal): Promise<void> => {
      await this.seated(signal)
      await this.until(() => this.isUnlocked, signal)
      await compactor.run(options, signal)
      await this.#eraser.finish()
      if (this.life.aborted) throw closedError()
    }
    await deadline
      .follow(this.life)
      .run(work)
      .catch((error) => rethrow(this.life.reason ?? error))
  }

  async seated(signal?: Signal): Promise<void> {
    const done = (): boolean => this.access.able || !this.access.role
    if (!done()) {
      await new Deadline("Waiting for this device's seat", { signal }).run((end) =>
        this.until(done, end)
      )
    }
    if (this.life.aborted) throw closedError()
    this.#roleNow()
  }

  mend(): Promise<void> {
    return this.appender.turn(async () => {})
  }

  participantChanged(): void {
    this.#follower.update('keys')
  }

  /** Resolves when the ledger and the keyring reflect all the news so far. */
  refresh(): Promise<void> {
    return this.#follower.refresh()
  }

  status(): SyncStatus {
    return this.replication.status()
  }

  peers(): Map<Connection, SyncPeer> {
    return this.replication.peers()
  }

  demand(): () => void {
    return this.replication.demand()
  }

  setActive(active: boolean): void {
    if (this.replication.topic) this.replication.topic.active = active
  }

  mirrorFiles(source: UploadSource): void {
    this.replication.mirroring?.uploads.follow(source)
  }

  async findMembers(signal: Signal, met: () => void): Promise<void> {
    const { replication } = this
    replication.topic?.hurry()
    await this.until(() => this.status().peers + replication.reports.length > 0, signal)
    met()
    await this.until(() => hasMembers(this), signal)
  }

  caughtUp(signal: Signal): Promise<void> {
    return this.until(caughtUpTest(this), signal)
  }

  async flushed(signal: Signal): Promise<void> {
    const last = this.projection.outbox.groups.at(-1)
    await this.until(() => !last || !this.projection.outbox.groups.includes(last), signal)
    const wait = new Deadline('Flushing', { timeout: 0 }).follow(signal).follow(this.life)
    await wait.run((end) => this.replication.flushed(end))
  }

  async until(condition: () => boolean, signal: Signal): Promise<void> {
    await this.#changes.until(() => this.life.aborted || condition(), signal)
    if (this.life.aborted) throw closedError()
  }

  async within(ms: number, condition: () => boolean, signal: Signal): Promise<boolean> {
    for (const end = Date.now() + ms; !this.life.aborted && !condition();) {
      if (Date.now() >= end) return false
      await this.#changes.next(signal, end - Date.now())
    }
    if (this.life.aborted) throw closedError()
    return true
  }

  extension(name: string): Keyspace {
    return extensionOf(this.keys, name)
  }

  protected async setUp(): Promise<void> {
    const { db, vault, participant, rules, founder, listening } = this.options
    const space = this.constants
    const failed = this.#failed
    const recovered = (): void => this.#notify()
    this.#undo.push(db.lock(space.kind, space.discoveryKey))
    await finishPurges(db)
    const wanted = { ...space, member: participant.member, writer: founder }
    const stored = new WriterRecord(db, vault, space.discoveryKey)
    const record = await stored.claim(wanted, participant.device.publicKey)

    const network = (this.network = Network.acquire(db, this.options.network))
    this.#undo.push(() => network?.release())
    const log = (this.log = new SpaceHistory({
      db,
      keys: this.extension('volumes'),
      isConnected: (writer) => this.replication.isConnected(writer),
      isReceiving: () => this.status().state === 'receiving',
      refresh: () => this.refresh(),
      markClosing: () => this.#markClosing(),
      changed: () => this.#notify(),
      space,
      record,
      wakeup: network?.wakeup,
      // Until there is a follower, its first run is still to come.
      updated: () => this.#follower?.update('ledger'),
      grew: () => this.#follower?.batchesCame(),
      failed
    }))
    this.#undo.push(() => log.close())
    await log.open()

    const access = (this.access = new Access(log.ledger, participant, log.writer))
    const appender = (this.appender = new Appender(log, access, {
      failed,
      recovered,
      refresh: () => this.refresh(),
      complete: async (draft) =>
        draft.type === 'rekey' ? withCuts(log.ledger, this.keys, draft) : draft
    }))
    const projection = (this.projection = new Projection(this.keys, {
      rules,
      me: access.me,
      log,
      role: () => access.role,
      isClosing: () => this.life.aborted && this.projection.isStale,
      unseal: (block) => {
        if (this.options.sealed) return null
        const key = access.keyring.keys.get(toId(block.epoch))
        return key && openBatch(block, key, space.discoveryKey)
      },
      condenser: this.options.content?.condenser,
      openerOf: ({ epoch }) => {
        const key = !this.options.sealed && access.keyring.keys.get(epoch)
        return key ? (page) => openSnapshotPage(page, key, space.discoveryKey) : null
      },
      changed: (topics, news) => this.#projected(topics, news)
    }))
    this.journal = new JournalReader(projection.outbox, rules, access.me)
    this.sender = new OutboxSender(log, access, appender, projection.outbox, { failed, recovered })
    this.rejections = new Rejections(projection, access, {
      rules,
      listening,
      failed,
      recovered,
      isOut: () => this.#isOut(),
      isUnsettled: () => log.confirmed < log.length && this.status().peers > 0,
      rejected: (rejection) => this.emit('rejected', rejection)
    })
    await projection.open()
    const { content } = this.options
    const eraser = (this.#eraser = new Eraser({
      db,
      keys: this.extension('volumes'),
      log,
      forget: async () => {
        await this.refresh()
        await projection.restore()
        await content?.forget(this)
      },
      isInUse: async ({ key }) =>
        (await content?.usesCore(this, key)) || !!this.replication.mirroring?.readsCarrier(key),
      changed: () => this.#notify(),
      failed
    }))
    await eraser.open()
    this.replication = await Replication.open({
      db,
      network,
      mirrors: this.options.network.mirrors,
      notes: this.extension('sync'),
      log,
      projection,
      access,
      refresh: () => this.refresh(),
      isFailing: () => this.#isFailing(),
      isReplaying: () => !this.isUnlocked || eraser.isBusy,
      erased: () => eraser.again(),
      changed: () => this.#notify(),
      failed
    })
    this.#undo.push(() => this.replication.close())

    this.#follower = new Follower(log, access, projection, {
      failed,
      recovered,
      ledgerRead: (news) => this.#ledgerRead(news),
      rowsCaughtUp: () => {
        this.sender.start()
        this.#notify()
      }
    })
    await this.refresh()
    await this.replication.start()
    log.resume()
    appender.start()
    this.#state = access.removed ? 'out' : 'in'
    this.#notify()
    const admission = new JoinHost(access, appender, () => this.hasVolumes, failed)
    if (network)
      this.#undo.push(network.pairing.host(space.discoveryKey, (bytes) => admission.answer(bytes)))
    this.rejections.check()
  }

  protected async tearDown(): Promise<void> {
    this.#changes.fire()
    await this.#writes.idle()
    // What is still in the outbox is safe there, but peers and mirrors may as well have it.
    if (this.opened && !this.log.failure) await this.sender.drain().catch(noop)
    const parts = [
      this.log?.closer,
      this.#eraser,
      this.rejections,
      this.sender,
      this.appender,
      this.#follower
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
    const { role, removed } = this.access
    if (role) return role
    const message = removed ? 'This device was removed' : 'This identity is not a member'
    throw CeroError.PERMISSION_DENIED(message, { reason: removed ? 'removed' : 'not-member' })
  }

  async #vacancy(): Promise<void> {
    const { outbox } = this.projection
    const draining = (): boolean => this.access.able && !this.log.failure
    await this.until(() => !outbox.isFull || !draining(), this.life)
    if (outbox.isFull) throw this.log.failure ?? outboxFull()
  }

  #markClosing(): Promise<void> {
    const op = {
      name: CLOSE_VOLUME,
      version: this.options.rules.version,
      time: Date.now(),
      data: EMPTY
    }
    return this.sender.sendAlone(op)
  }

  #isFailing(): boolean {
    const parts = [
      this.log,
      this.#eraser,
      this.#follower,
      this.sender,
      this.appender,
      this.rejections
    ]
    return parts.some((part) => part.isFailing)
  }

  #ledgerRead({ entries, keys, confirmed }: LedgerNews): void {
    if (keys || confirmed) this.appender.check()
    if (keys) this.options.hub.notify(ROSTER)
    if (entries && this.opened) this.emit('update', entries.foreign)
    this.appender.confirm()
    this.#notify()
  }

  #projected(topics: Topics, news: { foreign: boolean; failures: boolean }): void {
    this.sender.request()
    this.options.hub.notify(topics)
    if (topics?.size !== 0) this.emit('update', news.foreign)
    if (news.failures) this.rejections.check()
    this.#notify()
  }

  /** A device that is catching up may be passing an old removal that a later invite made good. */
  #isOut(): boolean {
    const { removed, writer, ledger, participant } = this.access
    if (!removed) return false
    return (
      participant.retired() ||
      ledger.facts.writers.has(writer) ||
      this.status().state !== 'receiving'
    )
  }

  /** Tells the peers, the app and whoever waits here that something may have changed. */
  #notify(): void {
    if (this.#state === 'starting' || this.life.aborted) return
    this.replication.announce()
    this.log.closer.check()
    this.#eraser.check()
    if (this.#state === 'in' && this.opened && this.#isOut()) {
      this.#state = 'out'
      this.emit('removed')
      this.rejections.check()
    } else if (!this.access.removed) {
      this.#state = 'in'
    }
    this.options.hub.notify(SYNC)
    this.#changes.fire()
  }
}
