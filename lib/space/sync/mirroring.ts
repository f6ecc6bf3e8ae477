import type { Core, Corestore } from '../../adapters/corestore.js'
import { offerAgain } from '../../adapters/private/hypercore-fields.js'
import type { Connection } from '../../adapters/transport/hyperswarm.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals } from '../../base/bytes.js'
import { mirrorTagOf } from '../../mirror/mirror-keys.js'
import { heldBy, type MirrorLink, type Mirrors } from '../../mirror/mirrors.js'
import { Refusals } from '../../mirror/refusals.js'
import { Uploads } from '../../mirror/uploads.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import type { Head } from '../log/history.js'
import { storeFor } from '../log/space-cores.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import { CarrierBlocks } from './carriers/carrier-blocks.js'
import { CarrierReader } from './carriers/carrier-reader.js'
import { CarrierWriter } from './carriers/carrier-writer.js'
import type { SyncState } from './sync-status.js'
import { WriterFetcher } from './writer-fetcher.js'

interface MirroringParts {
  db: Database
  log: SpaceHistory
  mirrors: Mirrors
  keys: Uint8Array[]
  /** About files, and about archives and carriers. */
  notes: Keyspace
  volumeNotes: Keyspace
  refresh(): Promise<void>
  /** A mirror holds this much of this device's log, and all that it depends on. */
  delivered(length: number): void
  erased(): void
  changed(): void
  failed(error: unknown): void
}

/** What this device held at one moment, to be looked for on the mirrors. */
export interface MirrorCheck {
  /** Some mirror holds the logs. */
  logs(): boolean
  /** Each file is on some mirror. */
  files(): boolean
  /** No mirror that can be reached lacks any of it. */
  everywhere(): boolean
}

/** How long a mirror may take to connect, and then to answer, before it counts as away. */
const PATIENCE = { connect: 5000, answer: 15_000 }
/** Hypercore has no event for what one peer holds, so we look: often while something is missing. */
const LOOK = { soonest: 5, latest: 1000, idle: 5000 }
/** How often a mirror that stays connected is checked for files that it has lost. */
const CHECK_FILES = 3_600_000
const REMIND = { soonest: 1000, latest: 60_000 }

/** Keeps one space on its mirrors, and knows how each of them stands. */
export class Mirroring {
  readonly uploads: Uploads
  /** When a mirror last gained or said something. */
  progressed = Date.now()
  readonly #parts: MirroringParts
  readonly #store: Corestore
  /** The name under which mirrors list the space's cores. The room's id does not give it away. */
  readonly #tag: Uint8Array
  readonly #links: MirrorLink[]
  /** Null once volume 0 is closed. */
  #fetcher: WriterFetcher | null
  /** A mirror lists the tag's cores only for someone who names one, so this is always named. */
  readonly #firstCore: Core
  readonly #reader: CarrierReader
  readonly #writer: CarrierWriter
  readonly #archives: Uploads
  #archivesChanged: () => void = noop
  #lastId: Uint8Array
  readonly #unwatch: () => void
  readonly #answered = new WeakSet<Connection>()
  readonly #asked = new WeakMap<Connection, number>()
  readonly #filesChecked = new WeakMap<Connection, number>()
  readonly #refusals = new Refusals()
  // A look only reads what is in memory, and the jobs repeat one that fails.
  readonly #idle = new Job(async () => this.#look(), noop)
  readonly #soon = new Job(async () => this.#look(), noop)
  readonly #later = new Job(async () => this.#look(), noop)
  #summary = ''
  #reminders = 0

  constructor(parts: MirroringParts) {
    const { db, log, mirrors, notes, refresh, failed } = parts
    const { discoveryKey } = log.ledger.space
    const changed = (): void => this.#soon.request(LOOK.soonest)
    const store = (this.#store = storeFor(db, discoveryKey, [], (core) =>
      log.writerCores.add(core)
    ))
    const tag = (this.#tag = mirrorTagOf(log.ledger.space))
    const links = (this.#links = parts.keys.map((key) => mirrors.link(key)))
    const found = (core: Core): void => mirrors.add(core, links, tag)
    this.#parts = parts
    const { first } = log
    this.#lastId = log.volumes.lastId
    this.#fetcher = first && new WriterFetcher({ log, first, store, refresh, found, changed })
    this.#firstCore = store.get({ key: log.ledger.space.key, active: true })
    found(this.#firstCore)
    const blocks = new CarrierBlocks(log.ledger.space)
    const foundWriter = (head: Head): void =>
      this.#fetcher ? this.#fetcher.add(head.key) : log.fetch([head])
    const shared = { log, store, blocks, changed, failed }
    const reader = (this.#reader = new CarrierReader({
      ...shared,
      db,
      notes: parts.volumeNotes.sub('c'),
      erased: parts.erased,
      found,
      foundWriter
    }))
    this.#writer = new CarrierWriter({ ...shared, reader, isReady: () => this.#takesCarriers() })
    const uploading = { mirrors, links, store, refusals: this.#refusals, changed }
    this.uploads = new Uploads({ ...uploading, notes, isLog: false })
    this.#archives = new Uploads({ ...uploading, notes: parts.volumeNotes.sub('a'), isLog: true })
    this.#archives.follow({
      cores: async () =>
        log.volumes.closed.closings().map(({ terms: { archive } }) => {
          return {
            key: log.archives.keyOf(archive),
            length: archive.length,
            held: true,
            saved: true
          }
        }),
      watch: (listener) => {
        this.#archivesChanged = listener
        return noop
      }
    })
    this.#unwatch = mirrors.watch(tag, {
      changed,
      listed: (connection, heads) => {
        if (!links.some((link) => link.connection === connection)) return
        reader.listed(heads)
        this.#answered.add(connection)
        this.#checkFiles()
        changed()
      }
    })
    this.follow()
  }

  /** One for each mirror. */
  get states(): SyncState[] {
    return this.#links.map((link) => this.#state(link))
  }

  /** Why a mirror that is connected takes nothing more. */
  get problem(): 'mirror-full' | null {
    return this.#links.some((link) => this.#isFull(link)) ? 'mirror-full' : null
  }

  /** This device has taken in what its mirrors hold, and no other is about to answer. */
  get drained(): boolean {
    const states = this.states.filter((state) => state !== 'disconnected')
    return states.length > 0 && states.every((state) => /^(sending|synchronized)$/.test(state))
  }

  /** About how long the log is on the mirrors. */
  get total(): number {
    const most = (core: Core): number =>
      Math.max(0, ...this.connections.map((connection) => heldBy(connection, core) ?? 0))
    const nodes = this.#logs.reduce((sum, { core }) => sum + most(core), 0)
    return Math.max(this.#fetcher?.estimate(nodes) ?? 0, this.#parts.log.inbox.batches)
  }

  /** Whether that is one of this space's mirrors, and not known to hold what this device does. */
  isBehind(key: Uint8Array): boolean {
    return this.#links.some((link) => equals(link.key, key) && this.#state(link) !== 'synchronized')
  }

  readsCarrier(key: Uint8Array): boolean {
    return this.#reader.has(key)
  }

  /** To be called when the ledger may have changed. */
  follow(): void {
    const { log, failed } = this.#parts
    if (!log.first) {
      this.#fetcher?.close().catch(failed)
      this.#fetcher = null
    }
    this.#fetcher?.follow()
    if (this.#lastId !== log.volumes.lastId) this.#archivesChanged()
    this.#lastId = log.volumes.lastId
    this.#reader.follow()
    this.#writer.check()
  }

  /** All the logs count: this device's nodes can be read only with those that they refer to. */
  async check(): Promise<MirrorCheck> {
    const { uploads } = this
    const files = await uploads.saved()
    this.follow()
    this.#writer.check(true)
    await Promise.all(this.#logs.map(({ core }) => core.ready()))
    const holdsLogs = this.#holdsLogs()
    const owed = (): typeof files => files.filter((file) => uploads.has(file))
    const isDone = (link: MirrorLink): boolean =>
      this.#state(link) === 'disconnected' ||
      ((holdsLogs(link) || this.#refusesLog(link)) && !owed().some(({ due }) => due.has(link)))
    return {
      logs: () => this.#links.some(holdsLogs),
      files: () => owed().every(({ lacking }) => lacking.size < this.#links.length),
      everywhere: () => this.#links.every(isDone)
    }
  }

  /** Tells whether the mirrors that are connected have all the logs as they are now. */
  holdsAllNow(): () => boolean {
    const holdsLogs = this.#holdsLogs()
    this.#writer.check(true)
    return () =>
      this.#links.every((link) => !link.connection || holdsLogs(link) || this.#refusesLog(link))
  }

  async close(): Promise<void> {
    this.#unwatch()
    await Promise.all([this.#idle.stop(), this.#soon.stop(), this.#later.stop()])
    await Promise.all([this.#fetcher?.close(), this.#writer.close(), this.#reader.close()])
    await Promise.all([this.uploads.close(), this.#archives.close()])
    await this.#store.close()
  }

  get connections(): Connection[] {
    return this.#links.flatMap((link) => link.connection ?? [])
  }

  /** The cores that hold the live volume, and how many blocks of each are fetched. */
  get #logs(): { core: Core; wanted: number }[] {
    return this.#fetcher?.writers ?? this.#reader.live.map((core) => ({ core, wanted: Infinity }))
  }

  #takesCarriers(): boolean {
    const isReady = (link: MirrorLink): boolean =>
      link.connection !== null &&
      this.#answered.has(link.connection) &&
      !this.#archives.isSending(link)
    return this.#links.some(isReady) && !this.#reader.isBusy
  }

  /** Gives a test of whether a mirror holds the history as it is now. */
  #holdsLogs(): (link: MirrorLink) => boolean {
    const lengthsNow = (): { core: Core; length: number }[] =>
      this.#logs.map(({ core }) => ({ core, length: core.contiguousLength }))
    const { frontier } = this.#parts.log.volumes.live
    let logs = this.#fetcher && lengthsNow()
    return (link) => {
      const { connection } = link
      // A closing may have put other cores in the place of those.
      if (!logs || logs.some(({ core }) => core.closing)) {
        const isCarried =
          !this.#writer.lacksClosing &&
          !this.#writer.uncarried().some((write) => frontier.holds(write))
        logs = isCarried && !this.#parts.log.first ? lengthsNow() : null
      }
      if (!connection || !logs) return false
      if (!this.#fetcher && (this.#archives.isSending(link) || this.#archives.isRefusedBy(link)))
        return false
      return logs.every(
        ({ core, length }) => core.opened && (heldBy(connection, core) ?? 0) >= length
      )
    }
  }

  #refusesLog(link: MirrorLink): boolean {
    return (
      this.#archives.isRefusedBy(link) ||
      this.#logs.some(({ core }) => this.#refusals.has(link.connection, core))
    )
  }

  #isFull(link: MirrorLink): boolean {
    return link.connection !== null && (this.#refusesLog(link) || this.uploads.isRefusedBy(link))
  }

  /** What a mirror has refused is not being sent, so it shows in `problem` and not here. */
  #state(link: MirrorLink): SyncState {
    const { connection, trying } = link
    const now = Date.now()
    if (!connection) {
      if (this.#parts.mirrors.suspended) return 'disconnected'
      return trying !== null && now - trying < PATIENCE.connect ? 'connecting' : 'disconnected'
    }
    if (!this.#answered.has(connection)) {
      const asked = this.#asked.get(connection) ?? now
      this.#asked.set(connection, asked)
      return now - asked < PATIENCE.answer ? 'connecting' : 'disconnected'
    }
    let lacks = this.#uploads.some((uploads) => uploads.isSending(link)) || this.#writer.hasWork
    for (const { core, wanted } of this.#logs) {
      const held = heldBy(connection, core)
      if (held === null) return 'receiving'
      if (this.#parts.log.isFetching && Math.min(held, wanted) > core.contiguousLength)
        return 'receiving'
      lacks ||= held < core.contiguousLength && !this.#refusals.has(connection, core)
    }
    if (this.#fetcher?.busy || this.#reader.isBusy) return 'receiving'
    return lacks ? 'sending' : 'synchronized'
  }

  #cores(link: MirrorLink): Core[] {
    const logs = this.#logs.map(({ core }) => core)
    return [...(this.#fetcher ? [] : [this.#firstCore]), ...logs, ...this.#offered(link)]
  }

  get #uploads(): Uploads[] {
    return [this.#archives, this.uploads]
  }

  #offered(link: MirrorLink): Core[] {
    return this.#uploads.flatMap((uploads) => uploads.offered(link))
  }

  #checkFiles(): void {
    for (const link of this.#links) {
      const { connection } = link
      if (!connection || !this.#answered.has(connection)) continue
      if (Date.now() - (this.#filesChecked.get(connection) ?? 0) < CHECK_FILES) continue
      this.#filesChecked.set(connection, Date.now())
      for (const uploads of this.#uploads) uploads.check(link)
    }
  }

  #look(): void {
    const { log, delivered, changed } = this.#parts
    for (const link of this.#links) {
      const { connection } = link
      if (connection) for (const core of this.#cores(link)) this.#refusals.update(connection, core)
    }
    this.#checkFiles()
    for (const uploads of this.#uploads) uploads.step()
    this.#writer.check()
    if (this.#links.some(this.#holdsLogs())) delivered(log.written)
    const { states, problem } = this
    const held = this.#links.map((link) =>
      this.#cores(link).map((core) => link.connection && heldBy(link.connection, core))
    )
    const steps = this.uploads.steps + this.#archives.steps
    // A device that starts to fetch may be done before the next look, which would then see no change.
    const summary = `${states} ${problem} ${held} ${steps} ${log.isFetching}`
    if (summary !== this.#summary) {
      this.#summary = summary
      this.progressed = Date.now()
      this.#reminders = 0
      changed()
    }
    if (this.connections.length > 0) this.#idle.request(LOOK.idle)
    const isBusy = this.#links.some(
      (link, i) =>
        states[i] !== 'disconnected' &&
        (states[i] !== 'synchronized' || this.#uploads.some((uploads) => uploads.hasWork(link)))
    )
    if (!isBusy && !problem) return
    const still = Date.now() - this.progressed
    if (still > REMIND.soonest + this.#reminders) this.#remind(still)
    if (isBusy) this.#later.request(Math.min(LOOK.latest, 2 * LOOK.soonest + still / 4))
  }

  /**
   * A request can cross the mirror's denial of a core that it did not know yet, and be lost. A
   * mirror also fetches a core that it evicted only when it is asked again.
   */
  #remind(still: number): void {
    this.#reminders = still + Math.min(still, REMIND.latest)
    for (const link of this.#links) {
      const { connection } = link
      if (!connection) continue
      const [files, archives] = [this.uploads.offered(link), this.#archives.offered(link)]
      for (const core of this.#cores(link)) {
        const whole = (heldBy(connection, core) ?? -1) >= core.contiguousLength
        if (!core.opened || (whole && this.#answered.has(connection))) continue
        offerAgain(core, connection)
        const tag = files.includes(core) || archives.includes(core) ? null : this.#tag
        // The next reminder makes up for one that fails.
        this.#parts.mirrors.remind(core.key, link, tag, !files.includes(core)).catch(noop)
      }
    }
  }
}
