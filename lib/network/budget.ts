// The rules by which spaces share a device's connections.
import type { Connection } from '../adapters/transport/hyperswarm.js'

/** `waiting` is a join or a recovery, and `active` the room that the user is looking at. */
export type Priority = 'waiting' | 'active' | 'idle'

/** What a space asks of the budget. */
export interface Demand {
  /** The topic, in hex. A join and the space that it opens have the same. */
  readonly id: string
  readonly priority: Priority
  /** The connections on which the space has a peer. */
  connections(): Connection[]
}

/** A space dials until it has this many peers, and keeps them, however full the device is. */
export const GUARANTEED: Record<Priority, number> = { waiting: Infinity, active: 16, idle: 3 }

/** Beyond the guarantees, a device dials only up to this share of its limit. The rest is for callers. */
export const DIALLED_SHARE = 0.5

/**
 * Up to `count` of the `closable` connections that no guarantee needs. Those that serve the fewest
 * spaces come first, and the order of `closable` decides among equals.
 */
export function surplus(
  closable: Connection[],
  demands: Iterable<Demand>,
  count: number
): Connection[] {
  const spaces = Array.from(demands, (demand) => ({
    guaranteed: GUARANTEED[demand.priority],
    peers: new Set(demand.connections())
  }))
  const servedBy = (connection: Connection): typeof spaces =>
    spaces.filter(({ peers }) => peers.has(connection))
  const chosen: Connection[] = []
  for (const connection of closable.toSorted((a, b) => servedBy(a).length - servedBy(b).length)) {
    if (chosen.length >= count) break
    const served = servedBy(connection)
    if (served.some(({ peers, guaranteed }) => peers.size <= guaranteed)) continue
    for (const { peers } of served) peers.delete(connection)
    chosen.push(connection)
  }
  return chosen
}
