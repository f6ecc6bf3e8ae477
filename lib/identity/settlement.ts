// The field `settled` of a membership: what the identity last did about a room, for all its devices.
//
//   joined TIME    it was admitted by the entry with that time
//   leaving TIME   it has left that membership, and the others may not have heard. A second time
//                  is that of a later admission which the list named, and which the room had voided.
//   left           they have heard
//   anything else  the identity's removals when the room, unlisted, had heard of them all
//
// The first release writes null for `joined`, and `leaving` with no time. So does a recovery that has
// rooms visited again.
export const LEFT = 'left'
export const LEAVING = 'leaving'

export const joined = (admittedAt: number): string => `joined ${admittedAt}`

/** `listed` is the admission that the list names. */
export function leaving(time: number, listed: number | null = null): string {
  return listed !== null && listed > time ? `${LEAVING} ${time} ${listed}` : `${LEAVING} ${time}`
}

export const isLeaving = (settled: string | null): boolean => settled?.startsWith(LEAVING) ?? false

/** Not one that a recovery has put in doubt again. */
export const isFreshLeave = (settled: string | null): boolean =>
  isLeaving(settled) && settled !== LEAVING

export function admittedAt(settled: string | null): number | null {
  return settled?.startsWith('joined ') ? Number(settled.slice('joined '.length)) : null
}

const timesOfLeave = (settled: string | null): number[] =>
  settled && isFreshLeave(settled) ? settled.split(' ').slice(1).map(Number) : []

/** Whether it is the leave of the membership that began at `time`. */
export const isLeaveOf = (settled: string | null, time: number): boolean =>
  timesOfLeave(settled)[0] === time

/** Whether `next` is about a leave that another device has made good, unknown to its author. */
export function isOvertaken(next: string | null, settled: string | null): boolean {
  if (next === LEFT) return !isLeaving(settled)
  const [left, admitted] = [timesOfLeave(next).at(-1), admittedAt(settled)]
  return left !== undefined && admitted !== null && admitted > left
}
