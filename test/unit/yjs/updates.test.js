import * as Y from '#yjs'
import test from 'brittle'
import { encodeUpdate, replay } from '../../../dist/lib/yjs/updates.js'

const updateOf = (struct) => encodeUpdate([{ structs: [struct], offset: 0 }])

/** The first item of client 7. */
const itemAfter = (origin) =>
  new Y.Item(Y.createID(7, 0), null, origin, null, null, 't', null, new Y.ContentString('xy'))

function typed(...texts) {
  const ydoc = new Y.Doc()
  ydoc.clientID = 1
  const updates = []
  ydoc.on('update', (update) => updates.push(update))
  for (const text of texts) ydoc.getText('t').insert(ydoc.getText('t').length, text)
  return updates
}

test('a replay skips updates that no document can have written', (t) => {
  const [a, b] = typed('a', 'b')
  const malformed = [a.subarray(0, 4), updateOf(itemAfter(Y.createID(7, 5)))]
  const { ydoc, clean } = replay([a, ...malformed, b])
  t.alike([ydoc.getText('t').toString(), clean], ['ab', [true, true, true, true]])
})

test('a replay starts again without an update that Yjs throws on', (t) => {
  const [a, b] = typed('a', 'b')
  // The second claims the clock that the first has declared gone, and goes on from there.
  const gone = updateOf(new Y.GC(Y.createID(7, 0), 1))
  const { ydoc, clean } = replay([a, gone, updateOf(itemAfter(null)), b])
  t.alike([ydoc.getText('t').toString(), clean], ['ab', [true, true, false, true]])
})
