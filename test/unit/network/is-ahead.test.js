import test from 'brittle'
import { isAhead } from '../../../dist/lib/network/is-ahead.js'

const MINUTE = 60_000

test('a pause ends when its time has come, or when the clock was put back', (t) => {
  t.ok(isAhead(Date.now() + MINUTE, MINUTE))
  t.absent(isAhead(Date.now() - 1, MINUTE))
  t.absent(isAhead(Date.now() + 60 * MINUTE, MINUTE))
})
