import { RANK } from '../../membership/roles.js'
import type { Space } from '../../space/index.js'

/**
 * In milliseconds: how long news gathers, how long a device leaves a change to each one before it,
 * and how long what it cannot explain is left alone. Tests may change these.
 */
export const TEAM_TIMES = { gather: 200, defer: 3000, doubt: 10_000 }

const MOST_AHEAD = 3

/**
 * The waits of one look at a child. Many devices could make each change, and every repeat costs a key.
 * So they go by rank, and whoever sees another at work starts to wait anew.
 */
export class Turn {
  /** The waits that go on. */
  readonly since = new Map<string, number>()
  readonly #space: Space
  readonly #before: ReadonlyMap<string, number>
  #isMine: boolean | null = null

  /** `isUrged` if a call of the app's waits for it. */
  constructor(
    space: Space,
    before: ReadonlyMap<string, number>,
    readonly isUrged: boolean
  ) {
    this.#space = space
    this.#before = before
  }

  hasWaited(key: string, ms: number): boolean {
    const since = this.since.get(key) ?? this.#before.get(key) ?? Date.now()
    this.since.set(key, since)
    return Date.now() - since >= ms
  }

  /** To be asked only when there is something to do. The first answer stands. */
  isMine(): boolean {
    if (this.isUrged) return true
    const { roster, facts } = this.#space.access
    const key = `${roster.departures} ${facts.invites.size}`
    return (this.#isMine ??= this.hasWaited(key, TEAM_TIMES.defer * (this.#ahead() + 1 / 4)))
  }

  /** How many connected devices come before this one. */
  #ahead(): number {
    const { roster, me, role } = this.#space.access
    const own = RANK[role ?? 'reader']
    const ahead = [...this.#space.peers().values()].filter(({ memberId, deviceId }) => {
      const rank = RANK[roster.person(memberId ?? '')?.role ?? 'reader']
      return rank > own || (rank === own && (deviceId ?? '') < me.device)
    })
    return Math.min(ahead.length, MOST_AHEAD)
  }
}
