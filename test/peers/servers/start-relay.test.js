import fs from '#fs'
import path from '#path'
import test from 'brittle'
import createTestnet from 'hyperdht/testnet.js'
import { startRelay } from '../../../dist/lib/servers/start-relay.js'
import { failure, tmp } from '../../helpers/index.js'

test('a relay makes its seed once, for its owner alone, and keeps its key', async (t) => {
  const { bootstrap } = await createTestnet(3, t)
  const dir = path.join(await tmp(t), 'new', 'relay')
  const keyOfRun = async () => {
    const relay = await startRelay(dir, { bootstrap, host: '127.0.0.1' })
    await relay.close()
    return [...relay.key]
  }
  t.alike(await keyOfRun(), await keyOfRun())
  t.alike(fs.readdirSync(dir), ['relay-seed'])
  t.is(fs.statSync(path.join(dir, 'relay-seed')).mode & 0o077, 0)
})

test('a relay with a damaged seed does not start, and does not take a new key', async (t) => {
  const dir = await tmp(t)
  const file = path.join(dir, 'relay-seed')
  fs.writeFileSync(file, 'short')
  const error = await failure(startRelay(dir, { bootstrap: [], host: '127.0.0.1' }))
  t.is(error.code, 'CORRUPT')
  t.ok(error.message.includes(file))
  t.is(fs.readFileSync(file, 'utf8'), 'short')
})

test('a relay that cannot listen says why, and starts once it can', async (t) => {
  const { bootstrap } = await createTestnet(3, t)
  const dir = await tmp(t)
  // No interface has this address, so binding fails before anything is sent.
  const error = await failure(startRelay(dir, { bootstrap, host: '192.0.2.1' }))
  t.ok(/address|EADDR/i.test(`${error.code} ${error.message}`), error.message)
  await (await startRelay(dir, { bootstrap, host: '127.0.0.1' })).close()
})
