// From a call to the history: the batcher fills the outbox, the sender seals what is there, and the
// appender makes every append. Rejections tell the app what the history undid.
import { Job } from '../../async/job.js'
import { Queue } from '../../async/queue.js'
import { equals, fromId } from '../../base/bytes.js'
import { MAX_STEPS, type Ledger } from '../../membership/ledger.js'
import { signOp, type Draft } from '../../membership/signatures.js'
import type { Access } from '../access.js'
import type { History } from '../log/history.js'

/** Makes the steps of one node from the ledger as it is then. It may throw. */
export type StepBuilder = (ledger: Ledger) => Draft[] | Promise<Draft[]>

interface AppenderHost {
  /** Resolves when the ledger is up to date. */
  refresh(): Promise<void>
  /** Resolves when the log has all that the app has been shown, which an append has to follow. */
  hasAllShown(): Promise<void>
  /** The writers whose snapshots this device does not follow. */
  refusedAuthors(): string[]
  /** Fills in the cuts of a removal or a change of keys that has none. */
  complete(draft: Draft): Promise<Draft>
  failed(error: unknown): void
  recovered(): void
}

/** Seat, new keys, new epoch, share: mending takes no more nodes than this, but for an embargo. */
const ROUNDS = 6
const ACK_DELAY = 1000
const STAND_IN_DELAY = 2000

/** Makes every append of this device, one at a time, and mends its seat and the epoch on the way. */
export class Appender {
  readonly #log: History
  readonly #access: Access
  readonly #host: AppenderHost
  readonly #turns = new Queue()
  readonly #mending: Job
  readonly #acking: Job
  readonly #upgrading: Job
  /** The size of the ledger at which mending did not help. Only news makes another try worthwhile. */
  #stuckAt = -1

  constructor(log: History, access: Access, host: AppenderHost) {
    this.#log = log
    this.#access = access
    this.#host = host
    const { failed, recovered } = host
    this.#mending = new Job(() => this.#turns.run(() => this.#mend(false)), failed, recovered)
    this.#acking = new Job(() => this.#turns.run(() => this.#log.confirm()), failed, recovered)
    this.#upgrading = new Job(() => this.#turns.run(() => this.#log.showUpgrade()), failed)
  }

  /** To be called once the ledger has been read. */
  start(): void {
    this.#upgrading.request()
  }

  get hasWork(): boolean {
    return this.#stuckAt !== this.#log.ledger.entries.length && this.#needs(false).length > 0
  }

  get isFailing(): boolean {
    return this.#mending.isFailing || this.#acking.isFailing
  }

  /** Mends what the ledger shows to be amiss. Anyone can mend an epoch, so each waits a while for the others. */
  check(): void {
    const { ledger, participant, seated } = this.#access
    if (participant.claims(ledger, seated).length > 0) return this.#mending.request()
    const spread = Math.min(3000, 50 * ledger.roster.seats.size)
    // Whoever has ended an open invite removes its stand-in next, and each further removal costs a key.
    const wait = ledger.roster.obsoleteStandIn(true) ? STAND_IN_DELAY : 200
    if (this.hasWork) this.#mending.request(wait + Math.random() * spread)
  }

  /** An indexer confirms what came in, and lets a burst end first. */
  confirm(): void {
    if (this.#log.isIndexer) this.#acking.request(ACK_DELAY)
  }

  /** Runs `task` with no other append under way, after this device has done what it can to write. */
  turn<T>(task: () => Promise<T>): Promise<T> {
    return this.#turns.run(async () => {
      await this.#host.hasAllShown()
      await this.#mend(true)
      return task()
    })
  }

  /** Appends what `build` makes of the ledger as it is then. A new epoch follows if one is due. */
  control(build: StepBuilder): Promise<void> {
    return this.turn(async () => {
      await this.#append(await build(this.#log.ledger))
      await this.#mend(true)
    })
  }

  /** Within a turn: appends one step, and mends nothing after it. */
  appendStep(draft: Draft): Promise<void> {
    return this.#append([draft])
  }

  rotation(): Draft {
    const { roster } = this.#log.ledger
    return this.#access.keyring.create(roster.recipients(), roster.basis)
  }

  hasAllShown(): Promise<void> {
    return this.#host.hasAllShown()
  }

  idle(): Promise<void> {
    return this.#turns.idle()
  }

  async stop(): Promise<void> {
    await Promise.all([this.#mending.stop(), this.#acking.stop(), this.#upgrading.stop()])
    await this.#turns.idle()
  }

  async #append(drafts: Draft[]): Promise<void> {
    if (drafts.length === 0) return
    const { writer, ledger } = this.#log
    const at = { writer, length: this.#log.written + 1 }
    const ops = drafts.map((draft) => signOp(ledger.space.discoveryKey, at, draft))
    const knocks = !equals(writer, ledger.space.key) && drafts.some((draft) => 'claim' in draft)
    await this.#log.append({ type: 'control', time: Date.now(), ops }, knocks)
    await this.#host.refresh()
  }

  async #mend(toWrite: boolean): Promise<void> {
    await this.#host.refresh()
    const { entries } = this.#log.ledger
    if (this.#stuckAt === entries.length) return
    for (let round = 0; round < ROUNDS; round++) {
      const drafts = this.#needs(toWrite)
      if (drafts.length === 0) return
      const before = entries.length
      const standIns = this.#log.ledger.roster.standIns.size
      await this.#append(await Promise.all(drafts.map((draft) => this.#host.complete(draft))))
      // An embargo can leave any number of epochs to share, and each is shared only once.
      if (drafts.length === MAX_STEPS && entries.length > before) round--
      // Likewise a removal can end any number of open invites.
      else if (this.#log.ledger.roster.standIns.size < standIns) round--
    }
    this.#stuckAt = entries.length
  }

  /** `toWrite` asks for what this device needs to seal; otherwise, for what the others need too. */
  #needs(toWrite: boolean): Draft[] {
    const { ledger, participant, keyring, seated, member } = this.#access
    const claims = participant.claims(ledger, seated)
    if (claims.length === 0 && !seated && ledger.facts.writers.has(this.#access.writer)) {
      if (member && participant.keepsRemoved?.(member)) return []
      return keyring.handOver(this.#access.me).slice(0, MAX_STEPS)
    }
    if (claims.length > 0 || !member || !this.#access.able) return claims

    const { roster } = ledger
    const obsolete = member.role === 'reader' ? null : roster.obsoleteStandIn(true)
    if (obsolete) return [{ type: 'remove', member: fromId(obsolete), cuts: [] }]
    for (const writer of this.#host.refusedAuthors()) {
      const removal = participant.repeatRemoval?.(ledger, writer) ?? []
      if (removal.length > 0) return removal
    }
    const { epoch } = roster
    if (!epoch || !keyring.isSafe(epoch.id)) return [this.rotation()]
    if (!keyring.keys.has(epoch.id)) {
      // With a bad box nobody else can see that we lack the key. With none, someone will share it.
      return toWrite || epoch.holders.has(member.holder) ? [this.rotation()] : []
    }
    // A key that came through the phrase needs a box of our own before the phrase can be cleared.
    if (toWrite && epoch.holders.has(member.holder)) return []
    const missing = [...roster.recipients()].filter((id) => !epoch.holders.has(id))
    const share = keyring.share(epoch.id, missing)
    const apart = keyring.shareApart(epoch.id, this.#access.writer)
    return [...(share ? [share] : []), ...apart].slice(0, MAX_STEPS)
  }
}
