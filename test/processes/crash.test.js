import test from 'brittle'
import { Cero } from 'cero'
import { crash } from '../crash/harness.js'
import { scenarios } from '../crash/scenarios.js'
import { failure } from '../helpers/index.js'

test.configure({ timeout: 240_000 })

// The other five are in crash-joining.test.js.
for (const name of [
  'writes',
  'powerCut',
  'start',
  'create',
  'rotation',
  'files',
  'purge',
  'copy'
]) {
  test(`SIGKILL: ${name}`, (t) => t.execution(crash(scenarios[name], 1), 'every promise was kept'))
}

test('a power cut with no peer connected keeps the writer, and nothing forks', (t) =>
  t.execution(crash(scenarios.powerCut, 1, { offline: true })))

test('a second process is refused while the first lives, and gets in once it is killed', async (t) => {
  async function scenario({ victim, dir, peer }) {
    const first = victim('start')
    await first.until('identity')
    t.is((await failure(new Cero(dir, null, { replicate: false }).ready())).code, 'STORAGE_LOCKED')
    await first.kill()
    t.is((await peer(dir)).id, first.said('identity')[0].id)
  }
  await crash(scenario, 1)
})
