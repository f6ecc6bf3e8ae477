// What a directory with closed volumes can go through, and what it costs to leave one alone.
import test from 'brittle'
import Protomux from 'protomux'
import { discoveryKeyOf } from '../../../dist/lib/adapters/corestore.js'
import { storageOf } from '../../../dist/lib/adapters/private/corestore-fields.js'
import { toId } from '../../../dist/lib/base/bytes.js'
import { inspect } from '../../../dist/lib/cli/inspect.js'
import { RECHECK } from '../../../dist/lib/mirror/uploads.js'
import { coresOf, hasSpace } from '../../../dist/lib/space/log/space-cores.js'
import { tmp, until } from '../../helpers/index.js'
import { copyOver, OFFLINE } from '../../helpers/storage.js'
import { KINDS, notesSpec, Story } from '../../helpers/volumes.js'

for (const kind of KINDS) {
  test(`${kind}: a restart keeps the writer, and a change of spec rebuilds from the archives`, async (t) => {
    const story = await Story.start(t, kind)
    const { alice } = story
    const { writer } = alice
    await story.close(2)
    await story.write(alice, 3)
    await story.restart(alice, OFFLINE)
    await story.close()
    await story.write(alice, 3)
    await story.agree(alice)
    t.is(alice.writer, writer)
    const entries = await alice.data.log.list({ name: 'note' })

    alice.runs = 0
    await story.restart(alice, { ...OFFLINE, spec: notesSpec({ later: true }) })
    await story.agree(alice)
    const indexed = await alice.data.collection('notes').list({ index: 'by-times' })
    t.alike([alice.runs, indexed.length], [story.promised.length, story.promised.length])
    t.alike(await alice.data.log.list({ name: 'note' }), entries)
  })

  test(`${kind}: a copy of the voter's directory writes beside the original`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    await story.close(2)
    await story.write(alice, 2)
    await alice.cero.close()
    const dir = await tmp(t)
    copyOver(alice.cero.dir, dir)
    await story.restart(alice)
    await story.close()
    await story.settle()

    await story.disconnect(alice, bob)
    const copy = await story.open(await story.device({ dir }))
    await story.write(copy, 12)
    t.not(copy.writer, alice.writer)
    await story.connect(alice, bob)
    await story.agree(alice, bob, copy)
    await story.close(1, bob)
    await story.agree(alice, bob, copy)
  })

  test(`${kind}: the only voter's directory is moved by copying, and her writes go on`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    await story.close()
    await alice.cero.close()
    const dir = await tmp(t)
    copyOver(alice.cero.dir, dir)
    await story.restart(alice, { dir })
    await story.write(alice, 12)
    await story.agree(alice, bob)
  })
}

test('a purge leaves no archive and no carrier, and an invite brings all back', async (t) => {
  const story = await Story.start(t, 'room', { others: 1, mirror: true })
  const [alice, bob] = [story.alice, ...story.others]
  const { db } = bob.space.options
  const { discoveryKey } = bob.data
  const listCores = async () => {
    const cores = []
    for await (const core of db.store.list()) cores.push(toId(core))
    return cores
  }
  for (let volume = 0; volume < 3; volume++) {
    await story.close()
    await story.write(bob, 2)
    await story.settle()
  }
  const archives = bob.log.volumes.closed
    .closings()
    .map(({ terms }) => discoveryKeyOf(bob.log.archives.keyOf(terms.archive)))
  const held = () => Promise.all(archives.map((key) => storageOf(db.store).hasCore(key)))
  t.ok((await held()).every(Boolean))

  await bob.cero.rooms.delete(story.id, { purge: true })
  await story.settle()
  const identity = (await coresOf(db)).get(toId(bob.cero.identity.space.constants.discoveryKey))
  const allowed = new Set(identity.map((key) => toId(discoveryKeyOf(key))))
  t.alike(
    (await listCores()).filter((core) => !allowed.has(core)),
    [],
    "only the identity's cores are left"
  )
  t.absent(await hasSpace(db, discoveryKey))

  bob.data = await bob.cero.rooms.pair((await alice.data.invites.create()).invite)
  await story.write(bob)
  await story.agree(alice, bob)
})

test('inspect reads a closed identity, and counts the archives and the live volume', async (t) => {
  const story = await Story.start(t, 'identity')
  const { alice } = story
  await story.close()
  const phone = await story.join()
  const room = await alice.cero.rooms.create({ name: 'Plans' })
  const sizes = []
  for (const step of [() => {}, () => story.close(), () => {}]) {
    await alice.data.settings.set('large', 'x'.repeat(50_000))
    await alice.space.sender.drain()
    await step()
    await story.settle()
    sizes.push((await inspect(alice.cero.dir, null)).identity.bytes)
  }
  const { devices, rooms } = await inspect(alice.cero.dir, null)
  t.alike(
    [devices.map(({ id }) => id), rooms.map(({ id, name }) => [id, name])],
    [[alice.cero.deviceId, phone.cero.deviceId], [[room.id, 'Plans']]]
  )
  t.ok(
    sizes.every((bytes, i) => bytes > 50_000 * (i + 1)),
    `${sizes}`
  )
})

test('a text and files go on across closings, with edits that come late', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  const textOf = ({ data }) => data.text('plan')
  const [hers, his] = await Promise.all([alice, bob].map(textOf))
  const files = new Map()
  const save = async ({ data }, name) => {
    const bytes = Buffer.alloc(100_000, name)
    files.set((await data.files.save(bytes, { name })).id, bytes)
  }
  for (const round of [0, 1]) {
    await story.disconnect(bob)
    await his.insertBefore(0, `b${round} `)
    await save(bob, `bob-${round}`)
    await hers.insertBefore(0, `a${round} `)
    await save(alice, `alice-${round}`)
    await story.close(2)
    await story.connect(bob)
    await story.settle()
  }
  const carol = await story.join()
  await story.agree(alice, bob, carol)
  const theirs = await textOf(carol)
  await until(() => `${his}` === `${hers}` && `${theirs}` === `${hers}`, 'the same text')
  t.alike(`${theirs}`.trim().split(' ').toSorted(), ['a0', 'a1', 'b0', 'b1'])
  const listed = await carol.data.files.list({ all: true })
  t.is(listed.length, 4)
  for (const file of listed) t.ok(files.get(file.id).equals(await carol.data.files.get(file)))
})

test('an idle closed room appends nothing and sends nothing', async (t) => {
  const story = await Story.start(t, 'room', { others: 1, mirror: true })
  const devices = [story.alice, ...story.others]
  const links = devices.flatMap(({ space }) => [...space.peers().keys()])
  t.is(links.length, 4, 'each has the other and the mirror')
  // The channels of Hypercore and Autobase are left out: they close idle ones for a minute.
  const channels = links.flatMap((link) => [...Protomux.from(link)])
  let sent = 0
  for (const { protocol, messages } of channels) {
    for (const message of /^(cero|blind-peer)/.test(protocol) ? messages : []) {
      const { send } = message
      message.send = (...args) => {
        sent++
        return send.apply(message, args)
      }
    }
  }
  await story.close(2)
  await story.write(story.others[0], 2)
  await story.agree(...devices)
  t.ok(sent > 0, 'messages are counted')

  // Longer than every timer, so the quiet is not a pause between two. The longest has the mirror
  // asked once whether it has kept the last archive.
  const QUIET = RECHECK + 1000
  const state = () => `${devices.map(({ log }) => log.written)} ${sent}`
  let [last, since] = [state(), Date.now()]
  const isQuiet = () => {
    if (state() !== last) [last, since] = [state(), Date.now()]
    return Date.now() - since > QUIET
  }
  await until(isQuiet, 'a quiet stretch', 3 * QUIET)
})
