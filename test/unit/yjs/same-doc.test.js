import * as Y from '#yjs'
import test from 'brittle'
import { sameDoc } from '../../../dist/lib/yjs/same-doc.js'
import { replay } from '../../../dist/lib/yjs/updates.js'

test('documents that got the same updates in any order are the same', (t) => {
  let seed = 1
  const random = (n) => (seed = (seed * 48271) % 2147483647) % n
  let wrong = 0
  for (let round = 0; round < 60; round++) {
    const docs = [new Y.Doc(), new Y.Doc(), new Y.Doc({ gc: false })]
    // Yjs orders concurrent edits by these, and would draw them anew in each run.
    docs.forEach((ydoc, i) => (ydoc.clientID = 1 + i + 3 * random(100)))
    const updates = []
    const undo = new Y.UndoManager(docs[0].getMap('page'), { captureTimeout: 0 })
    for (const ydoc of docs)
      ydoc.on('update', (update, _, __, { local }) => local && updates.push(update))
    for (let step = 0; step < 120; step++) {
      const ydoc = docs[random(3)]
      const page = ydoc.getMap('page')
      const key = `key${random(3)}`
      const type = page.get(key)
      const at = random((type?.length ?? 0) + 1)
      if (!type || random(12) === 0) page.set(key, random(2) ? new Y.Text() : new Y.Array())
      else if (random(4) === 0 && at < type.length) type.delete(at, 1)
      else if (type instanceof Y.Text)
        type.insert(at, 'a😀b', random(3) ? undefined : { bold: true })
      else
        type.insert(at, [
          step,
          { at: new Date(step) },
          new Y.Map([['n', step]]),
          Uint8Array.of(step)
        ])
      if (random(15) === 0) undo.undo()
      // Only what it lacks, as `Replica` asks: Yjs can throw on an item whose start it has collected.
      const known = Y.encodeStateVector(ydoc)
      if (random(8) === 0) Y.applyUpdate(ydoc, Y.encodeStateAsUpdate(docs[random(3)], known))
    }
    for (const update of updates.slice()) for (const ydoc of docs) Y.applyUpdate(ydoc, update)
    for (const update of updates.slice()) for (const ydoc of docs) Y.applyUpdate(ydoc, update)
    const { ydoc: replayed } = replay(updates)
    wrong += docs.filter((ydoc) => !sameDoc(ydoc, replayed)).length
  }
  t.is(wrong, 0)
})

test('documents with the same clocks differ by content, place or deletions', (t) => {
  function made(edit) {
    const ydoc = new Y.Doc()
    ydoc.clientID = 7
    ydoc.getText('text').insert(0, 'aa')
    edit(ydoc.getText('text'), ydoc)
    return ydoc
  }
  const edits = [
    () => {},
    (text) => text.delete(0, 1),
    (text) => text.insert(2, 'a'),
    (text) => text.insert(2, 'b'),
    (text) => text.insert(1, 'a'),
    (_, ydoc) => ydoc.getText('one').insert(0, 'a'),
    (_, ydoc) => ydoc.getText('two').insert(0, 'a'),
    (_, ydoc) => ydoc.getMap('map').set('x', 1),
    (_, ydoc) => ydoc.getMap('map').set('x', 2),
    (_, ydoc) => ydoc.getMap('map').set('y', 1)
  ]
  t.alike(
    edits.map((a) => edits.map((b) => sameDoc(made(a), made(b)))),
    edits.map((a) => edits.map((b) => a === b))
  )
})
