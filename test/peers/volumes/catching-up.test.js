// Whoever comes late, or writes late, ends with the same history as those who closed its volumes.
import test from 'brittle'
import { PREVIEW } from '../../../dist/lib/space/sync/preview-exchange.js'
import { SpaceEngine } from '../../../dist/lib/space/space-engine.js'
import { KINDS, Story } from '../../helpers/volumes.js'

for (const kind of KINDS) {
  test(`${kind}: a newcomer reads several volumes, and then serves the next one alone`, async (t) => {
    const story = await Story.start(t, kind)
    const { alice } = story
    await story.close(3)
    await story.write(alice, 2)
    const bob = await story.join()
    t.is((await bob.notes()).length, story.promised.length, 'all is there when the join resolves')
    await story.write(bob, 2)
    await story.agree(alice, bob)

    await alice.cero.close()
    const carol = await story.join({ host: bob })
    await story.write(carol)
    await story.agree(bob, carol)
    t.ok(carol.closed >= 3)
  })

  test(`${kind}: Bob writes late to volume 0 and to a later one, away over several closings`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    for (const round of [0, 1]) {
      await story.disconnect(bob)
      await story.write(bob, 3)
      await story.close(3)
      t.is(bob.closed > 0, round > 0)
      await story.connect(bob)
      await story.agree(alice, bob)
    }
    await story.write(bob)
    await story.close()
    await story.agree(alice, bob, await story.join())
  })

  for (const volume of [0, 1]) {
    test(`${kind}: late writes to volume ${volume} arrive by way of Carol, with their author gone`, async (t) => {
      const story = await Story.start(t, kind, { others: 2 })
      const [alice, bob, carol] = [story.alice, ...story.others]
      await story.close(volume)
      await story.settle()
      await story.disconnect(bob, carol)
      await story.close(2)
      await story.settle()
      await story.disconnect(...story.closers)

      await story.connect(bob, carol)
      await story.write(bob, 3)
      await story.settle()
      await bob.cero.close()
      await story.restart(carol)
      t.is(carol.closed, volume)
      await story.connect(...story.closers)
      await story.agree(alice, carol)
      await story.close()
      await story.agree(alice, carol, await story.join())
    })
  }

  test(`${kind}: a closing that keeps the order runs no handler again`, async (t) => {
    // A preview runs it too.
    const { most } = PREVIEW
    PREVIEW.most = 0
    t.teardown(() => (PREVIEW.most = most))
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    await story.write(bob, 2)
    await story.settle()
    const before = [alice.runs, bob.runs].map((runs) => runs - story.promised.length)
    await story.close(3)
    await story.agree(alice, bob)
    t.alike(
      [alice.runs, bob.runs].map((runs) => runs - story.promised.length),
      before
    )
    await story.restart(bob)
    await story.settle()
    t.is(bob.runs - story.promised.length, before[1], 'nor does a restart')
  })

  test(`${kind}: both write at once through several closings`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    while (bob.closed < 3 && story.promised.length < 2000) {
      await Promise.all([story.write(alice), story.write(bob)])
    }
    t.ok(bob.closed >= 3, 'volumes close under load')
    await story.agree(alice, bob)
  })
}

test('a long join shows true progress', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  await story.close(12)
  const { length } = alice.log
  const bob = await story.device()
  const seen = []
  // A join hands over its room only at the end, so the space is caught as it starts to wait.
  const { within } = SpaceEngine.prototype
  t.teardown(() => (SpaceEngine.prototype.within = within))
  const look = (space) => seen.push(space.status())
  SpaceEngine.prototype.within = function (ms, condition, signal) {
    SpaceEngine.prototype.within = within
    this.on('update', () => look(this))
    const watching = setInterval(look, 1, this)
    t.teardown(() => clearInterval(watching))
    return this.within(ms, condition, signal)
  }
  bob.data = await bob.cero.rooms.pair((await alice.data.invites.create()).invite)
  await story.agree(alice, bob)
  look(bob.space)

  const informed = seen.filter(({ progress }) => progress.total > 0)
  const steps = informed.map(({ progress }) => progress.done)
  t.alike(
    informed.filter(({ progress }) => progress.total < length || progress.total > alice.log.length),
    [],
    'the total is that of the whole history from the start'
  )
  t.alike(
    informed.filter(({ state, progress }) => state === 'synchronized' && progress.done < length),
    []
  )
  t.ok(steps[0] < length, 'it was seen on its way')
  t.ok(
    steps.every((done, i) => i === 0 || done >= steps[i - 1]),
    'it never goes back'
  )
  t.is(steps.at(-1), alice.log.length)
})
