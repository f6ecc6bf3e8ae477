import { noop, type WaitOptions } from '../async/wait.js'
import { codeOf } from '../base/errors.js'
import { MEMBERSHIPS_TOPIC, readMemberships, roomNotFound } from '../identity/memberships.js'
import type { Room } from '../room/room.js'
import type { Team, TeamHost } from '../room/teams/extend.js'
import { ParentLinks, type RoomDirectory } from '../room/teams/parent-links.js'
import type { ScopeTypes } from '../schema/spec.js'
import { Attempt, PAIRING, type InviteCode, type Space } from '../space/index.js'
import { ChildJoins } from './child-joins.js'
import type { JoinQueue } from './join-queue.js'
import type { RoomPool } from './room-pool.js'

/** Connects the rooms of one identity that extend each other. lib/room/teams has the rules. */
export class Teams<T extends ScopeTypes> implements TeamHost, RoomDirectory {
  readonly #pool: RoomPool<T>
  readonly #queue: JoinQueue<T>
  readonly #links = new Map<string, ParentLinks>()
  readonly #joins = new Set<ChildJoins<T>>()
  readonly #unwatch: () => void

  constructor(pool: RoomPool<T>, queue: JoinQueue<T>) {
    this.#pool = pool
    this.#queue = queue
    this.#unwatch = pool.identity.hub.watch([MEMBERSHIPS_TOPIC], () => {
      for (const links of this.all()) links.check()
    })
  }

  get isBusy(): boolean {
    return [...this.all(), ...this.#joins].some((one) => one.isBusy)
  }

  attach(space: Space, ready: Promise<void>): Team {
    const links = new ParentLinks(space, this)
    let joins: ChildJoins<T> | null = null
    let isClosed = false
    const start = (): void => {
      if (isClosed) return
      this.#joins.add((joins = new ChildJoins(space, this.#pool, this.#queue)))
      if (space.access.removed) this.#checkJoins()
    }
    this.#links.set(links.id, links)
    for (const other of this.all()) other.check()
    space.on('removed', () => this.#checkJoins())
    // Whoever opens it is told if that fails.
    ready.then(start, noop)
    const close = async (): Promise<void> => {
      isClosed = true
      await joins?.close()
      // Not awaited: a join may itself be waiting for this room to close.
      void joins?.idle().then(() => joins && this.#joins.delete(joins))
      // A closed room is kept only for the sake of its children, which go by its last members.
      const parents = await Promise.all(Array.from(this.#links.values(), (one) => one.parents()))
      const isNeeded = parents.flat().some(({ id }) => id === links.id)
      if (!isNeeded && this.#links.get(links.id) === links) this.#links.delete(links.id)
    }
    return { links, close }
  }

  async linksOf(id: string): Promise<ParentLinks> {
    await this.#pool.refresh()
    const room = this.isListed(id) ? await this.#pool.get(id) : null
    const links = room && this.last(id)
    if (!links) throw roomNotFound(id)
    return links
  }

  last(id: string): ParentLinks | null {
    return this.#links.get(id) ?? null
  }

  all(): ParentLinks[] {
    return [...this.#links.values()].filter(({ space }) => !space.life.aborted)
  }

  isListed(id: string): boolean {
    return this.#pool.listed.has(id)
  }

  async isUnlisted(id: string): Promise<boolean> {
    const [row] = await readMemberships(this.#pool.identity.space, id)
    return row?.listed === false
  }

  open(id: string): void {
    // The pool reports a room that fails to open, and tries again.
    if (this.isListed(id) && !this.#pool.peek(id)) this.#pool.get(id).catch(noop)
  }

  /** Joins a child of one of the rooms. Null if none has such a child. */
  async join(id: string, options: WaitOptions): Promise<Room<T> | null> {
    const attempt = new Attempt('Joining', options, PAIRING).follow(this.#pool.identity.life)
    return attempt.run(async () => {
      await this.#pool.openAll()
      let refusal: unknown = null
      for (const joins of Array.from(this.#joins)) {
        for (let invite: InviteCode | null = null; (invite = await inviteOf(joins, invite));) {
          // Each try has its own, since one ends with the room that it has opened.
          const one = new Attempt('Joining', { timeout: 0 }, PAIRING).follow(attempt)
          attempt.explain = () => ({ ...one.details, ...one.explain() })
          try {
            return await this.#queue.run(
              { invite, attempt: one, credentials: undefined },
              async () => this.#pool
            )
          } catch (error) {
            if (codeOf(error) !== 'INVALID_INVITE') throw error
            refusal = error
          }
        }
      }
      if (refusal) throw refusal
      return null
    })

    function inviteOf(
      joins: ChildJoins<T>,
      refused: InviteCode | null
    ): Promise<InviteCode | null> {
      return joins.inviteTo(id, attempt, refused ?? undefined).catch((error) => {
        // That parent has closed.
        if (attempt.aborted || codeOf(error) !== 'CLOSED') throw error
        return null
      })
    }
  }

  /** To be called after the pool has closed, which cancels the joins. */
  async close(): Promise<void> {
    this.#unwatch()
    await Promise.all(Array.from(this.#joins, (joins) => joins.idle()))
  }

  #checkJoins(): void {
    for (const joins of this.#joins) joins.check()
  }
}
