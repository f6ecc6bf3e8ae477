// A closer is killed at each step. crash-switching.test.js has the other parts, and
// `npm run crash` draws from all the steps of each.
import test from 'brittle'
import { holdsAt, stepsOf } from '../crash/closing-scenarios.js'

test.configure({ timeout: 240_000 })

test('the only voter is killed at each step of her first closing, and of later ones', (t) => {
  const first = stepsOf('closer', 'first')
  const steps = [...first.slice(0, first.indexOf('first switched')), ...stepsOf('closer', 'later')]
  // A flush changes nothing for a process that is only killed.
  return t.execution(
    holdsAt(
      'closer',
      steps.filter((step) => !step.endsWith('flushed'))
    )
  )
})

test('power cuts in the closings of a voter who is alone keep her writer and her vote', (t) => {
  const first = ['voted', 'vote flushed', 'format raised', 'committed'].map(
    (step) => `first ${step}`
  )
  const options = { powerCut: true, offline: true }
  return t.execution(holdsAt('closer', [...first, 'later vote flushed'], options))
})
