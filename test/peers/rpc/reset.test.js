import * as Y from '#yjs'
import test from 'brittle'
import { relayDoc } from '../../../dist/lib/rpc/server/relay-doc.js'
import { failure, until } from '../../helpers/index.js'
import { setUp } from '../../helpers/rpc.js'

const LARGE = new Uint8Array(5_000_000)

async function openBoth(t) {
  const { cero, ui, far } = await setUp(t)
  const room = await ui.rooms.create()
  const [doc, own] = [await room.doc('page'), await (await cero.rooms.open(room.id)).doc('page')]
  const [page, ownPage] = [doc, own].map(({ ydoc }) => ydoc.getMap('page'))
  const body = page.set('body', new Y.Text('kept'))
  await doc.flush()
  return { doc, own, page, ownPage, body, far }
}

test("a UI's edit to a type that a reset has detached makes flush and close reject", async (t) => {
  const { doc, page, ownPage, body } = await openBoth(t)
  page.set('large', LARGE)
  t.is((await failure(doc.flush())).code, 'LIMIT_EXCEEDED')
  body.insert(0, 'lost')
  t.is((await failure(doc.flush())).details.reason, 'detached')
  page.get('body').insert(4, '!')
  await doc.flush()
  t.alike(ownPage.toJSON(), { body: 'kept!' })
  body.delete(0, 1)
  t.is((await failure(doc.close())).details.reason, 'detached')
})

test('an edit that crosses a reset on the wire is kept', async (t) => {
  const { doc, own, page, ownPage, body, far } = await openBoth(t)
  far.pause()
  body.insert(4, '!')
  ownPage.set('large', LARGE)
  await until(() => page.get('body') !== body, 'the reset')
  t.is((await failure(own.flush())).code, 'LIMIT_EXCEEDED')
  far.resume()
  t.is((await failure(doc.flush())).code, 'LIMIT_EXCEEDED')
  await doc.flush()
  for (const map of [page, ownPage]) t.alike(map.toJSON(), { body: 'kept!' })
})

test('an edit that crosses a reset is refused if what it changed is gone', async (t) => {
  const { own, ownPage } = await openBoth(t)
  const copy = new Y.Doc()
  const relay = relayDoc(own, ({ update, resets }) => resets === 0 && Y.applyUpdate(copy, update))
  own.ydoc.transact(() => {
    ownPage.set('large', LARGE)
    ownPage.set('doomed', new Y.Text())
  })
  t.is((await failure(relay.flush())).code, 'LIMIT_EXCEEDED')
  copy.on('update', (update) => relay.edit({ update, resets: 0 }))
  copy.getMap('page').get('doomed').insert(0, 'lost')
  t.is((await failure(relay.flush())).details.reason, 'detached')
  t.alike(ownPage.toJSON(), { body: 'kept' })
})
