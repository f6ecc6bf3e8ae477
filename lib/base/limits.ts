import { CeroError } from './errors.js'

const KB = 1024
const MB = 1024 * KB

/** Peers must agree on what to skip, so a limit on received data is part of the format. */
export const LIMITS = {
  /** Bytes of one encoded operation. */
  operation: 4 * MB,
  /** Bytes of a setting's value or a `meta` field, as JSON. */
  value: 1 * MB,
  avatar: 2 * MB,
  /** Bytes of a name, an alias, or the key of a setting or counter. */
  name: 4 * KB,
  /** Characters of the pasted text that holds an invite, which may be a whole mail. */
  invite: 256 * KB,
  credentials: 16 * KB,
  /** Levels of nesting in JSON and in rows. */
  depth: 64,
  /** Devices in a row that each linked the next, counted from one that had the phrase. */
  chain: 64,
  /** Joins that one device answers at a time, per room or identity. */
  joins: 256,
  /** Membership operations with no effect that are kept, per member. */
  idle: 1000,
  /** Bytes of a device's presence, and of its awareness in all of a room's documents, as JSON. */
  presence: 4 * KB,
  awareness: 32 * KB,
  /** Bytes of a broadcast's data as JSON, and how many a device may send a room in a second. */
  broadcast: 16 * KB,
  broadcasts: 100,
  /** Writes in the outbox, and their bytes, at which further writes wait. */
  outbox: 20_000,
  outboxBytes: 32 * MB
} as const

export function checkLimit(limit: keyof typeof LIMITS, size: number, what: string): void {
  const max = LIMITS[limit]
  if (size <= max) return
  throw CeroError.LIMIT_EXCEEDED(`${what} is too large: ${size}, and the limit is ${max}`, {
    limit,
    size,
    max
  })
}
