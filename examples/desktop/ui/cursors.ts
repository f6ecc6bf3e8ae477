// Shows where the others are in the page. Each peer writes its own awareness state, so it is checked
// before it is drawn, and none of it becomes a style.
import { yCursorPlugin } from 'y-prosemirror'
import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { colorOf } from './colors.js'

export interface User {
  id: string
  name: string
}

interface State {
  user: User
  cursor: { anchor: unknown; head: unknown }
}

export function cursorPlugin(awareness: Awareness) {
  return yCursorPlugin(awareness, {
    awarenessStateFilter: (own: number, client: number, state: State) =>
      client !== own && canBeDrawn(state, awareness.doc),
    cursorBuilder: caretOf,
    selectionBuilder: ({ id }: User) => ({ style: `background: ${colorOf(id, 0.2)}` })
  })
}

function canBeDrawn({ user, cursor }: State, ydoc: Y.Doc): boolean {
  try {
    for (const end of [cursor.anchor, cursor.head]) {
      Y.createAbsolutePositionFromRelativePosition(Y.createRelativePositionFromJSON(end), ydoc)
    }
    return typeof user.id === 'string' && typeof user.name === 'string'
  } catch {
    // The state has no cursor, or one that would make the plugin throw at every change of the page.
    return false
  }
}

/** The stylesheet draws the name, which keeps it out of the page's text. */
function caretOf({ id, name }: User): HTMLElement {
  const caret = document.createElement('span')
  caret.className = 'caret'
  caret.dataset.name = name
  caret.style.setProperty('--color', colorOf(id))
  return caret
}
