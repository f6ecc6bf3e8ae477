// lib/base holds what every other folder builds on: errors, bytes, encodings, checks and crypto.
/** What went wrong. The static factories of `CeroError` say what each code means. */
export type ErrorCode =
  | 'ABORT'
  | 'ALREADY_MEMBER'
  | 'ALREADY_PAIRED'
  | 'ATTESTATION_FAILED'
  | 'CLOSED'
  | 'CONFLICT'
  | 'CORRUPT'
  | 'INVALID_ARGUMENT'
  | 'INVALID_INVITE'
  | 'INVALID_SEED'
  | 'INVITE_EXPIRED'
  | 'LAST_MEMBER'
  | 'LIMIT_EXCEEDED'
  | 'NOT_FOUND'
  | 'PAIRING_CANCELLED'
  | 'PAIRING_TIMEOUT'
  | 'PERMISSION_DENIED'
  | 'RECOVERY_CANCELLED'
  | 'RECOVERY_TIMEOUT'
  | 'SEED_REQUIRED'
  | 'STORAGE_COPIED'
  | 'STORAGE_LOCKED'
  | 'TIMEOUT'
  | 'UNEXPECTED_ERROR'
  | 'UPGRADE_REQUIRED'

export type ErrorDetails = Record<string, unknown>
type Factory = (message?: string, details?: ErrorDetails, cause?: unknown) => CeroError

/**
 * Every error that leaves the library. Each code has a static factory of the same name.
 *
 * @example
 * try {
 *   await cero.rooms.pair(invite)
 * } catch (error) {
 *   if (!CeroError.isCeroError(error) || error.code !== 'INVITE_EXPIRED') throw error
 *   console.log('Ask for a new invite')
 * }
 */
export class CeroError extends Error {
  /** The same for every code. */
  override readonly name = 'CeroError'
  /** What went wrong. Branch on this, and not on the message. */
  readonly code: ErrorCode
  /** Facts that depend on the code, such as the `field` that was wrong. */
  readonly details: ErrorDetails
  /** When the error was made, in milliseconds since 1970. */
  readonly timestamp: number = Date.now()

  /** The static factories are shorter, as in `CeroError.NOT_FOUND(message)`. */
  constructor(
    code: ErrorCode,
    message: string = code,
    details: ErrorDetails = {},
    cause?: unknown
  ) {
    super(message, { cause })
    this.code = code
    this.details = details
  }

  /** Also true for an error made by another copy of this package. */
  static isCeroError(value: unknown): value is CeroError {
    return value instanceof Error && value.name === 'CeroError' && 'code' in value
  }

  /** A signal has aborted, or a handler has thrown. */
  static readonly ABORT: Factory = factory('ABORT')
  /** This device has a seat in the room already. */
  static readonly ALREADY_MEMBER: Factory = factory('ALREADY_MEMBER')
  /** The storage holds another identity, or a pairing is under way. */
  static readonly ALREADY_PAIRED: Factory = factory('ALREADY_PAIRED')
  /** A device could not show that it belongs to the identity. */
  static readonly ATTESTATION_FAILED: Factory = factory('ATTESTATION_FAILED')
  /** The object, or the connection to the worker, has closed. */
  static readonly CLOSED: Factory = factory('CLOSED')
  /** A row that a transaction has read has changed. */
  static readonly CONFLICT: Factory = factory('CONFLICT')
  /** Stored or received data is damaged. */
  static readonly CORRUPT: Factory = factory('CORRUPT')
  /** An argument is wrong, and `details.field` names it. Nothing was written. */
  static readonly INVALID_ARGUMENT: Factory = factory('INVALID_ARGUMENT')
  /** An invite cannot be used, and `details.reason` says why. */
  static readonly INVALID_INVITE: Factory = factory('INVALID_INVITE')
  /** A phrase is not valid. */
  static readonly INVALID_SEED: Factory = factory('INVALID_SEED')
  /** An invite's time has passed. */
  static readonly INVITE_EXPIRED: Factory = factory('INVITE_EXPIRED')
  /** The last member of a room, or device of an identity, cannot go. */
  static readonly LAST_MEMBER: Factory = factory('LAST_MEMBER')
  /** Something is too large or too frequent, or the disk is full. */
  static readonly LIMIT_EXCEEDED: Factory = factory('LIMIT_EXCEEDED')
  /** There is no such room, member, device, invite, row, file or name. */
  static readonly NOT_FOUND: Factory = factory('NOT_FOUND')
  /** A join or a pairing was cancelled. */
  static readonly PAIRING_CANCELLED: Factory = factory('PAIRING_CANCELLED')
  /** A join or a pairing ran out of time, at `details.stage`. */
  static readonly PAIRING_TIMEOUT: Factory = factory('PAIRING_TIMEOUT')
  /** The role is too low, the device was removed, or a host has refused a join. */
  static readonly PERMISSION_DENIED: Factory = factory('PERMISSION_DENIED')
  /** A recovery was cancelled. */
  static readonly RECOVERY_CANCELLED: Factory = factory('RECOVERY_CANCELLED')
  /** A recovery ran out of time, at `details.stage`. */
  static readonly RECOVERY_TIMEOUT: Factory = factory('RECOVERY_TIMEOUT')
  /** It takes the phrase, which is not on this device. */
  static readonly SEED_REQUIRED: Factory = factory('SEED_REQUIRED')
  /** A Corestore of the app's own refuses to open, since it was copied. */
  static readonly STORAGE_COPIED: Factory = factory('STORAGE_COPIED')
  /** The storage is open already, in this process or another. */
  static readonly STORAGE_LOCKED: Factory = factory('STORAGE_LOCKED')
  /** A wait ran out of time. */
  static readonly TIMEOUT: Factory = factory('TIMEOUT')
  /** Anything else: see its `cause`. */
  static readonly UNEXPECTED_ERROR: Factory = factory('UNEXPECTED_ERROR')
  /** A later release made this storage, spec or invite, or an installed package cannot work. */
  static readonly UPGRADE_REQUIRED: Factory = factory('UPGRADE_REQUIRED')
}

function factory(code: ErrorCode): Factory {
  return (message, details, cause) => new CeroError(code, message, details, cause)
}

/** The code that the system or a dependency gave an error, or ''. */
export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : ''
}

/** Whether the file system said that there is no such file. */
export function isMissing(error: unknown): boolean {
  return codeOf(error) === 'ENOENT'
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** An error and its causes. */
function chainOf(error: unknown, depth = 8): Error[] {
  if (!(error instanceof Error) || depth === 0) return []
  const causes: unknown[] = error instanceof AggregateError ? error.errors : [error.cause]
  return [error, ...causes.flatMap((cause) => chainOf(cause, depth - 1))]
}

/** RocksDB gives most failures the code EIO, so only there does the wording tell them apart. */
const rocksSays = (error: Error, wording: RegExp): boolean =>
  codeOf(error) === 'EIO' && !('syscall' in error) && wording.test(error.message)

const isDiskFull = (error: Error): boolean =>
  ['ENOSPC', 'EDQUOT'].includes(codeOf(error)) || rocksSays(error, /no space left|quota exceeded/i)

const isDamage = (error: Error): boolean =>
  rocksSays(error, /corrupt|checksum mismatch|bad table magic/i)

/** Wraps what a dependency or the system threw, so that callers only ever see a CeroError. */
export function toCeroError(error: unknown): CeroError {
  if (CeroError.isCeroError(error)) return error
  const chain = chainOf(error)
  if (chain.some(isDiskFull)) {
    const message = 'The disk is full: free some space, then open the storage again'
    return CeroError.LIMIT_EXCEEDED(message, { limit: 'disk' }, error)
  }
  if (chain.some(isDamage)) return CeroError.CORRUPT('The storage is damaged', {}, error)
  return fromApp(error)
}

/** Wraps what an app's own code threw, which says nothing about our storage. */
export function fromApp(error: unknown): CeroError {
  if (CeroError.isCeroError(error)) return error
  return CeroError.UNEXPECTED_ERROR(messageOf(error), {}, error)
}

/** For `.catch()` at the edge of the library. */
export function rethrow(error: unknown): never {
  throw toCeroError(error)
}
