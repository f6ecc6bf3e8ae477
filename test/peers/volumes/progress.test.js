// A join with closed volumes to fetch tells the app how far it has come.
import test from 'brittle'
import { connect, serve } from 'cero/rpc'
import { failure } from '../../helpers/index.js'
import { pipe } from '../../helpers/rpc.js'
import { Story } from '../../helpers/volumes.js'

const STAGES = ['searching', 'connected', 'admitted', 'syncing'].map((stage) => ({ stage }))

async function checkCounts(t, { alice }, join) {
  const { length } = alice.log
  const seen = []
  await join({ onProgress: (progress) => seen.push(progress) })
  const counts = seen.slice(STAGES.length)
  t.alike(seen.slice(0, STAGES.length), STAGES)
  t.ok(counts.length > 1 && counts[0].done < length, 'it is seen on its way')
  const isTrue = ({ stage, done, total }) =>
    stage === 'syncing' && done <= total && total >= length && total <= alice.log.length
  t.alike(
    counts.filter((count) => !isTrue(count)),
    []
  )
  t.is(new Set(counts.map(({ done, total }) => `${done} ${total}`)).size, counts.length)
  t.ok(counts.at(-1)?.done >= length, 'the last count has all that was there')
}

const inviteOf = async ({ alice }) => (await alice.data.invites.create()).invite

test('joining a room gives counts, through RPC too', async (t) => {
  const story = await Story.start(t, 'room')
  await story.close(3)
  const { cero } = await story.device()
  const [near, far] = pipe()
  const server = serve(cero, far)
  const ui = await connect(near)
  t.teardown(() => Promise.all([ui.close(), server.close()]))
  await checkCounts(t, story, async (options) => ui.rooms.pair(await inviteOf(story), options))

  const carol = await story.device()
  const mistake = new Error('A mistake in the app')
  const onProgress = ({ total }) => {
    if (total) throw mistake
  }
  const error = await failure(carol.cero.rooms.pair(await inviteOf(story), { onProgress }))
  t.is(error.message, mistake.message)
})

test('pairing a device and recovering give counts', async (t) => {
  const story = await Story.start(t, 'identity')
  await story.close(3)
  const [phone, laptop] = [await story.device(), await story.device()]
  await checkCounts(t, story, async (options) => phone.cero.pair(await inviteOf(story), options))
  const phrase = story.alice.cero.seed.get()
  await checkCounts(t, story, (options) => laptop.cero.recover(phrase, options))
})
