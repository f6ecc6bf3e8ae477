/** What each `problem` of a sync status, or of a timeout's details, means to a person. */
const PROBLEMS = {
  offline: 'this device is offline',
  unreachable: 'the other side is online, but no path leads there without a relay',
  'no-peers': 'nobody else is online',
  'mirror-full': 'a mirror is full',
  storage: 'this device cannot write to its disk'
}

/** The reason, as the end of a sentence. Empty if there is no problem. */
export function because(problem) {
  return problem ? `, because ${PROBLEMS[problem] ?? problem}` : ''
}
