// A compaction that would drop something, or cannot finish, says why and leaves all as it was.
import test from 'brittle'
import { equals } from '../../../dist/lib/base/bytes.js'
import { failure, until } from '../../helpers/index.js'
import { forge, gather, hasSeen, reads } from '../../helpers/people.js'
import { Story } from '../../helpers/volumes.js'

async function refusalOf(data) {
  const { code, details } = await failure(data.compact())
  return [code, details.reason]
}

test('an owner who has a write without its key is refused until she has that', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  await net.confirm()
  const { space } = bob.room
  const { keyring, ledger, me } = space.access
  // He makes a key for himself alone, and for now shares it with nobody.
  keyring.share = () => null
  await forge(space, [
    keyring.create([ledger.roster.members.get(me.member).holder], ledger.roster.basis)
  ])
  await bob.room.settings.set('note', 1)
  await space.drain()
  await hasSeen(alice.room.space, space)
  t.alike(await refusalOf(alice.room), ['PERMISSION_DENIED', 'locked'])

  delete keyring.share
  space.appender.check()
  await reads(alice, 'note')
  await alice.room.compact()
  t.is(await alice.room.settings.get('note'), 1)
})

test('a compaction gives up when other closings keep coming first', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  await story.close()
  const { projection } = alice.space
  const freeze = projection.freeze.bind(projection)
  projection.freeze = async (capture) => {
    const frozen = await freeze(capture)
    await alice.log.closer.takeOver()
    return frozen
  }
  t.alike(await refusalOf(alice.data), ['TIMEOUT', 'busy'])
  await story.agree(alice, bob)
  t.absent(alice.log.snapshot)

  projection.freeze = freeze
  await alice.data.compact()
  await story.agree(alice, bob)
  t.ok(bob.log.snapshot)
})

test('no device is taken for one on the first release while Autobase changes its indexers', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const host = await story.join({ role: 'admin' })
  await story.settle()
  await story.disconnect(alice)
  await story.join({ host, role: 'admin' })
  await story.settle()
  const newcomer = await story.join({ host })
  await story.settle()

  // Autobase drops its writers then, and takes their nodes again from what it has confirmed.
  const { base } = host.log.first
  const getWriter = base._getWriterByKey.bind(base)
  const answers = []
  base._getWriterByKey = async (key, ...rest) => {
    const writer = await getWriter(key, ...rest)
    if (writer?.length === 0 && equals(key, newcomer.log.writer))
      answers.push(await host.log.hasOldSeat())
    return writer
  }
  await story.connect(alice)
  await until(async () => {
    for (const { log } of story.devices) await log.confirm()
    return answers.length > 0
  }, 'the indexers to change')
  t.absent(answers.includes(true))
})
