import test from 'brittle'
import { CeroProvider, useCero, useRoom, useSubscription } from 'cero/react'
import { Window } from 'happy-dom'
import { createElement as h, memo, StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { renderToString } from 'react-dom/server'
import { failure, until } from '../helpers/index.js'
import { setUp } from '../helpers/rpc.js'

globalThis.window = new Window()

/** Renders under StrictMode, which mounts every effect twice. */
function mount(t, cero) {
  const container = window.document.createElement('div')
  const root = createRoot(container)
  t.teardown(() => root.unmount())
  return {
    render: (child) => root.render(h(StrictMode, null, h(CeroProvider, { cero }, child))),
    shows: (text) => until(() => container.textContent === text, `the page to show "${text}"`)
  }
}

function Topic({ id, made = [], frames = [] }) {
  const opened = useRoom(id)
  const { room } = opened
  const topic = useSubscription(
    () => room && made[made.push(room.settings.subscribe('topic')) - 1],
    [room]
  )
  const loading = opened.loading || topic.loading
  const text = opened.error?.code ?? (loading ? 'loading' : (topic.data ?? 'nothing'))
  frames.push([id, text])
  return text
}

for (const [where, pick] of [
  ['over RPC', ({ ui }) => ui],
  ['in one process', ({ cero }) => cero]
]) {
  test(`hooks follow a room and leave nothing behind, ${where}`, async (t) => {
    const sides = await setUp(t)
    const first = await sides.cero.rooms.create()
    const second = await sides.cero.rooms.create()
    await first.settings.set('topic', 'one')
    await second.settings.set('topic', 'two')
    const page = mount(t, pick(sides))
    const [made, frames] = [[], []]

    page.render(h(Topic, { id: first.id, made, frames }))
    await page.shows('one')
    t.is(frames[0][1], 'loading')
    await until(() => first.refs === 2)
    await first.settings.set('topic', 'changed')
    await page.shows('changed')

    page.render(h(Topic, { id: second.id, made, frames }))
    await page.shows('two')
    const shown = frames.filter(([id]) => id === second.id).map(([, text]) => text)
    t.alike([...new Set(shown)], ['loading', 'two'], 'no frame shows the last room')

    page.render(null)
    await until(() => first.refs === 1 && second.refs === 1)
    t.ok(made.length >= 2 && made.every((subscription) => subscription.destroyed))
  })

  test(`a row that has not changed stays the same object, ${where}`, async (t) => {
    const sides = await setUp(t)
    const notes = sides.cero.collection('notes')
    for (const id of ['a', 'b', 'c']) await notes.put({ id, text: id, due: new Date(0) })
    const rendered = new Set()
    const Note = memo(({ note }) => {
      rendered.add(note.id)
      return note.text
    })
    function Notes() {
      const cero = useCero()
      const subscribe = () => cero.collection('notes').subscribe({ orderBy: 'text' })
      return useSubscription(subscribe, [cero]).data?.map((note) => h(Note, { key: note.id, note }))
    }
    const page = mount(t, pick(sides))
    page.render(h(Notes))
    await page.shows('abc')

    for (const [change, text, ids] of [
      [() => notes.update('a', { text: 'z' }), 'bcz', ['a']],
      [() => notes.put({ id: 'd', text: 'a' }), 'abcz', ['d']],
      [() => notes.delete('b'), 'acz', []]
    ]) {
      rendered.clear()
      await change()
      await page.shows(text)
      t.alike([...rendered], ids, 'a memoised row renders again only if it has changed')
    }
  })
}

test('failures arrive as state, and no id is not a wait', async (t) => {
  const { ui } = await setUp(t)
  const page = mount(t, ui)
  page.render(h(Topic, { id: ui.id }))
  await page.shows('NOT_FOUND')
  page.render(h(Topic, { id: null }))
  await page.shows('nothing')

  function Notes({ name }) {
    const cero = useCero()
    const { data, error } = useSubscription(() => cero.collection(name).subscribe(), [cero, name])
    return error?.code ?? `${data?.length} notes`
  }
  for (const [name, text] of [
    ['nothing', 'NOT_FOUND'],
    [5, 'INVALID_ARGUMENT'],
    ['notes', '0 notes']
  ]) {
    page.render(h(Notes, { name }))
    await page.shows(text)
  }
  const alone = await failure(() => renderToString(h(Notes)))
  t.ok(/CeroProvider/.test(alone.message), 'a hook with no provider says so')
})
