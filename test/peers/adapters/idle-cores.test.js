// A peer comes for a core that Corestore is about to close as idle.
import test from 'brittle'
import Corestore from 'corestore'
import { keepTransfers } from '../../../dist/lib/adapters/private/corestore-fields.js'
import { tmp, until } from '../../helpers/index.js'

/** `patched` names the side that has our patch. Gives the core of each side, after the close is due. */
async function story(t, patched) {
  const stores = { host: new Corestore(await tmp(t)), guest: new Corestore(await tmp(t)) }
  const { host, guest } = stores
  t.teardown(() => Promise.all([host.close(), guest.close()]))
  if (patched) keepTransfers(stores[patched])
  const session = host.get({ name: 'log' })
  await session.append(['a', 'b'])
  const { key, core: served } = session
  const streams = [host.replicate(true), guest.replicate(false)]
  streams[0].pipe(streams[1]).pipe(streams[0])
  await streams[0].noiseStream.opened
  await session.close()
  await until(() => served.gc > 0, 'the core to fall idle')

  const core = guest.get({ key })
  await until(() => core.peers[0]?.remoteLength === 2, 'the length')
  for (let i = 0; i < 4; i++) host.cores._gcCycle()
  return { served, core }
}

test('needed: the core is closed under its peer, who does not ask again', async (t) => {
  const { served, core } = await story(t)
  t.ok(served.closing)
  await t.exception(core.get(0, { timeout: 1500 }), /REQUEST_TIMEOUT/)
})

test('a core stays open for its peer, and is idle again when that has gone', async (t) => {
  const { served, core } = await story(t, 'host')
  t.absent(served.closing)
  t.is(String(await core.get(0, { timeout: 20_000 })), 'a')
  for (const peer of core.peers) peer.channel.close()
  await until(() => served.gc > 0, 'the core to fall idle')
})

test('a download that a peer has cut off asks again', async (t) => {
  const { served, core } = await story(t, 'guest')
  t.ok(served.closing)
  t.is(String(await core.get(0, { timeout: 20_000 })), 'a')
})
