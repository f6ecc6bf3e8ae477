import { invalid } from '../base/args.js'

/** What a member may do, from the highest rank to the lowest. A reader writes nothing. */
export type Role = 'owner' | 'admin' | 'member' | 'reader'
/** `write` means the same as `member`. */
export type RoleName = Role | 'write'

/** Stored by position. */
export const ROLE_NAMES = ['reader', 'member', 'admin', 'owner', 'write'] as const

export const RANK = { reader: 0, member: 1, write: 1, admin: 2, owner: 3 } as const

export function checkRole(value: unknown): RoleName {
  const role = ROLE_NAMES.find((name) => name === value)
  if (!role) throw invalid('role', `one of ${ROLE_NAMES.join(', ')}`)
  return role
}

export function toRole(name: RoleName): Role {
  return name === 'write' ? 'member' : name
}

export interface Ranked {
  role: RoleName
  /** Where in the history they got this role. */
  since: number
}

/** A higher role wins; among owners, the one who became an owner first. */
export function outranks(a: Ranked, b: Ranked): boolean {
  return RANK[a.role] > RANK[b.role] || (a.role === 'owner' && a.since < b.since)
}
