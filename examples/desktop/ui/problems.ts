/** What each `problem` of a sync status, or of a timeout's details, means to a person. */
const PROBLEMS: Record<string, string> = {
  offline: 'This device is offline',
  unreachable: 'The other side is online, but cannot be reached',
  'no-peers': 'Nobody else is online',
  'mirror-full': 'A mirror is full',
  storage: 'This device cannot write to its disk'
}

export function describeProblem(problem: unknown): string | null {
  return typeof problem === 'string' ? (PROBLEMS[problem] ?? problem) : null
}
