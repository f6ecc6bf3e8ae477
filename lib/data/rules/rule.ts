// A rule is what one kind of operation does to the rows. Every peer runs it, so it may use nothing
// but the operation and the rows. scope-rules.ts gathers those of a scope.
import { CeroError } from '../../base/errors.js'
import { RANK, type Role } from '../../membership/roles.js'
import type { Codec, Row } from '../../schema/model-types.js'
import type { Author, Context, Plan } from '../../store/operation.js'

/** The meaning of one operation. */
export interface Rule {
  decode(data: Uint8Array): Row
  /** Throws if the operation is malformed or past a limit. */
  plan(data: Uint8Array): Plan
  /** Set if it writes just one row: that row's key in its source. */
  rowOf?(data: Uint8Array): string
}

/** By the operation's name. */
export type RuleSet = Record<string, Rule>

export function needRole(author: Author, role: Role, what: string): void {
  if (RANK[author.role] >= RANK[role]) return
  const message = `${what} takes the role ${role} or higher, and the author is ${author.role}`
  throw CeroError.PERMISSION_DENIED(message, { role: author.role, needed: role })
}

/** One of the library's own operations. Its schema makes sure that the data is a `T`. */
export function builtIn<T>(
  codec: Codec,
  definition: {
    /** The data names only some fields. */
    patch?: boolean
    role?: Role
    check?(data: T): void
    reads?(data: T): string[]
    run(data: T, context: Context, bytes: Uint8Array): Promise<unknown>
  }
): Rule {
  const { patch, role = 'member', check, reads, run } = definition
  const decode = patch ? codec.decodePatch : codec.decode
  return {
    decode,
    plan(bytes) {
      const data = decode(bytes) as T
      check?.(data)
      return {
        reads: reads?.(data) ?? [],
        async run(context) {
          needRole(context.author, role, 'Writing')
          return run(data, context, bytes)
        }
      }
    }
  }
}
