import { Job } from '../../async/job.js'
import type { Access } from '../access.js'
import { Reordered, type History } from '../log/history.js'
import type { Projection } from './projection.js'

/**
 * The first stage that has yet to take in some news. Each is followed by those before it in this
 * list: the keyring by way of the ledger, and then the rows.
 */
const LAGS = ['none', 'rows', 'ledger', 'keys'] as const

type Lag = (typeof LAGS)[number]

export interface LedgerNews {
  /** The entries have changed, and `foreign` tells whether another writer's are among the new. */
  entries: { foreign: boolean } | null
  /** The keyring was worked out again. */
  keys: boolean
  confirmed: boolean
}

interface FollowerHost {
  ledgerRead(news: LedgerNews): void
  rowsCaughtUp(): void
  failed(error: unknown): void
  recovered(): void
}

/** Keeps the ledger, the keyring and the rows up with the history. */
export class Follower {
  readonly #log: History
  readonly #access: Access
  readonly #projection: Projection
  readonly #host: FollowerHost
  readonly #reading: Job
  readonly #applying: Job
  #lag: Lag = 'keys'
  /** How many epoch keys the rows have been given. */
  #unlocked = 0

  constructor(log: History, access: Access, projection: Projection, host: FollowerHost) {
    this.#log = log
    this.#access = access
    this.#projection = projection
    this.#host = host
    this.#reading = new Job(() => this.#readLedger(), host.failed, host.recovered)
    this.#applying = new Job(() => this.#applyBatches(), host.failed, host.recovered)
  }

  /** Whether the rows have been given every key that this device holds. */
  get isUnlocked(): boolean {
    return this.#unlocked === this.#access.keyring.keys.size && !this.#projection.isStale
  }

  get isIdle(): boolean {
    // The log grows a moment before it says so.
    const hasKeys = this.#access.keyring.keys.size > 0
    return this.#lag === 'none' && !(hasKeys && this.#projection.position.length < this.#log.length)
  }

  get isFailing(): boolean {
    return this.#reading.isFailing || this.#applying.isFailing
  }

  /** The history has changed, or with `keys`, what this device can open. */
  update(what: 'ledger' | 'keys'): void {
    this.#fallBehind(what)
    this.#reading.request()
  }

  /** A few batches came and nothing else, so the rows need not wait for the ledger. */
  batchesCame(): void {
    if (this.#lag === 'none') this.#applying.request()
  }

  /** Resolves when the ledger and the keyring reflect all the news so far. */
  async refresh(): Promise<void> {
    await (this.#lag === 'ledger' || this.#lag === 'keys'
      ? this.#reading.run()
      : this.#reading.idle())
  }

  async stop(): Promise<void> {
    await this.#reading.stop()
    await this.#applying.stop()
  }

  #fallBehind(lag: Lag): void {
    if (LAGS.indexOf(lag) > LAGS.indexOf(this.#lag)) this.#lag = lag
  }

  async #readLedger(): Promise<void> {
    const { ledger, keyring, participant, writer } = this.#access
    const [lag, before, { confirmed, final }] = [this.#lag, ledger.entries.length, ledger]
    this.#lag = 'rows'
    const changed = await this.#log.refresh().catch((error) => {
      if (error instanceof Reordered) return false
      this.#fallBehind(lag)
      throw error
    })
    // The participant may have had news during the read, which the next run takes in again.
    const keys = changed || lag === 'keys' || this.#lag === ('keys' as Lag)
    if (keys) keyring.update(participant.openers(ledger))
    const foreign = ledger.entries.slice(before).some((entry) => entry.writer !== writer)
    this.#applying.request()
    this.#host.ledgerRead({
      entries: changed ? { foreign } : null,
      keys,
      confirmed: ledger.confirmed !== confirmed || ledger.final !== final
    })
  }

  async #applyBatches(): Promise<void> {
    const { keys } = this.#access.keyring
    const { size } = keys
    // With no key at all, every entry would have to be gone through again.
    if (size > 0) {
      if (size !== this.#unlocked) await this.#projection.unlock(keys)
      await this.#projection.catchUp()
      this.#unlocked = size
    }
    if (this.#lag === 'rows') this.#lag = 'none'
    this.#host.rowsCaughtUp()
  }
}
