// What this device does about each room that its identity knows. The rule is a pure function.
import * as e from '../base/encoding.js'
import type { Membership } from '../identity/memberships.js'
import { isLeaving, LEFT } from '../identity/settlement.js'
import type { Keyspace } from '../store/keyspace.js'

/**
 * | State      | On this device              | Opened in the background                           |
 * | ---------- | --------------------------- | -------------------------------------------------- |
 * | `listed`   | Whole                       | Always                                             |
 * | `closed`   | Whole; the app closed it    | For new keys, and from the next start on           |
 * | `unlisted` | Whole                       | While the identity owes it something               |
 * | `purged`   | Nothing, or nothing legible | Sealed, while the identity owes it something       |
 */
export const ROOM_STATES = ['listed', 'closed', 'unlisted', 'purged'] as const

export type RoomState = (typeof ROOM_STATES)[number]

/** What the identity's ledger says about its devices. */
export interface DeviceRemovals {
  /** Names the removals so far. Null if there has been none. */
  removals: string | null
  /** This device is one of the removed. */
  retired: boolean
}

/** The state that follows from the list. `isHere` tells whether this device has a copy of the room. */
export function nextState(
  state: RoomState | null,
  row: Membership,
  { retired }: DeviceRemovals,
  isHere: boolean
): RoomState {
  // A removed device's edits of the list are undone, which is no invite.
  if (state === 'purged' && (!row.listed || retired)) return 'purged'
  if (row.listed) return state === 'closed' ? 'closed' : 'listed'
  return isHere ? 'unlisted' : 'purged'
}

/** Whether a room that is off the list has yet to hear of a leave, or of a removed device. */
export function isOwed({ settled }: Membership, { removals, retired }: DeviceRemovals): boolean {
  if (retired || settled === LEFT) return false
  return isLeaving(settled) || (removals !== null && settled !== removals)
}

const stored = e.oneOf(ROOM_STATES)

/** The state of each room, by its id. */
export class RoomStates {
  readonly #keys: Keyspace
  readonly #states: Map<string, RoomState>

  private constructor(keys: Keyspace, states: Map<string, RoomState>) {
    this.#keys = keys
    this.#states = states
  }

  static async load(keys: Keyspace): Promise<RoomStates> {
    const states = new Map<string, RoomState>()
    for (const [id, value] of await keys.scan({ gte: '', lt: '\xff' })) {
      states.set(id, e.decode(stored, value))
    }
    return new RoomStates(keys, states)
  }

  get(id: string): RoomState | null {
    return this.#states.get(id) ?? null
  }

  /** Holds at once. `closed` is stored as `listed`, since it ends with the process. */
  async set(id: string, state: RoomState): Promise<void> {
    const lasting = (one: RoomState | null): RoomState | null => (one === 'closed' ? 'listed' : one)
    const before = this.get(id)
    this.#states.set(id, state)
    if (lasting(before) === lasting(state)) return
    await this.#keys.put(id, e.encode(stored, lasting(state) ?? state)).catch((error) => {
      if (before) this.#states.set(id, before)
      else this.#states.delete(id)
      throw error
    })
  }
}
