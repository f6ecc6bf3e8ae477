// Kills in a compaction, and in a change of chains.
import test from 'brittle'
import { holdsAtEachStep } from '../crash/upkeep-scenarios.js'

test.configure({ timeout: 240_000 })

test('an owner is killed at each step of a compaction', (t) =>
  t.execution(holdsAtEachStep('compactor')))

test('a member with an offline write is killed at each step of adopting a snapshot', (t) =>
  t.execution(holdsAtEachStep('adopter')))

test('an admin is killed in his takeover, and as he gives it up', (t) =>
  t.execution(holdsAtEachStep('successor')))
