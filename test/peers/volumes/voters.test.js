// Who closes volumes, and what goes on while nobody can.
import test from 'brittle'
import { OVERDUE } from '../../../dist/lib/space/volumes/closing/closer.js'
import { writerOf } from '../../../dist/lib/space/volumes/rules/closing.js'
import { CLOSE_AT } from '../../../dist/lib/space/volumes/rules/due.js'
import { until } from '../../helpers/index.js'
import { KINDS, Story } from '../../helpers/volumes.js'

/** Alice and two more voters. */
async function three(t, kind) {
  const story = await Story.start(t, kind)
  const voters = [story.alice]
  while (voters.length < 3) voters.push(await story.join({ role: 'admin' }))
  await story.settle()
  return [story, ...voters]
}

const votesOf = (device) => device.log.volumes.closed.closings().map(({ votes }) => votes.length)

for (const kind of KINDS) {
  test(`${kind}: any two of three voters close, and the third catches up`, async (t) => {
    const [story, ...voters] = await three(t, kind)
    for (const away of voters.toReversed()) {
      await story.disconnect(away)
      await story.write(away)
      await story.close(
        1,
        voters.find((one) => one !== away)
      )
      await story.connect(away)
      await story.agree(...voters)
    }
    t.alike(story.alice.voters.toSorted(), voters.map(({ writer }) => writer).toSorted())
    t.ok(votesOf(story.alice).every((count) => count >= 2))
  })

  test(`${kind}: one of three makes nothing final alone, and her writes do not wait`, async (t) => {
    const [story, alice, bob, carol] = await three(t, kind)
    await story.close()
    await story.settle()
    const { closed } = alice
    await story.disconnect(bob, carol)
    await story.write(alice, 20)
    await story.settle()
    t.is(alice.closed, closed, 'at first she waits for the others')
    await story.takeOver(alice)
    t.is(alice.log.volumes.closed.final, closed)
    await story.connect(carol)
    await until(() => alice.isFinal, 'a second vote')
    await story.connect(bob)
    await story.agree(alice, bob, carol)
  })

  test(`${kind}: writes resolve and arrive while a closing is held up`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    const { archives } = alice.log
    const store = archives.store.bind(archives)
    let release = null
    archives.store = async (...args) => {
      await new Promise((resolve) => (release = resolve))
      return store(...args)
    }
    t.teardown(() => release?.(), { order: -1 })
    for (const closed of [0, 1]) {
      const isHeld = () => release !== null
      await until(async () => isHeld() || story.write(alice), 'a closing to begin')
      await Promise.all([story.write(alice, 2), story.write(bob, 2)])
      await Promise.all([alice.data.sync.flushed(), bob.data.sync.flushed()])
      await until(async () => (await bob.notes()).length === story.promised.length, 'the writes')
      t.alike([alice.closed, bob.closed], [closed, closed])
      if (closed > 0) archives.store = store
      release()
      release = null
      await until(() => alice.closed > closed, 'the closing')
    }
    await story.agree(alice, bob)
  })
}

test('the only voter leaves, and the heir closes from then on', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  await story.close()
  await alice.data.members.set(bob.cero.id, { role: 'owner' })
  await alice.data.leave()
  await until(() => bob.voters.join() === bob.writer, 'Bob to be the voter')
  await alice.cero.close()
  await story.close(2, carol)
  await story.agree(bob, carol, await story.join({ host: bob }))
})

for (const kind of KINDS) {
  test(`${kind}: a voter is removed and lost, and a new one takes the place`, async (t) => {
    const [story, alice, bob, carol] = await three(t, kind)
    await story.close()
    await story.settle()
    await carol.cero.close()
    if (kind === 'room') await alice.data.members.delete(carol.cero.id)
    else await alice.data.devices.delete(carol.cero.deviceId)
    await until(() => bob.voters.length === 1, 'one voter')
    const dave = await story.join({ role: 'admin' })
    await until(() => dave.voters.includes(dave.writer), 'Dave to be a voter')
    await story.settle()
    await story.disconnect(alice)
    await story.close(1, dave)
    await story.connect(alice)
    await story.agree(alice, bob, dave)
  })
}

test("the only voter's device is removed by its sibling, which closes from then on", async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  await story.close()
  const phone = await story.device()
  await phone.cero.pair((await laptop.cero.invites.create()).invite)
  await story.open(phone)
  await story.settle()
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await until(() => bob.voters.join() === phone.writer, 'the phone to be the voter')
  await laptop.cero.close()
  await story.close(2, bob)
  await story.agree(phone, bob)
})

test('the second voter proposes when the first is connected and does nothing for long', async (t) => {
  const [story, ...devices] = await three(t, 'identity')
  await story.close()
  await story.settle()
  const [first, second, third] = story.alice.voters.map((id) =>
    devices.find(({ writer }) => writer === id)
  )
  const { closed } = second
  const { after } = OVERDUE
  t.teardown(() => (OVERDUE.after = after))
  first.log.closer.check = () => {}
  first.log.ballots.vote = async () => {}
  await until(
    async () => second.log.volumes.live.order.length >= CLOSE_AT.writes || story.write(second)
  )
  t.absent(second.log.closer.hasWork, 'at first it is left to the first voter')

  OVERDUE.after = 100
  await until(() => third.closed > closed, 'a closing')
  t.is(writerOf(third.log.volumes.closed.closings(closed)[0].terms.author), second.writer)
  await story.agree(...devices)
})

test('voters of volume 0 close nothing while their successors may be doing so', async (t) => {
  const [story, alice, bob, carol] = await three(t, 'room')
  await story.write(alice)
  await story.settle()
  await story.disconnect(bob)
  // Bob, unseen, could be the second to back the change, which Carol has yet to do.
  await carol.stopConfirming()
  const dave = await story.join({ role: 'owner' })
  await story.write(alice, CLOSE_AT.first - alice.log.ledger.entries.length)
  await story.settle()
  t.is(alice.closed, 0)

  await story.connect(bob)
  await until(() => alice.closed > 0, 'the closing')
  await story.agree(alice, bob, carol, dave)
  t.ok(alice.isFinal && alice.log.volumes.closed.votersOf(0).includes(dave.writer))
})

test('an only voter of volume 0 signs nothing while the earlier ones can complete her proposal', async (t) => {
  const [story, alice, bob, carol] = await three(t, 'room')
  await story.disconnect(carol)
  // Her proposal goes unanswered, and Bob then backs the change that leaves her alone.
  bob.log.inbox.offer = () => {}
  while (!alice.log.ballots.current && alice.log.length < 2 * CLOSE_AT.first)
    await story.write(alice)
  await until(() => alice.log.ballots.current, 'her proposal')
  await alice.data.members.set(bob.cero.id, { role: 'member' })
  await until(() => bob.space.access.role === 'member', 'Bob to hear')
  await story.write(bob)
  await until(async () => (await alice.notes()).length === story.promised.length, 'his write')
  await bob.cero.close()
  await story.restart(alice)
  while (alice.closed === 0 && alice.log.length < 4 * CLOSE_AT.first) await story.write(alice)
  await until(() => alice.closed > 0, 'her takeover')
  await alice.log.inbox.settle()
  t.alike(alice.log.volumes.closed.votersOf(0), [alice.writer])
  t.is(alice.log.volumes.closed.final, 0)
})
