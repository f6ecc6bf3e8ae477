// The steps of membership by which a child follows its parents. Each is made from the ledger as it then is.
import { fromHex, fromId } from '../../base/bytes.js'
import { MAX_STEPS } from '../../membership/ledger.js'
import type { Draft } from '../../membership/signatures.js'
import type { Space } from '../../space/index.js'
import type { Finding, RoleChange } from './inheritance.js'

type Target = Pick<Finding, 'kind' | 'id'>

/** Appends a node for the first few of `due`, until none is left. Each gets one try. */
async function appendEach<T extends { id: string }>(
  space: Space,
  due: () => T[],
  next: (items: T[]) => Promise<[taken: T[], steps: Draft[]]>
): Promise<void> {
  const tried = new Set<string>()
  const left = (): T[] => (space.access.able ? due().filter(({ id }) => !tried.has(id)) : [])
  while (left().length > 0) {
    await space.controlUnseated(async () => {
      const items = left()
      const [taken, steps] = items.length > 0 ? await next(items) : [[], []]
      for (const { id } of taken) tried.add(id)
      return steps
    })
  }
}

/** Ends the invites and removes the members. */
export function shutOut(space: Space, due: () => Target[]): Promise<void> {
  return appendEach(space, due, async (targets) => {
    const { roster, member } = space.access
    const mayRevoke = ({ kind, id }: Target): boolean => {
      const invite = kind === 'invite' && roster.invites.get(id)
      return !!invite && !!member && roster.mayRevoke(member, invite)
    }
    const revoked = targets.filter(mayRevoke).slice(0, MAX_STEPS)
    if (revoked.length > 0)
      return [revoked, revoked.map(({ id }) => ({ type: 'revoke', invite: fromId(id) }))]
    // Whoever may not delete an open invite can still remove its stand-in, and honest hosts then refuse it.
    const [{ kind, id }] = targets
    const [out] =
      kind === 'member' ? [id] : ([...roster.standIns].find(([, one]) => one === id) ?? [])
    return [[targets[0]], out ? [await space.removalOf(out)] : []]
  })
}

export function changeRoles(space: Space, due: () => RoleChange[]): Promise<void> {
  return appendEach(space, due, async (changes) => {
    const some = changes.slice(0, MAX_STEPS)
    return [
      some,
      some.map(({ id, role, from }) => ({
        type: 'role',
        member: fromId(id),
        role,
        inherited: true,
        parent: fromHex(from ?? '')
      }))
    ]
  })
}
