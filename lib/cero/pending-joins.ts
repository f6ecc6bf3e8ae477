import { Job } from '../async/job.js'
import { Abort } from '../async/wait.js'
import { toId } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { CeroError, codeOf, toCeroError, type ErrorCode } from '../base/errors.js'
import type { RoomJoin } from '../room/room-joiner.js'
import type { Room } from '../room/room.js'
import type { ScopeTypes } from '../schema/spec.js'
import {
  Attempt,
  decodeCredentials,
  encodeCredentials,
  formatInvite,
  PAIRING,
  parseInvite
} from '../space/index.js'
import { under, type Keyspace } from '../store/keyspace.js'
import type { JoinQueue } from './join-queue.js'
import type { RoomPool } from './room-pool.js'

/** A join that was started with `persist`, and has not succeeded. */
export interface PendingJoin {
  /** The same for all invites to one room. It is not the room's id, which a joiner learns last. */
  id: string
  /** When it was started, in milliseconds since 1970. */
  createdAt: number
  /** Null while it goes on. Else why it was refused: it stays listed until it is cancelled. */
  error: CeroError | null
  /** Gives it up, and takes it off the list. */
  cancel(): Promise<void>
}

const record = e.struct({
  version: e.uint,
  invite: e.text,
  credentials: e.bytes,
  createdAt: e.uint,
  refusal: e.optional(e.struct({ code: e.text, message: e.text, details: e.text }))
})
const VERSION = 1

interface Entry {
  record: e.Of<typeof record>
  job: Job
  /** Aborts when the entry is dropped. */
  life: Abort
}

/** What no later try would change. */
export const isRefusal = (error: unknown): boolean =>
  /^(INVALID_INVITE|INVITE_EXPIRED|PERMISSION_DENIED|UPGRADE_REQUIRED|ATTESTATION_FAILED)$/.test(
    codeOf(error)
  )

/** What ends a try and says nothing about the invite. */
export const isInterruption = (error: unknown): boolean =>
  /^(PAIRING_CANCELLED|PAIRING_TIMEOUT|TIMEOUT|CLOSED)$/.test(codeOf(error))

/** @internal The joins that go on after a timeout or a restart. They are this device's own, and sealed like its keys. */
export class PendingJoins<T extends ScopeTypes> {
  readonly #pool: RoomPool<T>
  readonly #queue: JoinQueue<T>
  readonly #failed: (error: unknown) => void
  readonly #keys: Keyspace
  readonly #entries = new Map<string, Entry>()
  #closed = false

  constructor(pool: RoomPool<T>, queue: JoinQueue<T>, failed: (error: unknown) => void) {
    this.#pool = pool
    this.#queue = queue
    this.#failed = failed
    this.#keys = pool.identity.space.extension('joins')
  }

  async start(): Promise<void> {
    const { vault } = this.#pool.identity.slot
    for (const [id, sealed] of await this.#keys.scan(under(''))) {
      this.#add(id, e.decode(record, vault.open(sealed))).job.request()
    }
  }

  list(): PendingJoin[] {
    const joins = Array.from(
      this.#entries,
      ([
        id,
        {
          record: { createdAt, refusal }
        }
      ]) => {
        const error =
          refusal &&
          new CeroError(refusal.code as ErrorCode, refusal.message, JSON.parse(refusal.details))
        return { id, createdAt, error, cancel: () => this.cancel(id) }
      }
    )
    return joins.toSorted((a, b) => a.createdAt - b.createdAt)
  }

  /** Stores the join and runs the app's own try. After a timeout it goes on in the background. */
  async run(joining: RoomJoin): Promise<Room<T>> {
    const { invite, attempt } = joining
    const id = toId(invite.discoveryKey)
    const credentials = encodeCredentials(joining.credentials)
    const value = { version: VERSION, invite: formatInvite(invite), credentials, refusal: null }
    const earlier = this.#entries.get(id)?.record
    const entry = this.#entries.get(id) ?? this.#add(id, { ...value, createdAt: Date.now() })
    entry.record = { ...entry.record, ...value }
    try {
      await this.#store(id, entry)
      attempt.follow(entry.life)
      const room = await this.#queue.run(joining, async () => this.#pool)
      await this.cancel(id)
      return room
    } catch (error) {
      // The caller has been told of anything else, or has cancelled it.
      const goesOn = isInterruption(error) && codeOf(error) !== 'PAIRING_CANCELLED'
      if (goesOn) entry.job.request()
      else if (this.#entries.get(id) === entry) await this.#giveUp(id, entry, earlier)
      throw error
    }
  }

  async cancel(id: string): Promise<void> {
    const entry = this.#entries.get(id)
    if (!entry || this.#closed) return
    const stopped = this.#stop(entry)
    this.#entries.delete(id)
    await Promise.all([this.#keys.put(id, null), stopped])
  }

  async close(): Promise<void> {
    this.#closed = true
    const reason = CeroError.CLOSED('This was closed')
    await Promise.all(Array.from(this.#entries.values(), (entry) => this.#stop(entry, reason)))
  }

  /** An invite that fails must not end the wait with an earlier one. */
  async #giveUp(id: string, entry: Entry, earlier: Entry['record'] | undefined): Promise<void> {
    if (!earlier || earlier.invite === entry.record.invite) return this.cancel(id)
    entry.record = earlier
    await this.#store(id, entry)
    entry.job.request()
  }

  #stop(
    entry: Entry,
    reason = CeroError.PAIRING_CANCELLED('Joining was cancelled')
  ): Promise<void> {
    entry.life.abort(reason)
    return entry.job.stop()
  }

  #add(id: string, value: Entry['record']): Entry {
    const job = new Job(() => this.#try(id, entry), this.#failed)
    const entry: Entry = { record: value, job, life: new Abort() }
    this.#entries.set(id, entry)
    return entry
  }

  #store(id: string, entry: Entry): Promise<void> {
    return this.#keys.put(id, this.#pool.identity.slot.vault.seal(e.encode(record, entry.record)))
  }

  async #try(id: string, entry: Entry): Promise<void> {
    const tried = entry.record
    if (tried.refusal || this.#pool.identity.space.networking === 'off') return
    const invite = parseInvite(tried.invite, 'room')
    // The try after this one then fails as expired.
    const timeout = invite.expires > Date.now() ? invite.expires - Date.now() + 1 : 0
    const attempt = new Attempt('Joining', { timeout }, PAIRING).follow(entry.life)
    const credentials = decodeCredentials(tried.credentials)
    try {
      await this.#queue.runInBackground({ invite, attempt, credentials }, this.#pool)
    } catch (error) {
      if (entry.life.aborted) return
      if (isInterruption(error) || entry.record !== tried) return entry.job.request(100)
      if (!isRefusal(error)) throw error
      const { code, message, details } = toCeroError(error)
      entry.record = { ...tried, refusal: { code, message, details: JSON.stringify(details) } }
      return this.#store(id, entry)
    }
    if (this.#entries.get(id) !== entry) return
    this.#entries.delete(id)
    await this.#keys.put(id, null)
  }
}
