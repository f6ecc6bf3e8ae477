// lib/base holds what every other folder builds on: errors, bytes, encodings, checks and crypto.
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

/** Every error that leaves the library. Each code has a static factory of the same name. */
export class CeroError extends Error {
  override readonly name = 'CeroError'
  readonly code: ErrorCode
  readonly details: ErrorDetails
  /** When the error was made, in milliseconds since 1970. */
  readonly timestamp: number = Date.now()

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

  static readonly ABORT: Factory = factory('ABORT')
  static readonly ALREADY_MEMBER: Factory = factory('ALREADY_MEMBER')
  static readonly ALREADY_PAIRED: Factory = factory('ALREADY_PAIRED')
  static readonly ATTESTATION_FAILED: Factory = factory('ATTESTATION_FAILED')
  static readonly CLOSED: Factory = factory('CLOSED')
  static readonly CONFLICT: Factory = factory('CONFLICT')
  static readonly CORRUPT: Factory = factory('CORRUPT')
  static readonly INVALID_ARGUMENT: Factory = factory('INVALID_ARGUMENT')
  static readonly INVALID_INVITE: Factory = factory('INVALID_INVITE')
  static readonly INVALID_SEED: Factory = factory('INVALID_SEED')
  static readonly INVITE_EXPIRED: Factory = factory('INVITE_EXPIRED')
  static readonly LAST_MEMBER: Factory = factory('LAST_MEMBER')
  static readonly LIMIT_EXCEEDED: Factory = factory('LIMIT_EXCEEDED')
  static readonly NOT_FOUND: Factory = factory('NOT_FOUND')
  static readonly PAIRING_CANCELLED: Factory = factory('PAIRING_CANCELLED')
  static readonly PAIRING_TIMEOUT: Factory = factory('PAIRING_TIMEOUT')
  static readonly PERMISSION_DENIED: Factory = factory('PERMISSION_DENIED')
  static readonly RECOVERY_CANCELLED: Factory = factory('RECOVERY_CANCELLED')
  static readonly RECOVERY_TIMEOUT: Factory = factory('RECOVERY_TIMEOUT')
  static readonly SEED_REQUIRED: Factory = factory('SEED_REQUIRED')
  static readonly STORAGE_COPIED: Factory = factory('STORAGE_COPIED')
  static readonly STORAGE_LOCKED: Factory = factory('STORAGE_LOCKED')
  static readonly TIMEOUT: Factory = factory('TIMEOUT')
  static readonly UNEXPECTED_ERROR: Factory = factory('UNEXPECTED_ERROR')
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
