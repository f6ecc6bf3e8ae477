import { Job } from '../async/job.js'
import { Abort, noop, type Signal } from '../async/wait.js'
import { toHex } from '../base/bytes.js'
import { CeroError, codeOf } from '../base/errors.js'
import { readMemberships } from '../identity/memberships.js'
import { openInviteOf, sealedInviteOf, shareSealedInvites } from '../room/teams/child-invites.js'
import { TEAM_TIMES } from '../room/teams/turn.js'
import {
  childrenTable,
  readChildren,
  sealedTable,
  type ChildRow
} from '../room/teams/team-rules.js'
import type { ScopeTypes } from '../schema/spec.js'
import { Attempt, PAIRING, type InviteCode, type Space } from '../space/index.js'
import type { JoinQueue } from './join-queue.js'
import { isInterruption, isRefusal } from './pending-joins.js'
import type { RoomPool } from './room-pool.js'

/** One try in the background, and the pause after it. The room can be reached by then, or not. */
const TRY = { timeout: 60_000, pause: 1000 }
const LOOK = 100

/** A parent's side of its children on this device: it joins them, and passes their invites on. */
export class ChildJoins<T extends ScopeTypes> {
  readonly #space: Space
  readonly #pool: RoomPool<T>
  readonly #queue: JoinQueue<T>
  readonly #job: Job
  readonly #life = new Abort()
  readonly #unwatch: () => void
  /** By child. */
  readonly #tries = new Map<
    string,
    { invite: string; began: number; attempt: Attempt; done: Promise<void> }
  >()
  readonly #refused = new Map<string, string>()
  #isDue = false
  #isRunning = false

  constructor(space: Space, pool: RoomPool<T>, queue: JoinQueue<T>) {
    this.#space = space
    this.#pool = pool
    this.#queue = queue
    this.#job = new Job(
      () => this.#run().catch(unlessOver),
      (error) => space.report(error)
    )
    const topics = ['roster', childrenTable.name, sealedTable.name]
    this.#unwatch = space.hub.watch(topics, () => this.check())
    this.check()
  }

  /** For tests. A join that takes long is waiting for someone who is not there. */
  get isBusy(): boolean {
    const isRecent = ({ began }: { began: number }): boolean =>
      Date.now() - began < TEAM_TIMES.doubt
    return (
      !this.#space.life.aborted &&
      (this.#isDue || this.#isRunning || [...this.#tries.values()].some(isRecent))
    )
  }

  /** Every member could pass an invite on, so in a crowd each waits a while for the others. */
  check(delay = Math.random() * Math.min(1000, 20 * this.#space.status().peers)): void {
    this.#isDue = true
    this.#job.request(delay)
  }

  /**
   * The best invite to that child for this member. Null if there is none. While other members are
   * there, it waits a moment for one that they are about to post, and one that is not `refused`.
   */
  async inviteTo(id: string, signal: Signal, refused?: InviteCode): Promise<InviteCode | null> {
    const space = this.#space
    const { access } = space
    for (const end = Date.now() + 2 * TEAM_TIMES.defer; ;) {
      const row = (await readChildren(space)).find((one) => one.id === id)
      if (!row || !access.member || access.removed) return null
      const sealed = await sealedInviteOf(space, row)
      const code = sealed ?? openInviteOf(row)
      const isNew = !code || !refused || toHex(code.seed) !== toHex(refused.seed)
      const isBest =
        row.basis === access.roster.basis && (sealed || !row.sealed || access.role === 'reader')
      const isAlone = ![...space.peers().values()].some(({ memberId }) => memberId)
      if ((isNew && isBest) || isAlone || Date.now() > end) return isNew ? code : null
      await space.within(LOOK, () => false, signal)
    }
  }

  async close(): Promise<void> {
    this.#unwatch()
    this.#life.abort(CeroError.CLOSED('This was closed'))
    await this.#job.stop()
    // Whoever was let in just now may have nobody else to get the children from.
    if (this.#isDue) await shareSealedInvites(this.#space).catch(noop)
  }

  /** Resolves when the joins that `close` has cancelled are over. */
  async idle(): Promise<void> {
    await Promise.all(Array.from(this.#tries.values(), ({ done }) => done))
  }

  async #run(): Promise<void> {
    const space = this.#space
    this.#isDue = false
    this.#isRunning = true
    try {
      const rows = await readChildren(space)
      for (const [id, { invite, attempt }] of this.#tries) {
        const isOffered = rows.some((row) => row.id === id && row.invite === invite)
        if (!isOffered && !attempt.isAdmitted) attempt.cancel()
      }
      if (rows.length === 0 || space.networking === 'off') return
      await shareSealedInvites(space)
      for (const row of rows) if (await this.#isWanted(row)) this.#start(row)
    } finally {
      this.#isRunning = false
    }
  }

  /** One that this identity has left, or taken off its list, stays off. */
  async #isWanted({ id, invite, onDemand }: ChildRow): Promise<boolean> {
    if (!this.#space.access.able || this.#tries.has(id) || this.#refused.get(id) === invite)
      return false
    const [membership] = await readMemberships(this.#pool.identity.space, id)
    if (membership?.createdAt == null) return !onDemand
    const room = this.#pool.peek(id)
    if (!membership.listed || !room?.opened || room.life.aborted) return false
    return room.space.access.removed && !room.space.access.hasLeft
  }

  #start({ id, invite: posted }: ChildRow & { invite: string }): void {
    if (this.#life.aborted) return
    const attempt = new Attempt('Joining', { timeout: TRY.timeout }, PAIRING).follow(this.#life)
    const join = async (): Promise<void> => {
      const invite = await this.inviteTo(id, attempt)
      if (!invite) throw CeroError.INVALID_INVITE('The parent has no invite to that room')
      await this.#queue.runInBackground({ invite, attempt, credentials: undefined }, this.#pool)
    }
    const failed = (error: unknown): void => {
      // The child's members post another invite, if this one was meant to work.
      if (isRefusal(error)) this.#refused.set(id, posted)
      else if (!isInterruption(error)) this.#space.report(error)
    }
    const done = attempt
      .run(join)
      .catch(failed)
      .finally(() => {
        this.#tries.delete(id)
        if (!this.#life.aborted) this.check(attempt.aborted || !attempt.isAdmitted ? TRY.pause : 0)
      })
    this.#tries.set(id, { invite: posted, began: Date.now(), attempt, done })
  }
}

/** The room has closed, or this member has just lost the role to write. */
function unlessOver(error: unknown): void {
  if (!/^(CLOSED|PERMISSION_DENIED)$/.test(codeOf(error))) throw error
}
