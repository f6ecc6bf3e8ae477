import test from 'brittle'
import { stepsOf } from '../crash/closing-scenarios.js'
import { crash } from '../crash/harness.js'
import { scenarios } from '../crash/scenarios.js'

test.configure({ timeout: 240_000 })

const holds = (t, part, options) =>
  t.execution(crash(scenarios[part], 1, options), options.steps.join(', '))

/** A directory switches from volume 0 only once, so the steps after that commit need a second one. */
function runsOf(part, isWanted) {
  const [first, later] = ['first', 'later'].map((which) => stepsOf(part, which).filter(isWanted))
  const end = first.indexOf('first committed') + 1
  return [first.slice(0, end), [first[end], ...later]]
}

for (const part of ['closer', 'proposer', 'voter', 'follower']) {
  test(`SIGKILL at each step of a first and a later closing: ${part}`, async (t) => {
    // A flush changes nothing for a process that is only killed.
    const runs = runsOf(part, (step) => !step.endsWith('flushed'))
    for (const steps of runs) await holds(t, part, { steps })
  })
}

test('a power cut at each step of a closer who is alone keeps her writer and her vote', async (t) => {
  const [first] = runsOf('closer', () => true)
  const later = ['later voted', 'later vote flushed', 'later committed']
  await holds(t, 'closer', { steps: [...first, ...later], powerCut: true, offline: true })
})

test('a power cut after a vote has left, and in the switch of a follower', async (t) => {
  await holds(t, 'voter', { steps: ['first sent'], powerCut: true })
  await holds(t, 'closer', { steps: ['later sent'], powerCut: true })
  await holds(t, 'follower', { steps: ['first switched', 'later switched'], powerCut: true })
})
