import { discoveryKeyOf } from '../adapters/corestore.js'
import type { Topics } from '../async/hub.js'
import { closedError, Resource } from '../async/resource.js'
import { noop, Condition, type Signal } from '../async/wait.js'
import { EMPTY, equals, fromId, toId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { Constants } from '../membership/entry.js'
import type { Role } from '../membership/roles.js'
import type { OpOf } from '../membership/steps.js'
import { mirrorsOf } from '../mirror/mirror-keys.js'
import { Network } from '../network/network.js'
import type { Keyspace } from '../store/keyspace.js'
import { Access } from './access.js'
import { JoinHost } from './joining/join-host.js'
import { StandInExpiry } from './joining/stand-in-expiry.js'
import { CLOSE_VOLUME, openBatch, openSnapshotPage, type SealedBatch } from './log/blocks.js'
import { finishPurges } from './log/space-cores.js'
import { WriterRecord } from './log/writer-record.js'
import { OnlineDevices, PRESENCE_TOPIC } from './presence/online-devices.js'
import { Follower, type LedgerNews } from './projection/follower.js'
import { JournalReader } from './projection/journal-reader.js'
import { outboxFull } from './projection/outbox.js'
import { Projection, type RowNews } from './projection/projection.js'
import { IN_DOUBT } from './projection/undelivered.js'
import { Eraser } from './snapshot/eraser.js'
import type { SpaceEvents, SpaceOptions } from './space.js'
import { extensionOf } from './stored-space.js'
import { PreviewExchange } from './sync/preview-exchange.js'
import { Replication } from './sync/replication.js'
import type { SyncStatus } from './sync/sync-status.js'
import { SpaceHistory } from './volumes/space-history.js'
import { Appender } from './writing/appender.js'
import { withCuts } from './writing/cuts.js'
import { OutboxSender } from './writing/outbox-sender.js'
import { Rejections } from './writing/rejections.js'
import { WriteBatcher } from './writing/write-batcher.js'

const SYNC = new Set(['sync'])
const PRESENCE = new Set([PRESENCE_TOPIC])
const ROSTER = new Set(['roster'])
/** How long `readInStep` waits for the rows, in milliseconds. */
const IN_STEP = 1000

/** Puts the parts of a space together, and passes news between them. */
export abstract class SpaceParts extends Resource<SpaceEvents> {
  readonly constants: Constants
  readonly options: SpaceOptions
  readonly keys: Keyspace
  readonly mirrors: Uint8Array[]
  network: Network | null = null
  log!: SpaceHistory
  access!: Access
  appender!: Appender
  sender!: OutboxSender
  projection!: Projection
  replication!: Replication
  rejections!: Rejections
  journal!: JournalReader
  online!: OnlineDevices
  previews!: PreviewExchange

  readonly #changes = new Condition()
  readonly #failed = (error: unknown): void => {
    if (this.life.aborted) return
    this.report(error)
    this.#notify()
  }
  protected readonly writes = new WriteBatcher({
    projection: () => this.projection,
    role: () => this.roleNow(),
    vacancy: () => this.#vacancy()
  })
  readonly #undo: (() => unknown)[] = []
  protected follower!: Follower
  protected eraser!: Eraser
  #expiry: StandInExpiry | null = null
  /** `starting` until the parts are there. Then what the app was last told of this device. */
  #state: 'starting' | 'in' | 'out' = 'starting'
  /** False again while it catches up, when its outbox is kept. */
  #isSurelyOut = false
  /** Whether this device is out, with a snapshot that the members refuse. */
  #isRefused = false

  constructor(options: SpaceOptions) {
    super()
    const { kind, key, outerKey } = options
    this.options = options
    this.constants = { kind, key, outerKey, discoveryKey: discoveryKeyOf(key) }
    this.keys = options.db.keyspace('space', this.constants.discoveryKey)
    this.mirrors = mirrorsOf(this.constants, options.network.mirrors, options.namedMirrors)
  }

  get isUnlocked(): boolean {
    return this.follower.isUnlocked
  }

  /** Whether this device has nothing left to do on its own. */
  get isIdle(): boolean {
    const busy =
      !this.follower.isIdle ||
      this.projection.outbox.previews.length > 0 ||
      this.rejections.busy ||
      this.appender.hasWork ||
      this.log.closer.hasWork ||
      this.log.inbox.isDeciding ||
      (this.constants.kind === 'identity' && this.log.inbox.awaitsWitness) ||
      this.eraser.isBusy
    return !busy && (this.projection.outbox.count === 0 || !this.access.able)
  }

  get hasVolumes(): boolean {
    return this.log.volumes.firstEnd !== null
  }

  get hasHeardAll(): boolean {
    return this.replication.hasHeardAll
  }

  get reachesOthers(): boolean {
    return this.replication.reachesOthers
  }

  removalOf(member: string): Promise<OpOf<'remove'>> {
    const step: OpOf<'remove'> = { type: 'remove', member: fromId(member), cuts: [] }
    return withCuts(this.log.ledger, this.keys, step)
  }

  /** Resolves when the ledger and the keyring reflect all the news so far. */
  refresh(): Promise<void> {
    return this.follower.refresh()
  }

  async readInStep<T>(read: () => Promise<T>): Promise<T | null> {
    const { follower, log } = this
    const isApplied = (): boolean => follower.isIdle && follower.isUnlocked
    if (!(await this.within(IN_STEP, isApplied, this.life))) return null
    const digest = log.controlDigest
    const result = await read()
    // Autobase shows new batches a moment before the entries that came with them.
    await log.steady()
    follower.update('ledger')
    await follower.refresh()
    return equals(digest, log.controlDigest) ? result : null
  }

  status(): SyncStatus {
    return this.replication.status()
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
    const wanted = {
      ...space,
      member: this.options.storedFor ?? participant.member,
      writer: founder
    }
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
      markClosing: () => this.markClosing(),
      changed: () => {
        if (this.log.inbox.refusedAuthors.length > 0) this.appender?.check()
        this.#notify()
      },
      space,
      record,
      wakeup: network?.wakeup,
      // Until there is a follower, its first run is still to come.
      updated: () => this.follower?.update('ledger'),
      grew: () => this.follower?.batchesCame(),
      failed
    }))
    this.#undo.push(() => log.close())
    await log.open(this.options.blocks)

    const access = (this.access = new Access(log.ledger, participant, log.writer))
    const appender = (this.appender = new Appender(log, access, {
      failed,
      recovered,
      refresh: () => this.refresh(),
      hasAllShown: () => this.previews.decided(),
      refusedAuthors: () => log.inbox.refusedAuthors,
      complete: async (draft) =>
        (draft.type === 'rekey' || draft.type === 'remove') && draft.cuts.length === 0
          ? withCuts(log.ledger, this.keys, draft)
          : draft
    }))
    const unseal = (block: SealedBatch): Uint8Array | null | undefined => {
      if (this.options.sealed) return null
      const key = access.keyring.keys.get(toId(block.epoch))
      return key && openBatch(block, key, space.discoveryKey)
    }
    const projection = (this.projection = new Projection(this.keys, {
      rules,
      me: access.me,
      log,
      role: () => access.role,
      isClosing: () => this.life.aborted && this.projection.isStale,
      unseal,
      condenser: this.options.content?.condenser,
      openerOf: ({ epoch }) => {
        const key = !this.options.sealed && access.keyring.keys.get(epoch)
        return key ? (page) => openSnapshotPage(page, key, space.discoveryKey) : null
      },
      ownDelivery: () => {
        const length = this.replication.delivered
        // Nobody can remove a device whose history nobody else has.
        const isAlone = length === 0 && access.roster.seats.size <= 1
        return !isAlone
          ? { writer: log.writer, length: Math.min(length, log.written - IN_DOUBT) }
          : null
      },
      changed: (topics, news) => this.#projected(topics, news)
    }))
    const previews = (this.previews = new PreviewExchange({
      log,
      access,
      projection,
      rules,
      unseal,
      failed,
      peers: () =>
        (this.replication?.connected ?? []).filter(
          ({ report }) => report.hasLeft === this.hasVolumes
        ),
      isParting: () => this.life.aborted || network?.paused === true
    }))
    if (network) this.#undo.push(network.beforePause(() => previews.part()))
    this.journal = new JournalReader(projection.outbox, rules, access.me)
    this.sender = new OutboxSender(log, access, appender, projection.outbox, {
      failed,
      recovered,
      isWriting: () => this.writes.isBusy,
      isAlone: () => this.status().peers === 0,
      preview: (node, value) => previews.send(node, value),
      beforeSending: this.options.beforeSending
    })
    this.rejections = new Rejections(projection, access, {
      rules,
      listening,
      failed,
      recovered,
      isOut: () => this.#isOut(),
      delivered: () => {
        const { isSnapshotRefused, isSnapshotShared, delivered } = this.replication
        if (!log.isSnapshotOwn) return isSnapshotRefused ? 0 : Infinity
        return isSnapshotShared ? delivered : 0
      },
      written: () => log.written,
      isSnapshotRefused: () => this.replication.isSnapshotRefused,
      isUnsettled: () => log.confirmed < log.length && this.status().peers > 0,
      rejected: (rejection) => this.emit('rejected', rejection),
      reinstated: (write) => this.emit('reinstated', write)
    })
    await projection.open()
    const { content } = this.options
    const eraser = (this.eraser = new Eraser({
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
    const online = (this.online = new OnlineDevices(access, {
      // Only rooms have presence.
      peers: () => (space.kind === 'room' ? (this.replication?.connected ?? []) : []),
      changed: () => this.options.hub.notify(PRESENCE),
      broadcast: (broadcast) => this.emit('broadcast', broadcast)
    }))
    this.replication = await Replication.open({
      online,
      previews,
      db,
      network,
      mirrors: this.mirrors,
      notes: this.extension('sync'),
      log,
      projection,
      access,
      refresh: () => this.refresh(),
      isFailing: () => this.#isFailing(),
      isReplaying: () => !this.isUnlocked || eraser.isBusy,
      erased: () => {
        if (!participant.isLedgerOnly) eraser.again()
      },
      changed: () => this.#notify(),
      failed
    })
    this.#undo.push(() => this.replication.close())

    this.follower = new Follower(log, access, projection, {
      failed,
      recovered,
      ledgerRead: (news) => this.#ledgerRead(news),
      rowsCaughtUp: () => {
        this.sender.start()
        this.#notify()
      }
    })
    this.#expiry = new StandInExpiry(access, {
      isInformed: () => this.hasHeardAll && (this.mirrors.length === 0 || this.status().peers > 0),
      hasPeers: () => this.status().peers > 0,
      control: (build) => appender.control(build),
      removalOf: (member) => this.removalOf(member),
      failed
    })
    await this.refresh()
    await this.replication.start()
    log.resume()
    appender.start()
    this.#state = access.removed ? 'out' : 'in'
    this.#notify()
    const history = { hasVolumes: () => this.hasVolumes, prove: () => log.prove(log.writers()) }
    const admission = new JoinHost(access, appender, history, failed)
    if (network)
      this.#undo.push(network.pairing.host(space.discoveryKey, (bytes) => admission.answer(bytes)))
    this.rejections.check()
  }

  protected async tearDown(): Promise<void> {
    this.#changes.fire()
    await this.online?.close()
    await this.writes.idle()
    if (this.previews?.isOwing) {
      // A peer confirms only the nodes that it has been told of.
      await this.appender.idle()
      this.replication.announce()
    }
    await this.previews?.part()
    await this.previews?.close()
    // What is still in the outbox is safe there, but peers and mirrors may as well have it.
    if (this.opened && !this.log.failure) await this.sender.drain().catch(noop)
    const parts = [
      this.log?.closer,
      this.eraser,
      this.#expiry,
      this.rejections,
      this.sender,
      this.appender,
      this.follower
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

  protected roleNow(): Role {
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

  protected markClosing(): Promise<void> {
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
      this.eraser,
      this.follower,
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
    if (!keys) return
    this.online.rosterChanged()
    this.previews.rosterChanged()
  }

  #projected(topics: Topics, news: RowNews): void {
    this.sender.request()
    this.options.hub.notify(topics)
    if (topics?.size !== 0) this.emit('update', news.foreign)
    if (news.failures) this.rejections.check()
    if (news.isPending) this.#tellWaiting()
    else this.#notify()
  }

  /** A device that is catching up may be passing an old removal that a later invite made good. */
  #isOut(): boolean {
    const { removed, writer, ledger, participant } = this.access
    if (!removed || participant.isLedgerOnly) return false
    if (participant.retired() || ledger.facts.writers.has(writer)) return true
    const { state, peers } = this.status()
    // The history that came with the answer to a join is applied before any peer has reported.
    return state !== 'receiving' && (peers > 0 || !this.options.blocks?.length)
  }

  /** Tells the peers, the app and whoever waits here that something may have changed. */
  #notify(): void {
    this.previews?.changed()
    if (this.#state === 'starting' || this.life.aborted) return
    this.replication.announce()
    this.log.closer.check()
    if (!this.access.participant.isLedgerOnly) this.eraser.check()
    this.#expiry?.check()
    if (this.#state === 'in' && this.opened && this.#isOut()) {
      this.#state = 'out'
      this.emit('removed')
    } else if (!this.access.removed) {
      this.#state = 'in'
    }
    const [wasOut, wasRefused] = [this.#isSurelyOut, this.#isRefused]
    this.#isSurelyOut = this.#state === 'out' && this.#isOut()
    this.#isRefused = this.#state === 'out' && this.replication.isSnapshotRefused
    if ((this.#isSurelyOut && !wasOut) || (this.#isRefused && !wasRefused)) this.rejections.check()
    this.#tellWaiting()
  }

  #tellWaiting(): void {
    this.options.hub.notify(SYNC)
    this.#changes.fire()
  }
}
