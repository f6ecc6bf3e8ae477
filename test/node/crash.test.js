import test from 'brittle'
import { crash } from '../crash/harness.js'
import { scenarios } from '../crash/scenarios.js'

test.configure({ timeout: 240_000 })

// The other four are in crash-joining.test.js.
for (const name of ['writes', 'start', 'create', 'rotation', 'files', 'purge', 'copy']) {
  test(`SIGKILL: ${name}`, (t) => t.execution(crash(scenarios[name], 1), 'every promise was kept'))
}
