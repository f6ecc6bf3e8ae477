import test from 'brittle'
import { failure } from '../../helpers/index.js'
import { shared, testnet } from '../../helpers/storage.js'

test('a room that is closed has no peers, and a wait for it ends', async (t) => {
  const net = await testnet(t)
  const { room } = await shared(net)
  await room.sync.waitFor('synchronized')
  const waiting = failure(room.sync.waitFor('connecting', { timeout: 0 }))
  await room.close()
  const progress = { done: 0, total: 0 }
  t.alike(room.sync.status(), {
    state: 'disconnected',
    peers: 0,
    pending: 0,
    behind: false,
    progress,
    problem: null
  })
  t.is((await waiting).code, 'CLOSED')
})
