// The field `settled` of a membership: what the identity last did about a room, for all its devices.
//
//   joined TIME    it was admitted by the entry with that time
//   leaving TIME   it has left that membership, and the others may not have heard
//   left           they have heard
//   anything else  the identity's removals when the room, unlisted, had heard of them all
//
// The first release writes null for `joined`, and `leaving` with no time. So does a recovery that has
// rooms visited again.
export const LEFT = 'left'
export const LEAVING = 'leaving'

export const joined = (admittedAt: number): string => `joined ${admittedAt}`
export const leaving = (admittedAt: number): string => `${LEAVING} ${admittedAt}`

export const isLeaving = (settled: string | null): boolean => settled?.startsWith(LEAVING) ?? false

/** Not one that a recovery has put in doubt again. */
export const isFreshLeave = (settled: string | null): boolean =>
  isLeaving(settled) && settled !== LEAVING

export function admittedAt(settled: string | null): number | null {
  return settled?.startsWith('joined ') ? Number(settled.slice('joined '.length)) : null
}
