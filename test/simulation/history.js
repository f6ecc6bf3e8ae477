import fc from 'fast-check'

/** Numbers pick among whoever and whatever there is when the step comes. */
const pick = fc.nat(59)
const role = fc.constantFrom('owner', 'admin', 'admin', 'member', 'member', 'reader')

const step = (weight, type, fields = {}) => ({
  weight,
  arbitrary: fc.record({ type: fc.constant(type), who: pick, ...fields })
})

const steps = fc.oneof(
  step(8, 'write'),
  step(1, 'invite', { role, uses: fc.constantFrom(1, 1, 2) }),
  step(3, 'join', { role, invite: pick, fresh: fc.boolean() }),
  step(3, 'role', { whom: pick, role }),
  step(4, 'remove', { whom: pick }),
  step(1, 'leave'),
  step(1, 'rotate'),
  step(2, 'link', { byPhrase: fc.boolean(), keepsPhrase: fc.boolean() }),
  step(3, 'unlink', { whom: pick }),
  step(4, 'split', { sides: fc.array(fc.nat(2), { minLength: 6, maxLength: 6 }) }),
  step(2, 'heal'),
  step(2, 'restart'),
  step(2, 'sync')
)

const history = fc.record({
  /** Those whom the founder lets in first. Null is another device of the founder's. */
  cast: fc.tuple(role, fc.option(role, { freq: 3 })),
  steps: fc.array(steps, { minLength: 10, maxLength: 22, size: 'max' })
})

/** The seed fixes the steps. Keys and timing, and so the order of a merge, differ in every run. */
export function historyOf(seed) {
  return fc.sample(history, { seed, numRuns: 1, unbiased: true })[0]
}
