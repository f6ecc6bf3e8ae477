// A mirror alone serves every volume, and passes on what was written late.
import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { coresOf } from '../../../dist/lib/space/log/space-cores.js'
import { CLOSE_AT, TAKE_OVER_AT } from '../../../dist/lib/space/volumes/rules/due.js'
import { failure, until } from '../../helpers/index.js'
import { KINDS, Story } from '../../helpers/volumes.js'

/** Closes a device once its mirror has all of it. */
async function leave({ cero, data }) {
  await Promise.all([cero.sync.flushed(), data.sync.flushed()])
  await cero.close()
}

for (const kind of KINDS) {
  test(`${kind}: a mirror alone serves a device many volumes behind, and a recovery`, async (t) => {
    const story = await Story.start(t, kind, { others: 1, mirror: true })
    const [alice, bob] = [story.alice, ...story.others]
    const phrase = alice.cero.seed.get()
    await bob.cero.close()
    await story.close(11)
    await story.write(alice, 2)
    const { closed } = alice
    await leave(alice)

    await story.restart(bob)
    await story.agree(bob)
    t.is(bob.closed, closed)
    await story.write(bob, 2)
    await leave(bob)

    const recovered = await story.recover(phrase)
    t.is((await recovered.notes()).length, story.promised.length, 'all is there at once')
    await story.write(recovered)
    await leave(recovered)
    await story.agree(await story.restart(alice))
  })

  for (const volume of [0, 1]) {
    test(`${kind}: late writes to volume ${volume} that only a mirror holds are taken`, async (t) => {
      const story = await Story.start(t, kind, { others: 1, mirror: true })
      const [alice, bob] = [story.alice, ...story.others]
      await story.close(volume)
      await story.settle()
      await story.disconnect(alice)
      await story.write(bob, 3)
      await leave(bob)
      await story.close(3)

      await story.connect(alice)
      await story.agree(alice)
      await story.close(2)
      const phrase = alice.cero.seed.get()
      await leave(alice)
      await story.agree(await story.recover(phrase))
    })
  }

  test(`${kind}: a mirror that is added later gets everything`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    const phrase = alice.cero.seed.get()
    await story.write(bob, 2)
    await story.close(4)
    await story.write(bob, 2)
    await story.settle()
    await bob.cero.close()
    story.mirrors.push(await story.net.mirror())
    await leave(await story.restart(alice))
    await story.agree(await story.recover(phrase))
  })
}

test('a device that gives up a takeover does not write on in the carrier that it has erased', async (t) => {
  const story = await Story.start(t, 'room', { others: 2, mirror: true })
  const [alice, bob, carol] = [story.alice, ...story.others]
  await alice.data.members.set(carol.cero.id, { role: 'admin' })
  await story.close()
  await story.write(bob, 2)
  await story.settle()
  const { closed } = alice
  const { mirroring } = bob.space.replication
  const cores = (await coresOf(bob.space.db)).get(toId(bob.data.discoveryKey))
  const hasCarriers = () => cores.some((key) => mirroring.readsCarrier(key))
  t.ok(hasCarriers())

  // Only the mirror hears of Carol's removal, and only Bob of her takeover.
  await story.disconnect(bob, carol)
  await alice.data.members.delete(carol.cero.id)
  await leave(alice)
  for (const device of [bob, carol]) {
    await story.connect(device)
    await device.cero.network.mirrors.suspend()
  }
  await story.write(bob, TAKE_OVER_AT.size * CLOSE_AT.writes - bob.log.volumes.live.order.length)
  await until(() => bob.closed > closed && !hasCarriers(), 'Bob to erase the old carriers')
  await carol.cero.close()

  await bob.cero.network.mirrors.resume()
  await until(() => bob.closed === closed, 'Bob to strike the takeover', 60_000)
  await story.write(bob)
  await bob.data.sync.flushed({ timeout: 40_000 })
  await bob.cero.close()
  await story.agree(await story.restart(alice))
})

test('flushed() waits for a mirror that is down, and then it has the closings too', async (t) => {
  const story = await Story.start(t, 'room', { mirror: true })
  const [alice, mirror] = [story.alice, ...story.mirrors]
  const phrase = alice.cero.seed.get()
  await story.close()
  await story.settle()
  await mirror.close()
  await story.close(2)
  t.is((await failure(alice.data.sync.flushed({ timeout: 300 }))).code, 'TIMEOUT')
  await story.net.mirror({ dir: mirror.dir })
  await alice.data.sync.flushed()
  await story.disconnect(alice)
  await story.agree(await story.recover(phrase))
})

test('what flushed() promised is on the mirror, at each point around two closings', async (t) => {
  const story = await Story.start(t, 'room', { others: 1, mirror: true })
  const [alice, bob] = [story.alice, ...story.others]
  await story.disconnect(bob)
  await story.write(alice, 32 - alice.log.length - alice.log.ledger.entries.length - 3)
  while (bob.closed < 2) {
    await story.write(alice, 3)
    await alice.data.sync.flushed()
    await story.disconnect(alice)
    await story.connect(bob)
    await story.agree(bob)
    await story.disconnect(bob)
    await story.connect(alice)
  }
})

test('flushed() with no mirror waits for a peer to take a late write', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  for (let round = 0; round < 2; round++) {
    await story.disconnect(bob)
    await story.close(2)
    await story.write(bob, 2)
    t.is((await failure(bob.data.sync.flushed({ timeout: 100 }))).code, 'TIMEOUT')
    await story.connect(bob)
    await bob.data.sync.flushed()
    await story.disconnect(bob)
    await story.agree(alice)
    await story.connect(bob)
    await story.settle()
  }
})

test('a node that came unasked does not leave a device with a mirror receiving', async (t) => {
  const story = await Story.start(t, 'room', { others: 1, mirror: true })
  const [alice, bob] = [story.alice, ...story.others]
  await story.write(bob)
  await story.settle()
  await story.disconnect(bob)
  await story.write(bob)
  await until(() => bob.data.sync.status().pending === 0, 'the append')
  await alice.log.takeProven(await bob.log.prove([bob.log.writer]))
  await until(async () => (await alice.notes()).length === 2, "Bob's note")
  await until(() => alice.data.sync.state === 'synchronized', 'Alice to be done')
  t.is(alice.closed, 0)
})
