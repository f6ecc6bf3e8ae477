import { Bold, Heading, Italic, List } from 'lucide-react'
import type { EditorView } from 'prosemirror-view'
import { useEffect, useRef, useState } from 'react'
import type { Member, Room } from './client.js'
import { commands, createEditor, type Doc } from './editor.js'
import { Problem } from './parts.js'

const TOOLS = [
  ['Heading', Heading, commands.heading],
  ['Bold', Bold, commands.bold],
  ['Italic', Italic, commands.italic],
  ['List', List, commands.list]
] as const

/** One page for each room, which everyone edits at once. */
export function Page({ room, me, writable }: { room: Room; me: Member; writable: boolean }) {
  const place = useRef<HTMLDivElement>(null)
  const view = useRef<EditorView>(null)
  const [doc, setDoc] = useState<Doc | null>(null)
  const [error, setError] = useState<Error | null>(null)

  useEffect(() => {
    let live = true
    const opening = room.doc('page')
    opening.then((opened) => {
      if (!live) return
      view.current = createEditor(place.current!, opened, writable)
      setDoc(opened)
    }, setError)
    return () => {
      live = false
      view.current?.destroy()
      view.current = null
      setDoc(null)
      opening.then((doc) => doc.close()).catch(setError)
    }
  }, [room, writable])

  useEffect(() => {
    doc?.awareness.setLocalStateField('user', { id: me.id, name: me.name ?? 'Unnamed' })
  }, [doc, me.id, me.name])

  return (
    <div className="page">
      {writable && (
        <div role="toolbar">
          {TOOLS.map(([label, Icon, command]) => (
            <button
              key={label}
              className="icon"
              aria-label={label}
              onMouseDown={(event) => event.preventDefault()}
              onClick={() => view.current && command(view.current.state, view.current.dispatch)}
            >
              <Icon />
            </button>
          ))}
        </div>
      )}
      <Problem error={error} />
      <div className="paper" ref={place} />
    </div>
  )
}
