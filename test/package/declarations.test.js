import fs from 'node:fs'
import test from 'brittle'
import { declarations, SNAPSHOT } from '../../scripts/declarations.js'

test('the public declarations are those of the snapshot', (t) => {
  const [now, then] = [declarations(), fs.readFileSync(SNAPSHOT, 'utf8')]
  const missing = (from, other) => from.split('\n').filter((line) => !other.includes(`${line}\n`))
  t.alike({ added: missing(now, then), removed: missing(then, now) }, { added: [], removed: [] })
  t.ok(now === then, 'if the change breaks no program, run `npm run declarations`')
})

test('the public declarations hold no `any`, and nothing of the engine', (t) => {
  const text = declarations()
  t.ok(text.includes('class Room<'))
  t.alike(text.match(/.*[^'\w]any\b.*/g), null)
  t.alike(
    text.match(/^(class|interface) (Space|Ledger|Database|Corestore|Core|Base|Swarm)\b/gm),
    null
  )
})
