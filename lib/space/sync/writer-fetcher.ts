import type { Core, Corestore } from '../../adapters/corestore.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals, toHex } from '../../base/bytes.js'
import type { AutobaseLog } from '../log/autobase-log.js'
import type { SpaceHistory } from '../volumes/space-history.js'

export interface FetchedWriter {
  key: Uint8Array
  core: Core
  /** How many of its blocks are fetched. */
  wanted: number
  /** How many Autobase has had the chance to apply. */
  taken: number
  range?: { destroy(): void }
}

interface FetcherParts {
  log: SpaceHistory
  first: AutobaseLog
  store: Corestore
  /** Resolves when the ledger holds all that Autobase has applied. */
  refresh(): Promise<void>
  found(core: Core): void
  changed(): void
}

/** Enough for a stranger to seat itself with. The rest follows when the ledger knows it. */
const KNOCK = 16
/** More unseated writers than this are not from an honest mirror. */
const MAX_STRANGERS = 1024
const GATHER = 10
const RETRY = 500

/**
 * Fetches the cores of a space's writers, dormant ones too, and knows when Autobase has made all
 * that it can of them. A mirror cannot say what the log should come to, as a peer does.
 */
export class WriterFetcher {
  readonly #parts: FetcherParts
  readonly #writers = new Map<string, FetchedWriter>()
  // What fails here is the reading of the ledger, which reports that itself.
  readonly #job = new Job(() => this.#take(), noop)
  #digest: Uint8Array | null = null
  #closed = false
  /** How many of the nodes taken were not batches. */
  #others = 0

  constructor(parts: FetcherParts) {
    this.#parts = parts
  }

  get writers(): FetchedWriter[] {
    return [...this.#writers.values()]
  }

  /** Whether blocks are here that Autobase may yet apply. */
  get busy(): boolean {
    return this.writers.some((writer) => this.#hasNews(writer))
  }

  /** About how long the log is once it holds this many nodes. */
  estimate(nodes: number): number {
    return nodes - this.#others
  }

  /** Takes in the writers that the ledger knows, and whatever has come of them. */
  follow(): void {
    const { log } = this.#parts
    // Blocks that a peer has sent unasked come with no event.
    if (this.busy) this.#job.request(GATHER)
    if (this.#digest === log.controlDigest) return
    this.#digest = log.controlDigest
    for (const key of [log.writer, log.ledger.space.key, ...log.writers()]) this.add(key, Infinity)
  }

  add(key: Uint8Array, wanted = KNOCK): void {
    const { log } = this.#parts
    const crowded = this.#writers.size >= log.ledger.facts.writers.size + MAX_STRANGERS
    if (this.#closed || (crowded && wanted === KNOCK)) return
    const writer = this.#writers.get(toHex(key)) ?? this.#open(key)
    if (writer.wanted >= wanted || equals(key, log.writer)) return
    writer.wanted = wanted
    writer.range?.destroy()
    writer.range = writer.core.download({ start: 0, end: wanted === Infinity ? -1 : wanted })
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const { range } of this.writers) range?.destroy()
    await this.#job.stop()
    await Promise.all(this.writers.map(({ core }) => core.close()))
  }

  #hasNews({ core, wanted, taken }: FetchedWriter): boolean {
    return wanted > 0 && (!core.opened || core.contiguousLength > taken)
  }

  #open(key: Uint8Array): FetchedWriter {
    const { store, found, changed } = this.#parts
    const core = store.get({ key, active: true })
    const writer = { key, core, wanted: 0, taken: 0 }
    const grew = (): void => this.#job.request(GATHER)
    this.#writers.set(toHex(key), writer)
    core.on('download', grew)
    for (const event of ['append', 'peer-add']) core.on(event, changed)
    // It fails to open only when the store closes, or when the log fails too.
    core.ready().then(grew, noop)
    found(core)
    return writer
  }

  async #take(): Promise<void> {
    const { first: log, refresh, changed } = this.#parts
    const news = this.writers
      .filter((writer) => writer.core.opened && this.#hasNews(writer))
      .map((writer) => ({ writer, key: writer.key, length: writer.core.contiguousLength }))
    // Autobase opens a writer in one turn and reads it in the next, and may drop a hint.
    for (let calm = 0, before = ''; calm < 2 && news.length > 0;) {
      if (this.#closed || log.failure) return this.#job.request(RETRY)
      // What a node depends on may be in a core that nobody has named.
      for (const key of await log.takeIn(news)) this.add(key)
      const heads = log.heads().filter(({ key }) => !equals(key, log.writer))
      const now = `:${heads.map(({ key, length }) => toHex(key) + length)}`
      calm = now === before ? calm + 1 : 0
      before = now
    }
    await refresh()
    for (const { writer, length } of news) writer.taken = length
    if (this.#closed || log.failure) return
    const nodes = this.writers.map(({ core, wanted, taken }) => (wanted ? taken : core.length))
    this.#others = nodes.reduce((sum, count) => sum + count, 0) - log.length
    changed()
  }
}
