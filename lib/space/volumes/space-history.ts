import { coreKeyOf, type Corestore } from '../../adapters/corestore.js'
import { Job } from '../../async/job.js'
import { Queue } from '../../async/queue.js'
import { EMPTY, equals, fromId, toId } from '../../base/bytes.js'
import { signingKeyPair, type KeyPair } from '../../base/crypto.js'
import type { Constants } from '../../membership/entry.js'
import { hasEmbargo } from '../../membership/epochs/exits.js'
import type { Ledger } from '../../membership/ledger.js'
import { encodeNode, type Node } from '../../membership/steps.js'
import type { Database } from '../../store/database.js'
import type { Keyspace } from '../../store/keyspace.js'
import { AutobaseLog } from '../log/autobase-log.js'
import type { LogBlock } from '../log/blocks.js'
import { ChainedLedger } from '../log/chained-ledger.js'
import { DurableAppends } from '../log/durable-appends.js'
import { Reordered, type Head, type History, type Snapshot } from '../log/history.js'
import { proveBlocks, storeBlocks, type ProvenBlocks } from '../log/proven-blocks.js'
import { storeFor } from '../log/space-cores.js'
import { WriterCores } from '../log/writer-cores.js'
import type { SpaceRecord } from '../log/writer-record.js'
import { Archives } from './archives.js'
import { Ballots } from './closing/ballots.js'
import { ChainChanger } from './closing/chain-changer.js'
import { Chooser } from './closing/chooser.js'
import { Closer, type OpenFirstVolume } from './closing/closer.js'
import { ClosingInbox } from './closing/closing-inbox.js'
import { readFirstVolume } from './first-volume.js'
import { LateNodes } from './late-nodes.js'
import { writerOf } from './rules/closing.js'
import { orderLike } from './rules/order-like.js'
import { isOutdated } from './rules/outdated.js'
import { Stamper } from './rules/stamper.js'
import type { Write } from './rules/write.js'
import { storedSnapshot } from './stored-snapshot.js'
import { VolumeLog } from './volume-log.js'

interface HistoryParts {
  db: Database
  keys: Keyspace
  space: Constants
  record: SpaceRecord
  wakeup: ConstructorParameters<typeof AutobaseLog>[0]['wakeup']
  isConnected(writer: string): boolean
  isReceiving(): boolean
  /** Appends the last batch of volume 0, which tells the first release that it is behind. */
  markClosing(): Promise<void>
  /** Resolves when the ledger is up to date. */
  refresh(): Promise<void>
  updated(): void
  /** A few batches came, and nothing else. `updated` follows. */
  grew(): void
  /** Something other than the history has changed, such as the closings that are under way. */
  changed(): void
  failed(error: unknown): void
}

/** A space's whole history: Autobase while volume 0 is live, and the volumes from its closing on. */
export class SpaceHistory implements History {
  readonly writer: Uint8Array
  readonly writerCores = new WriterCores()
  readonly volumes: VolumeLog
  readonly archives: Archives
  readonly inbox: ClosingInbox
  readonly closer: Closer
  readonly ballots: Ballots
  readonly late: LateNodes
  snapshot: Snapshot | null = null
  /** Volume 0, until it is closed. */
  first: AutobaseLog | null = null
  readonly #parts: HistoryParts
  readonly #store: Corestore
  readonly #chained: ChainedLedger
  readonly #changer: ChainChanger
  readonly #keyPair: KeyPair
  readonly #appends: DurableAppends
  /** This device's appends, and the switch away from volume 0, take their turns here. */
  readonly #turns = new Queue()
  readonly #reopening = new Job(
    () => this.#changer.reopen(),
    (error) => this.#parts.failed(error)
  )
  #firstReorders = 0
  #isMarked = false
  #hasPeerLeft = false

  constructor(parts: HistoryParts) {
    const { db, keys, space, record, isConnected, isReceiving, changed, failed } = parts
    const keyPair = (this.#keyPair = signingKeyPair(record.writer))
    const store = (this.#store = storeFor(db, space.discoveryKey, [], (core) =>
      this.writerCores.add(core)
    ))
    const archives = (this.archives = new Archives(db, store, space))
    this.#parts = parts
    this.writer = coreKeyOf(keyPair.publicKey)
    this.#chained = new ChainedLedger(space)
    this.#appends = new DurableAppends(db, failed)
    const log = (this.volumes = new VolumeLog({
      db,
      keys,
      space,
      keyPair,
      archives,
      appending: (write) => this.#appends.run(write),
      updated: () => {
        this.#noteSnapshot()
        this.late.check()
        parts.updated()
      }
    }))
    const inbox = (this.inbox = new ClosingInbox({
      space,
      log,
      archives,
      changed,
      failed,
      isFetching: () => this.isFetching,
      isSeated: (writer) => this.ledger.roster.seats.has(writer),
      isOutdated: ({ examined }) =>
        !!this.first && !!examined && isOutdated(examined, this.#chained),
      decide: () => this.#changer.decide()
    }))
    const first = (): OpenFirstVolume | null => this.#openFirstVolume()
    const shared = { space, keyPair, ledger: this.ledger, log }
    const ballots = (this.ballots = new Ballots({ ...shared, db, keys }))
    const peers = { isConnected, isReceiving }
    this.closer = new Closer({
      ...shared,
      ...peers,
      archives,
      inbox,
      ballots,
      first,
      changed,
      failed
    })
    this.#changer = new ChainChanger({
      ...shared,
      store,
      inbox,
      ballots,
      volumes: log,
      chooser: new Chooser(log, this.#chained, inbox.candidates),
      turns: this.#turns,
      first: () => this.first,
      firstWriters: (open) => this.#firstWriters(open),
      leftFirst: () => {
        this.#firstReorders = this.first?.reorders ?? 0
        this.first = null
      },
      hasOldSeat: () => this.hasOldSeat(),
      refresh: () => parts.refresh()
    })
    this.late = new LateNodes(space, store, log, failed)
  }

  async open(blocks: ProvenBlocks = []): Promise<void> {
    await this.volumes.open()
    await this.ballots.open()
    this.#noteSnapshot()
    if (this.volumes.firstEnd) return
    // With its first writer here, Autobase need not make its views twice.
    const heads = await storeBlocks(this.#store, blocks)
    this.first = new AutobaseLog({
      ...this.#parts,
      chained: this.#chained,
      cores: this.writerCores,
      appends: this.#appends
    })
    await this.first.open()
    if (heads.length > 0) this.first.fetch(heads)
  }

  /** All the nodes of these writers, while volume 0 is live and they are few. */
  async prove(writers: Uint8Array[]): Promise<ProvenBlocks> {
    return this.first ? proveBlocks(this.#store, writers) : []
  }

  /** Takes in what a peer's `prove` gave. */
  async takeProven(blocks: ProvenBlocks): Promise<void> {
    if (this.first && this.isFetching) this.fetch(await storeBlocks(this.#store, blocks))
  }

  /** Takes up the closings that were under way. To be called once the ledger has been read. */
  resume(): void {
    const { current } = this.ballots
    const { givenUp } = this.volumes
    this.inbox.offer([
      ...(current && !current.terms.takeover ? [current] : []),
      ...(givenUp ? [givenUp] : [])
    ])
  }

  /**
   * A peer has left Autobase, and given up its closing of volume 0. An owner or admin closes that again.
   * Any other device leaves Autobase too, or the two would stay apart until one of those comes.
   */
  followReopened(): void {
    if (this.first) this.#reopening.request()
  }

  /** A peer has left Autobase, and its closing may have another order than was confirmed here. */
  peerLeftFirst(): void {
    this.#hasPeerLeft = true
  }

  /** Whether that is the key of an archive that is adopted, or may yet be. */
  needsArchive(key: Uint8Array): boolean {
    const { volumes, inbox, ballots, archives, closer } = this
    const closings = [
      ...volumes.closed.closings(),
      ...inbox.candidates.all.map(({ closing }) => closing),
      ...(ballots.current ? [ballots.current] : [])
    ]
    const ids = [
      ...closings.map(({ terms }) => terms.archive),
      ...(closer.making ? [closer.making] : [])
    ]
    return ids.some((id) => equals(archives.keyOf(id), key))
  }

  async close(): Promise<void> {
    await Promise.all([
      this.closer.stop(),
      this.inbox.close(),
      this.late.close(),
      this.#reopening.stop()
    ])
    await Promise.all([this.#turns.idle(), this.volumes.idle()])
    await this.first?.close()
    await this.#store.close()
    await this.#appends.close()
  }

  get ledger(): Ledger {
    return this.#chained.ledger
  }

  get controlDigest(): Uint8Array {
    return this.#chained.digest
  }

  get length(): number {
    return (this.first ?? this.volumes).length
  }

  get confirmed(): number {
    return (this.first ?? this.volumes).confirmed
  }

  get final(): number {
    if (this.first && !this.#hasPeerLeft) return this.first.confirmed
    return this.volumes.closed.finalLengths.batches
  }

  get reorders(): number {
    return (this.first?.reorders ?? this.#firstReorders) + this.volumes.reorders
  }

  get written(): number {
    return (this.first ?? this.volumes).written
  }

  get failure(): unknown {
    return this.first?.failure ?? null
  }

  get isFailing(): boolean {
    return this.failure !== null || this.inbox.isFailing || this.closer.isFailing
  }

  /** Whether this device has made the snapshot that its history starts with. */
  get isSnapshotOwn(): boolean {
    return equals(this.volumes.closed.start?.closing.terms.author ?? EMPTY, this.#keyPair.publicKey)
  }

  /** Whether the snapshot's author was removed by someone who had not seen it. Members may then refuse it. */
  get isSnapshotDisputed(): boolean {
    const { start } = this.volumes.closed
    if (!start) return false
    const author = writerOf(start.closing.terms.author)
    return start.end.frontier.lengthOf(author) > this.ledger.roster.seenOf(author)
  }

  get isIndexer(): boolean {
    return this.first?.isIndexer ?? this.volumes.isLead
  }

  get isFetching(): boolean {
    return this.writerCores.isFetching
  }

  setFetching(fetching: boolean): void {
    if (fetching === this.isFetching) return
    this.writerCores.setFetching(fetching)
    this.inbox.check()
  }

  hasControlDigest(digest: Uint8Array): boolean {
    return this.#chained.has(digest)
  }

  /** The keys of every writer that the space has had. */
  writers(): Uint8Array[] {
    return Array.from(this.ledger.facts.writers.keys(), (id) => fromId(id))
  }

  batches(start: number, count: number): Promise<LogBlock[]> {
    return (
      this.#inFirst((first) => first.batches(start, count)) ?? this.volumes.batches(start, count)
    )
  }

  async steady(): Promise<void> {
    await this.first?.steady()
  }

  async refresh(): Promise<boolean> {
    const changed = await (this.#inFirst((first) => first.refresh()) ?? this.#followVolumes())
    if (changed && this.first)
      this.ledger.staysOpen = hasEmbargo(this.ledger, 0) && (await this.hasOldSeat())
    // An entry may strike a closing.
    if (changed) this.inbox.check()
    return changed
  }

  append(node: Node, knock = false): Promise<void> {
    return this.#turns.run(
      () =>
        this.first?.append(node, knock) ??
        this.volumes.append(encodeNode(node, this.ledger.entries.length))
    )
  }

  async showUpgrade(): Promise<void> {
    const id = toId(this.writer)
    if (!this.ledger.roster.seats.has(id)) return
    if ((await this.#whileFirst((first) => first.isUpgraded(id))) === false)
      await this.append({ type: 'control', time: Date.now(), ops: [] })
  }

  /** Whether a device that has run only the first release keeps volume 0 from closing. */
  async hasOldSeat(): Promise<boolean> {
    return (await this.#whileFirst((first) => first.areAllUpgraded())) === false
  }

  confirm(): Promise<void> {
    return this.#turns.run(() => (this.first ?? this.volumes).confirm())
  }

  async worthDelivering(held: number): Promise<number> {
    return this.#turns.run(async () => {
      if (this.first) return this.first.worthDelivering(held)
      const { live, writer: id } = this.volumes
      let { written: length } = this
      while (length > held && live.order.get({ id, length })?.payload.length === 0) length--
      return length
    })
  }

  /** Those of volume 0. Later writes are sent to peers, and need not be asked for. */
  heads(): Head[] {
    return this.first?.heads() ?? this.volumes.firstEnd?.heads ?? []
  }

  async lengthTaken(writer: Uint8Array): Promise<number> {
    return this.#inFirst((first) => first.lengthTaken(writer)) ?? this.volumes.lengthOf(writer)
  }

  fetch(heads: Head[]): void {
    ;(this.first ?? this.late).fetch(heads)
  }

  #followVolumes(): boolean {
    const { live, closed } = this.volumes
    this.ledger.confirmed = this.ledger.final = closed.finalLengths.controls
    return this.#chained.follow(live.controls)
  }

  #noteSnapshot(): void {
    const { start } = this.volumes.closed
    if (start && start.id !== this.snapshot?.id)
      this.snapshot = storedSnapshot(start, this.archives)
  }

  /** Null once volume 0 is closed. A read that its closing cuts short counts as a reorder. */
  #inFirst<T>(read: (first: AutobaseLog) => Promise<T>): Promise<T> | null {
    if (!this.first) return null
    return read(this.first).catch((error) => {
      throw this.first ? error : new Reordered()
    })
  }

  /** Null also if volume 0 is closed or reordered meanwhile. */
  async #whileFirst<T>(read: (first: AutobaseLog) => Promise<T>): Promise<T | null> {
    try {
      return await this.#inFirst(read)
    } catch (error) {
      if (error instanceof Reordered) return null
      throw error
    }
  }

  #openFirstVolume(): OpenFirstVolume | null {
    const { first } = this
    const size = (first?.length ?? 0) + this.ledger.entries.length
    return (
      first && {
        size,
        unconfirmed: size - first.confirmed - this.ledger.confirmed,
        nodes: () => this.#nodesOf(first)
      }
    )
  }

  async #nodesOf(first: AutobaseLog): Promise<Write[] | null> {
    if (first.failure || (await this.hasOldSeat())) return null
    if (!this.#isMarked) await this.#parts.markClosing()
    this.#isMarked = true
    const views = await this.#whileFirst((open) => open.views())
    if (!views) return null
    const { space } = this.#parts
    const nodes = await readFirstVolume(space, this.#store, this.#firstWriters(first), () => 0)
    const order = orderLike(views, nodes, new Stamper(space))
    return order.length >= views.controls.length + views.batches.length ? order : null
  }

  #firstWriters(first: AutobaseLog): Uint8Array[] {
    return [
      this.#parts.space.key,
      this.writer,
      ...this.writers(),
      ...first.heads().map(({ key }) => key)
    ]
  }
}
