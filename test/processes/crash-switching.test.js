// Kills of those who close a volume together, or only follow a closing.
import test from 'brittle'
import { holdsAt } from '../crash/closing-scenarios.js'

test.configure({ timeout: 240_000 })

test('a power cut comes after a vote has left', (t) =>
  t.execution(holdsAt('voter', ['first sent'], { powerCut: true })))

test('a follower is killed in the middle of each switch', (t) =>
  t.execution(
    holdsAt('follower', [
      'first fetched',
      'first format raised',
      'first committed',
      'later committed'
    ])
  ))

test('one of three voters is killed around his votes', (t) =>
  t.execution(holdsAt('voter', ['first voted', 'first sent', 'first switched', 'later voted'])))

test('the proposer is killed before and after the others hear of it', (t) =>
  t.execution(holdsAt('proposer', ['first proposed', 'first sent', 'first voted'])))
