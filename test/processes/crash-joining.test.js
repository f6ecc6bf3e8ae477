import test from 'brittle'
import { crash } from '../crash/harness.js'
import { scenarios, STAGES } from '../crash/scenarios.js'

test.configure({ timeout: 240_000 })

const holds = (t, name, stage) =>
  t.execution(crash(scenarios[name], 1, { stage }), `${name} at ${stage}`)

test('a joiner is killed at each stage, and the same invite gives one membership', async (t) => {
  for (const stage of STAGES) await holds(t, 'joiner', stage)
  await holds(t, 'device', 'syncing')
})

// Side by side, since each of these waits for a dead connection to time out.
test('a host is killed at each stage, and the same invite gives one membership', async (t) => {
  const hosts = [...STAGES, 'asked'].map((stage) => holds(t, 'host', stage))
  await Promise.all([...hosts, holds(t, 'deviceHost', 'admitted')])
})

test('a joiner is killed as it answers an open invite, which then gives one membership', (t) =>
  holds(t, 'openJoiner', 'admission'))
