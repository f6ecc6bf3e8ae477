import * as Y from '#yjs'
import type { Awareness } from 'y-protocols/awareness'
import { forgetWaiting, isLastTransaction, keepFormatting } from '../adapters/private/yjs-fields.js'
import { Job } from '../async/job.js'
import { toBinary } from '../base/bytes.js'
import { decode, encode } from '../base/encoding.js'
import { toCeroError, type CeroError } from '../base/errors.js'
import type { Space } from '../space/index.js'
import type { Keyspace } from '../store/keyspace.js'
import {
  digestOf,
  DOC_CACHE,
  docKey,
  docsTable,
  EDIT_DOC,
  editCodec,
  readHead,
  readUpdates,
  type UpdateRow
} from './doc-rules.js'
import { Edits } from './edits.js'
import { resetDoc } from './reset-doc.js'
import { sameDoc } from './same-doc.js'
import { SharedAwareness } from './shared-awareness.js'
import { commonStart, extend, lengthOf, NO_TRAIL, snapshot, type TrailStep } from './trail.js'
import { integrate, replay, tombstones } from './updates.js'

/** How long keystrokes gather, in milliseconds. */
const GATHER = 50
/** Updates after which the snapshot is renewed. Closing renews it too. */
const SNAPSHOT_EVERY = 500

export interface Watcher {
  /** Edits made here were refused, and are not in the Y.Doc for long. */
  refused(error: CeroError): void
  /** The Y.Doc was given other content, which no update can convey to a copy of it. */
  reset(): void
}

/**
 * An open document. Its Y.Doc is kept equal to a replay of the rows, with the edits that are not
 * stored yet on top. Updates are applied as they come for as long as that is sure to hold, and
 * otherwise the rows are replayed. It is reset only if it then differs from the replay.
 */
export class Replica {
  readonly ydoc = new Y.Doc()
  readonly watchers = new Set<Watcher>()
  readonly report = (error: unknown): void => this.#space.report(error)
  readonly #space: Space
  readonly #name: string
  readonly #key: string
  readonly #snapshots: Keyspace
  readonly #edits = new Edits(this.ydoc)
  readonly #job = new Job(() => this.#sync(), this.report)
  #unwatch: (() => void) | null = null
  #shared: SharedAwareness | null = null
  #trail = NO_TRAIL
  /** Updates made here: those not stored yet, and those stored but not yet on the trail. */
  #unstored: Uint8Array[] = []
  #stored: Uint8Array[] = []
  /** Set while the Y.Doc may hold what the rows do not. */
  #needsReplay = false
  /** Set once Yjs has thrown half-way through an update, after which the Y.Doc is not to be trusted. */
  #needsReset = false
  #sinceSnapshot = 0

  constructor(space: Space, name: string) {
    this.#space = space
    this.#name = name
    this.#key = docKey(name)
    this.#snapshots = space.extension(DOC_CACHE)
  }

  get writable(): boolean {
    const { role } = this.#space.access
    return role !== null && role !== 'reader'
  }

  /** Made at its first use, so that a document with no cursors sends nothing. */
  get awareness(): Awareness {
    return (this.#shared ??= new SharedAwareness(this.#space, this.#name, this.ydoc)).awareness
  }

  get hasUnstored(): boolean {
    return this.#unstored.length > 0
  }

  async open(): Promise<void> {
    this.ydoc.on('afterTransaction', this.#transacted)
    await this.#restore()
    this.#unwatch = this.#space.hub.watch([docsTable.name], () => this.#job.request())
    await this.#job.run().catch(async (error) => {
      await this.#stop()
      throw error
    })
  }

  /** Stores the edits so far. Refusals go to the watchers, and other failures are thrown. */
  flush(): Promise<void> {
    this.#cut()
    return this.#job.run()
  }

  async close(): Promise<void> {
    try {
      await this.flush()
      if (this.#sinceSnapshot > 0) await this.#snapshot()
    } finally {
      await this.#stop()
    }
  }

  async #stop(): Promise<void> {
    this.#unwatch?.()
    this.#shared?.close()
    this.ydoc.off('afterTransaction', this.#transacted)
    await this.#job.stop()
  }

  readonly #transacted = (transaction: Y.Transaction): void => {
    keepFormatting(transaction)
    if (transaction.origin === this) return
    this.#edits.note(transaction)
    if (this.#edits.isEmpty) return
    this.#job.request(GATHER)
    // Not while an observer has started another transaction, whose edits are yet to be noted.
    if (this.#edits.isFull && isLastTransaction(transaction)) this.#cut()
  }

  #cut(): void {
    this.#unstored.push(...this.#edits.take())
  }

  async #sync(): Promise<void> {
    // What is typed from here on waits for the next run, which keeps the updates few.
    this.#cut()
    const failure = await this.#store()
    const refused = failure !== null && isRefusal(failure)
    if (refused) {
      this.#needsReplay = true
      this.#unstored = []
      this.#refuse(failure)
    }
    if (!this.#needsReplay) this.#needsReplay = !(await this.#follow())
    if (this.#needsReplay) await this.#replay(refused)
    // The edits are kept, and the job tries again.
    if (failure && !refused) throw failure
    if (this.#sinceSnapshot >= SNAPSHOT_EVERY) await this.#snapshot()
  }

  /** Stops at the first failure, and gives it. */
  async #store(): Promise<CeroError | null> {
    try {
      for (const update of this.#unstored.slice()) {
        await this.#space.write(EDIT_DOC, editCodec.encode({ name: this.#name, update }))
        this.#stored.push(update)
        this.#unstored.shift()
      }
      return null
    } catch (error) {
      return toCeroError(error)
    }
  }

  #refuse(error: CeroError): void {
    if (this.watchers.size === 0) this.report(error)
    for (const watcher of this.watchers) watcher.refused(error)
  }

  /** Applies what is new in the rows. False unless that is sure to be enough. */
  async #follow(): Promise<boolean> {
    const trail = this.#trail
    const news = await this.#space.read(async (tables) => {
      const head = await readHead(tables, this.#name)
      const from = await commonStart(trail, tables, this.#key, head)
      if (from === null) return null
      return { from, rows: from < head.length ? await readUpdates(tables, this.#key, from) : [] }
    })
    if (!news) return false

    const moved = trail.steps.slice(news.from - trail.start)
    const hashes = [...moved.map(({ hash }) => hash), ...this.#stored.map((one) => digestOf(one))]
    const missing = new Set(hashes.map(toBinary))
    const steps = news.rows.map(stepOf)
    const fresh = news.rows.filter((_, i) => !missing.delete(toBinary(steps[i].hash)))
    const clean = this.#apply(fresh) && moved.every((step) => step.clean)
    if (!clean || missing.size > 0) return false
    this.#trail = extend(trail, news.from, steps)
    this.#stored = []
    this.#sinceSnapshot += steps.length
    return true
  }

  /** True if all were clean. */
  #apply(rows: UpdateRow[]): boolean {
    if (rows.length === 0) return true
    this.#cut()
    return this.#change(() => rows.map(({ update }) => integrate(this.ydoc, update)).every(Boolean))
  }

  /** Runs `change` as a remote transaction. Gives its answer, or false if it threw. */
  #change(change: () => boolean): boolean {
    let answer = false
    const attempt = (): void => {
      try {
        answer = change()
      } catch {
        // The update is malformed, and the replay skips it.
        this.#needsReset = true
      }
    }
    try {
      Y.transact(this.ydoc, attempt, this, false)
    } catch (error) {
      // One of the app's observers threw. Yjs finishes the transaction all the same.
      if (!this.#needsReset) this.report(error)
    }
    return answer
  }

  async #replay(refused: boolean): Promise<void> {
    const rows = await this.#space.read((tables) => readUpdates(tables, this.#key, 0))
    this.#cut()
    const { ydoc, clean } = replay([...rows.map(({ update }) => update), ...this.#unstored])
    // Tombstones that were just refused would be refused again, for ever.
    const mend = this.writable && (!refused || this.#unstored.length > 0)
    const missing = mend && tombstones(this.ydoc, ydoc)
    if (missing) {
      Y.applyUpdate(ydoc, missing)
      this.#unstored.unshift(missing)
      this.#job.request()
    }
    const steps = rows.map((row, i) => ({ ...stepOf(row), clean: clean[i] }))
    this.#trail = extend(NO_TRAIL, 0, steps)
    this.#stored = []
    this.#needsReplay = false
    this.#sinceSnapshot = SNAPSHOT_EVERY
    if (this.#needsReset || !this.#catchUp(ydoc)) this.#reset(Y.encodeStateAsUpdate(ydoc))
  }

  /** Gives the Y.Doc what it lacks of `replayed`. True if the two are then the same. */
  #catchUp(replayed: Y.Doc): boolean {
    const { store } = this.ydoc
    const ahead = (client: number): boolean =>
      Y.getState(store, client) > Y.getState(replayed.store, client)
    if ([...store.clients.keys()].some(ahead)) return false
    // Compared inside of the transaction, since observers may make edits at its end.
    return this.#change(() => {
      forgetWaiting(this.ydoc)
      Y.applyUpdate(this.ydoc, Y.encodeStateAsUpdate(replayed, Y.encodeStateVector(this.ydoc)))
      return sameDoc(this.ydoc, replayed)
    })
  }

  #reset(state: Uint8Array): void {
    this.#needsReset = false
    resetDoc(this.ydoc, state, this, {
      emptied: () => this.#edits.drop(),
      failed: this.report,
      refused: (error) => this.#refuse(error)
    })
    for (const watcher of this.watchers) watcher.reset()
  }

  /** Only of a Y.Doc that holds just what the trail says. */
  async #snapshot(): Promise<void> {
    const ahead = this.#unstored.length + this.#stored.length > 0 || !this.#edits.isEmpty
    if (ahead || this.#needsReplay) return
    this.#sinceSnapshot = 0
    const trail = this.#trail
    const state = Y.encodeStateAsUpdate(this.ydoc)
    const value = lengthOf(trail) > 0 ? encode(snapshot, { trail, state }) : null
    await this.#snapshots.put(this.#key, value)
  }

  async #restore(): Promise<void> {
    const stored = await this.#snapshots.get(this.#key)
    try {
      if (!stored) return
      const { trail, state } = decode(snapshot, stored)
      Y.applyUpdate(this.ydoc, state, this)
      this.#trail = trail
    } catch {
      // The rows hold all that a snapshot does.
      this.#needsReplay = this.#needsReset = true
    }
  }
}

/** Whether the edit itself is at fault, so that no later try would store it. */
function isRefusal({ code, details }: CeroError): boolean {
  return (
    code === 'PERMISSION_DENIED' || (code === 'LIMIT_EXCEEDED' && details.limit === 'operation')
  )
}

function stepOf({ digest, update }: UpdateRow): TrailStep {
  return { hash: digestOf(update), digest, clean: true }
}
