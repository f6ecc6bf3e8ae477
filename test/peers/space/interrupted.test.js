import test from 'brittle'
import { createTestnet } from 'cero/testing'
import { until } from '../../helpers/index.js'

test('Autobase, stopped between its two flushes, applies no node twice', async (t) => {
  t.timeout(120_000)
  const net = await createTestnet()
  t.teardown(() => net.destroy())
  const [alice, bob] = [await net.peer(), await net.peer()]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await net.settle()

  // This call lies between the flush of the views and the flush that records how far they go.
  const { base } = bobs.space.log.first
  const { localCheckpoint } = base._applyState
  const before = base.view.control.length
  const update = localCheckpoint.update.bind(localCheckpoint)
  localCheckpoint.update = async () => {
    if (base.view.control.length > before) throw new Error('Stopped')
    return update()
  }
  const errors = []
  bob.on('error', (error) => errors.push(error.message))
  await room.invites.create()
  await until(() => bobs.space.log.first.base !== base, 'the log to open again')
  await bobs.incCounter('n')
  await until(() => room.getCounter('n'))

  const nodes = ({ space }) => space.log.ledger.entries.map(({ writer, length }) => writer + length)
  t.alike(nodes(bobs), nodes(room))
  t.alike(errors, ['Stopped'])
})
