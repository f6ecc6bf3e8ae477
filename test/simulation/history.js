import fc from 'fast-check'

/** Numbers pick among whoever and whatever there is when the step comes. */
const pick = fc.nat(59)
const role = fc.constantFrom('owner', 'admin', 'admin', 'admin', 'member', 'member', 'reader')

/** With `answers`, the step goes to whomever the last removal or change of role was aimed at. */
const step = (type, fields) =>
  fc.record({ type: fc.constant(type), who: pick, answers: fc.boolean(), ...fields })

const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })))

const act = weighted(
  [8, step('write')],
  [1, step('invite', { role, uses: fc.constantFrom(1, 1, 2) })],
  [4, step('join', { role, invite: pick, fresh: fc.boolean() })],
  [3, step('role', { whom: pick, role })],
  [4, step('remove', { whom: pick })],
  [1, step('leave')],
  [1, step('rotate')],
  [2, step('link', { byPhrase: fc.boolean(), keepsPhrase: fc.boolean() })],
  [3, step('unlink', { whom: pick })],
  [2, step('restart')]
)

/** The network splits, people act, and it may heal, and may come to rest, before the next split. */
const round = fc
  .tuple(
    step('split', { sides: fc.shuffledSubarray([0, 0, 1, 1, 2, 2], { minLength: 6 }) }),
    fc.array(act, { minLength: 3, maxLength: 7, size: 'max' }),
    fc.subarray(['heal', 'restart', 'sync']),
    pick
  )
  .map(([split, acts, ends, who]) => [split, ...acts, ...ends.map((type) => ({ type, who }))])

const history = fc.record({
  /** Those whom the founder lets in first. Null is another device of someone who is in. */
  cast: fc.tuple(role, fc.option(role, { freq: 2 }), fc.option(role, { freq: 2 })),
  /** Whether one single-use invite is known to all before the first split. */
  shared: fc.boolean(),
  steps: fc.array(round, { minLength: 2, maxLength: 3 }).map((rounds) => rounds.flat())
})

const mishap = weighted(
  [3, step('flicker', { whom: pick, messages: fc.integer({ min: 2, max: 20 }) })],
  [3, step('vanish', { whom: pick })],
  [2, step('purge', { leaves: fc.boolean() })]
)

/** Drawn apart from the rest, so that a seed which once found a fault keeps its other steps. */
const additions = fc.record({
  mirror: fc.constantFrom(true, false, false),
  mishaps: fc.array(fc.tuple(pick, mishap), { minLength: 1, maxLength: 3 })
})

/** The seed fixes the steps. Keys and timing, and so the order of a merge, differ in every run. */
export function historyOf(seed) {
  const draw = (arbitrary) => fc.sample(arbitrary, { seed, numRuns: 1, unbiased: true })[0]
  const [{ steps, ...start }, { mirror, mishaps }] = [draw(history), draw(additions)]
  // The first steps also decide the cast.
  const first = start.cast.length
  for (const [at, one] of mishaps) steps.splice(first + (at % (steps.length - first + 1)), 0, one)
  return { ...start, mirror, steps }
}

/** A voter's device is lost for good, or an owner compacts the room or their identity. */
const upkeep = fc.array(
  fc.tuple(pick, weighted([2, step('lose')], [3, step('compact', { home: fc.boolean() })])),
  { minLength: 1, maxLength: 3 }
)

/** The same history, with enough writes between its steps to fill several volumes of 20. */
export function chattyHistoryOf(seed) {
  const history = historyOf(seed)
  const chat = step('chat', { writes: fc.integer({ min: 4, max: 16 }), home: fc.boolean() })
  const chats = fc.sample(fc.tuple(pick, chat), { seed, numRuns: 8, unbiased: true })
  const { steps, cast } = history
  for (const [i, [at, one]] of chats.entries()) {
    // One comes before the first split, so that some rooms leave volume 0 with everyone there.
    const place = i === 0 ? 0 : at % (steps.length - cast.length + 1)
    steps.splice(cast.length + place, 0, one)
  }
  return history
}

/** That one, with lost voters and compactions too. */
export function longHistoryOf(seed) {
  const history = chattyHistoryOf(seed)
  const { steps, cast } = history
  for (const [at, one] of fc.sample(upkeep, { seed, numRuns: 1, unbiased: true })[0])
    steps.splice(cast.length + 1 + (at % (steps.length - cast.length)), 0, one)
  return history
}

const people = fc.record({
  team: fc.record({ role: fc.constantFrom(undefined, undefined, 'member') }),
  acts: fc.array(
    fc.tuple(
      pick,
      weighted(
        [
          4,
          step('join', {
            role,
            open: fc.constant(true),
            uses: fc.constantFrom(1, 1, 2, Infinity),
            invite: pick,
            fresh: fc.boolean()
          })
        ],
        [2, step('invite', { role, open: fc.constant(true), uses: fc.constantFrom(1, 2) })],
        [2, step('revoke', { invite: pick })],
        [5, step('note')]
      )
    ),
    { minLength: 5, maxLength: 9 }
  )
})

/** The same history with open invites, and with a child room that extends its room and is written to. */
export function withPeople(seed, history) {
  const { team, acts } = fc.sample(people, { seed, numRuns: 1, unbiased: true })[0]
  const { steps, cast } = history
  for (const [at, one] of acts)
    steps.splice(cast.length + (at % (steps.length - cast.length + 1)), 0, one)
  return { ...history, team }
}
