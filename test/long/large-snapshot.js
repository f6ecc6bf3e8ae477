// Takes over a minute and 2.5 GB of memory, so `npm run test:large` runs it and `npm test` does not.
import test from 'brittle'
import { testnet } from '../helpers/app.js'
import { failure } from '../helpers/index.js'

const MIB = 2 ** 20

test('rows that no snapshot can hold are refused, and compact once some are deleted', async (t) => {
  t.timeout(240_000)
  const net = await testnet(t)
  const room = await (await net.peer(null)).rooms.create()
  const value = 'x'.repeat(MIB - 2)
  for (let i = 0; i < 513; i++) await room.settings.set(`${i}`, value)
  const { code, details } = await failure(room.compact())
  t.alike(
    [code, details.reason, details.limit, details.max],
    ['LIMIT_EXCEEDED', 'too-large', 'snapshot', 512 * MIB]
  )
  t.ok((await room.settings.get('512')) === value)

  for (let i = 1; i < 513; i++) await room.settings.delete(`${i}`)
  await room.compact()
  t.ok((await room.settings.get('0')) === value)
})
