// After a compaction, what was deleted is in no file of any device that has synced.
import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { coresOf } from '../../../dist/lib/space/log/space-cores.js'
import { record } from '../../helpers/app.js'
import { failure, until } from '../../helpers/index.js'
import { contentsOf, shared, sizeOf, testnet } from '../../helpers/storage.js'
import { KINDS, Story } from '../../helpers/volumes.js'

const MB = 1024 * 1024
const marker = () => toId(randomBytes(24))
const isIn = ({ dir }, bytes) => contentsOf(dir).some((data) => data.includes(bytes))

/** A piece of each block of its cores and each live batch, since a device keeps the keys to those. */
async function sealedOf({ db, log, constants }) {
  const blocks = log.volumes.live.batches.map(({ sealed }) => sealed)
  for (const key of (await coresOf(db)).get(toId(constants.discoveryKey))) {
    const core = db.store.get({ key, active: false })
    await core.ready()
    for (let i = 0; i < core.contiguousLength; i += 5)
      blocks.push(await core.get(i, { wait: false }))
    await core.close()
  }
  return blocks.flatMap((block) =>
    block?.length > 60 ? Buffer.from(block.subarray(-40, -16)) : []
  )
}

for (const kind of KINDS) {
  test(`${kind}: deleted rows and old values go from every disk, and no newcomer gets them`, async (t) => {
    const story = await Story.start(t, kind, { others: 1, mirror: true })
    const [alice, bob] = [story.alice, ...story.others]
    const secrets = []
    const forget = async ({ data }) => {
      const [row, value, old] = [marker(), marker(), marker()]
      secrets.push(row, value, old)
      await data.collection('notes').put({ id: row })
      await data.settings.set('gone', value)
      await data.settings.set('changed', old)
      await data.space.drain()
      await data.collection('notes').delete(row)
      await data.settings.delete('gone')
      await data.settings.set('changed', 'new')
    }
    // In volume 0, in a later archive, and in the live volume.
    for (const volume of [0, 1, 2]) {
      await forget(alice)
      await forget(bob)
      await story.settle()
      if (volume < 2) await story.close()
    }
    await bob.data.incCounter('n')
    await story.settle()
    const sealed = await sealedOf(bob.space)
    t.ok(
      isIn(bob.cero, secrets.at(-1)) && isIn(bob.cero, sealed.at(-1)),
      'the search finds them before'
    )

    const progress = []
    await alice.data.compact({ onProgress: (step) => progress.push(step) })
    t.alike(progress.at(-1).done, progress[0].total)
    t.ok(
      progress.length > 2 && progress.every(({ done }, i) => done >= (progress[i - 1]?.done ?? 0))
    )
    t.alike(
      secrets.filter((one) => isIn(alice.cero, one)),
      [],
      'gone when the call resolves'
    )
    await story.settle()
    const carol = await story.join()
    await story.write(bob, 2)
    await story.agree(alice, bob, carol)
    for (const { cero, data } of [alice, bob, carol]) {
      const files = contentsOf(cero.dir)
      const isLeft = (bytes) => files.some((file) => file.includes(bytes))
      t.alike([secrets.filter(isLeft), sealed.filter(isLeft).length], [[], 0])
      t.alike([await data.settings.get('changed'), await data.getCounter('n')], ['new', 1])
      t.is((await data.log.list()).length, 2, 'the log starts at the snapshot')
    }

    // A mirror alone serves the snapshot and what follows it.
    await story.close(2)
    await story.settle()
    const phrase = alice.cero.seed.get()
    for (const { cero } of [alice, bob, carol]) await cero.close()
    await story.agree(await story.recover(phrase))
  })
}

test('deleted text, documents and files go too, and the space is back', async (t) => {
  const net = await testnet(t)
  const { alice, bob, room, bobs } = await shared(net)
  const [cut, draft, name, kept] = [marker(), marker(), marker(), marker()]
  const text = await room.text('plan')
  await text.insertBefore(0, `${kept} ${cut}`)
  await text.flush()
  await (await room.text('draft')).insertBefore(0, draft)
  t.alike(await room.docs.list(), ['draft', 'plan'])
  const file = await room.files.save(randomBytes(2 * MB), { name })
  const stays = await room.files.save(Buffer.from('stays'), { name: 'stays.txt' })
  for (let i = 0; i < 20; i++) await room.settings.set(`large ${i}`, toId(randomBytes(300_000)))
  await net.settle()
  await bobs.files.get(file)
  // Closing a document saves its state, as it is then.
  const seen = await bobs.doc('draft')
  t.ok(seen.ydoc.share.size > 0)
  await seen.close()
  await (await bobs.doc('plan')).close()
  const before = sizeOf(bob.dir)

  await text.deleteRange({ from: kept.length, to: `${text}`.length })
  await room.docs.delete('draft')
  await room.files.delete(file)
  for (let i = 0; i < 20; i++) await room.settings.delete(`large ${i}`)
  await room.compact()
  await net.settle()
  const carol = await net.peer()
  const carols = await carol.rooms.pair((await room.invites.create()).invite)
  await net.settle()
  for (const [cero, own] of [
    [alice, room],
    [bob, bobs],
    [carol, carols]
  ]) {
    t.alike(
      [cut, draft, name].filter((one) => isIn(cero, one)),
      []
    )
    t.alike([await own.docs.list(), `${await own.text('plan')}`], [['plan'], kept])
    t.alike(
      (await own.files.list({ all: true })).map(({ id }) => id),
      [stays.id]
    )
    t.is(Buffer.from(await own.files.get(stays)).toString(), 'stays')
    t.is((await failure(own.files.get(file))).code, 'NOT_FOUND')
    t.ok(sizeOf(cero.dir) < 1.5 * MB, `${sizeOf(cero.dir)} bytes are left`)
  }
  t.ok(before > 20 * MB, `of ${before}`)
})

test('a file is deleted by its author or an admin, and erased wherever that is heard of', async (t) => {
  const net = await testnet(t)
  const { bob, room, bobs } = await shared(net)
  const hers = await room.files.save(randomBytes(MB), { name: 'hers' })
  const his = await bobs.files.save(randomBytes(MB), { name: 'his' })
  const own = await bobs.files.save(randomBytes(10), { name: 'own' })
  await net.settle()
  await bobs.files.get(hers)
  t.is((await failure(bobs.files.delete(hers))).code, 'PERMISSION_DENIED')
  await bobs.files.delete(own)
  t.is((await failure(bobs.files.delete(own))).code, 'NOT_FOUND')
  t.is((await failure(bobs.files.delete('nonsense'))).code, 'INVALID_ARGUMENT')

  await net.disconnect(bob)
  await room.files.delete(his)
  await bobs.files.delete(his)
  await room.files.delete(hers.id)
  const [second, third] = await room.files.save([[randomBytes(10)], [randomBytes(10)]])
  const rejected = []
  bobs.on('rejected', (one) => rejected.push(one))
  await net.connect(bob)
  await net.settle()
  await until(
    async () => (await bobs.space.extension('files').get(hers.id)) === null,
    'the erasure'
  )
  t.alike(
    (await bobs.files.list({ all: true })).map(({ id }) => id),
    [second.id, third.id]
  )
  t.alike(rejected, [], 'two who delete one file both succeed')
  await until(() => sizeOf(bob.dir) < MB, 'the space')
})

test('a deleted document is empty where it is open, and can be written again', async (t) => {
  const net = await testnet(t)
  const { room, bobs } = await shared(net)
  const [hers, his] = await Promise.all([room.text('plan'), bobs.text('plan')])
  t.alike(await room.docs.list(), [], 'opening makes none')
  await hers.insertBefore(0, 'old')
  await until(() => `${his}` === 'old')
  await bobs.docs.delete('plan')
  t.is(`${his}`, '')
  await until(() => `${hers}` === '')
  t.is((await failure(room.docs.delete('plan'))).code, 'NOT_FOUND')
  t.is((await failure(room.docs.delete(7))).code, 'INVALID_ARGUMENT')
  await hers.insertBefore(0, 'new')
  await until(() => `${his}` === 'new')
  t.alike(await bobs.docs.list(), ['plan'])
})

test('closing a room while it erases is no error', async (t) => {
  const net = await testnet(t)
  const { room, bobs } = await shared(net)
  await bobs.files.save(randomBytes(16))
  const errors = record(bobs, 'error')
  const { files, space } = bobs
  const stop = files.stop.bind(files)
  let [closing, isStopped] = [null, false]
  // It fails as any work on files does once they have closed.
  files.eraseDeleted = async () => {
    closing ??= bobs.close()
    await until(() => isStopped, 'the files to close')
    await files.clearAll()
  }
  files.stop = async () => {
    await stop()
    isStopped = true
    await until(() => space.eraser.isFailing, 'the erasure to be cut short')
  }
  await room.compact()
  await until(() => isStopped, 'the erasure')
  await closing
  t.alike(errors, [])
})
