import { Bold, Heading, Italic, List } from 'lucide-react'
import type { EditorView } from 'prosemirror-view'
import { useEffect, useRef, useState } from 'react'
import type { Room } from './client.js'
import { commands, createEditor } from './editor.js'
import { Problem } from './parts.js'

const TOOLS = [
  ['Heading', Heading, commands.heading],
  ['Bold', Bold, commands.bold],
  ['Italic', Italic, commands.italic],
  ['List', List, commands.list]
] as const

/** One page for each room, which everyone edits at once. */
export function Page({ room, writable }: { room: Room; writable: boolean }) {
  const place = useRef<HTMLDivElement>(null)
  const view = useRef<EditorView>(null)
  const [error, setError] = useState<Error | null>(null)

  useEffect(() => {
    let live = true
    const opening = room.doc('page')
    opening.then(({ ydoc }) => {
      if (live) view.current = createEditor(place.current!, ydoc, writable)
    }, setError)
    return () => {
      live = false
      view.current?.destroy()
      view.current = null
      opening.then((doc) => doc.close()).catch(setError)
    }
  }, [room, writable])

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
