import { discoveryKeyOf } from '../adapters/corestore.js'
import { noop, race } from '../async/wait.js'
import { equals, fromId, toId } from '../base/bytes.js'
import { rethrow } from '../base/errors.js'
import { readMemberships } from '../identity/memberships.js'
import type { RoomJoin } from '../room/room-joiner.js'
import type { Room } from '../room/room.js'
import type { ScopeTypes } from '../schema/spec.js'
import type { Attempt } from '../space/index.js'
import type { RoomPool } from './room-pool.js'

/** Makes `turns.get(key)` settle after `task` and all before it. */
export function enqueue(
  turns: Map<string, Promise<unknown>>,
  key: string,
  task: Promise<unknown>
): void {
  const done: Promise<unknown> = Promise.allSettled([turns.get(key), task]).then(
    () => turns.get(key) === done && turns.delete(key)
  )
  turns.set(key, done)
}

/** The joins of a Cero. Two of one room take turns, and the app's goes before one in the background. */
export class JoinQueue<T extends ScopeTypes> {
  /** Both by discovery key. */
  readonly #turns = new Map<string, Promise<unknown>>()
  readonly #background = new Map<Attempt, string>()
  readonly #deletions: () => Promise<unknown>

  /** A join waits for `deletions`, or it could hand out a room that is about to close. */
  constructor(deletions: () => Promise<unknown>) {
    this.#deletions = deletions
  }

  /** Cancels the joins of that room in the background, unless they have been let in. */
  run(joining: RoomJoin, pool: () => Promise<RoomPool<T>>): Promise<Room<T>> {
    for (const [attempt, key] of this.#background) {
      if (key === toId(joining.invite.discoveryKey) && !attempt.isAdmitted) attempt.cancel()
    }
    return this.#inTurn(joining, pool)
  }

  runInBackground(joining: RoomJoin, pool: RoomPool<T>): Promise<Room<T>> {
    const { attempt, invite } = joining
    this.#background.set(attempt, toId(invite.discoveryKey))
    return this.#inTurn(joining, async () => pool).finally(() => this.#background.delete(attempt))
  }

  #inTurn(joining: RoomJoin, pool: () => Promise<RoomPool<T>>): Promise<Room<T>> {
    const { attempt, invite } = joining
    const key = toId(invite.discoveryKey)
    const before = this.#turns.get(key)
    const joined = attempt.run(async () => {
      if (before) await race(before, attempt)
      await race(this.#deletions(), attempt)
      return this.#join(joining, await pool())
    })
    enqueue(this.#turns, key, joined)
    return joined.catch(rethrow)
  }

  async #join(joining: RoomJoin, pool: RoomPool<T>): Promise<Room<T>> {
    const rows = await readMemberships(pool.identity.space)
    const row = rows.find(({ id }) =>
      equals(discoveryKeyOf(fromId(id)), joining.invite.discoveryKey)
    )
    const peeked = row && pool.peek(row.id)
    // Whoever closed it is told if that fails.
    if (peeked?.life.aborted) await peeked.close().catch(noop)
    // With the id, the pool does not open the room meanwhile because another device has listed it.
    const { open } = joining.invite
    if (!row || (!row.listed && !pool.peek(row.id)))
      return pool.add(joining, row?.id ?? (open && toId(open.key)))

    const room = await pool.get(row.id)
    const { access } = room.space
    if (row.listed && !access.member && !access.removed) await pool.arrival(room, joining.attempt)
    const isIn = row.listed && access.member && !access.removed
    if (!isIn && !(await room.rejoin(joining))) return pool.add(joining, row.id)
    await pool.refresh()
    return room
  }
}
