import { spawn } from 'node:child_process'
import { once } from 'node:events'
import test from 'brittle'
import { until } from '../helpers/index.js'
import { isGone, isInTheClear, SECRET } from '../helpers/purged.js'
import { shared, testnet } from '../helpers/storage.js'

test.configure({ timeout: 120_000 })

test('a kill during the visit to a purged room leaves nothing legible, and the leave arrives', async (t) => {
  const net = await testnet(t)
  const { bob, room, bobs } = await shared(net)
  await room.settings.set('topic', SECRET)
  await until(() => bobs.settings.get('topic'))
  await net.disconnect(bob)
  await bobs.leave()
  await bob.rooms.delete(room.id, { purge: true })
  await bob.close()

  const given = JSON.stringify({ dir: bob.dir, bootstrap: net.bootstrap })
  const child = spawn(process.execPath, ['test/crash/visitor.js', given], { stdio: 'inherit' })
  t.alike(await once(child, 'exit'), [null, 'SIGKILL'])
  t.alike([isInTheClear(bob), await room.members.count()], [false, 2])

  const again = await net.peer(null, { dir: bob.dir })
  await isGone(again, room)
  t.alike([isInTheClear(again), await room.members.count()], [false, 1])
})
