// A document as files: its state as one Yjs update, and what that holds as text that a person can read.
import * as Y from '#yjs'
import { CeroError } from '../base/errors.js'
import { updatesOf } from '../yjs/condense-docs.js'
import { replay } from '../yjs/updates.js'

/** An update does not say what kind each top-level type is, so this goes by what is in it. */
function contentOf(ydoc: Y.Doc, name: string): unknown {
  const kinds = new Set<unknown>()
  const root = ydoc.share.get(name)
  for (const { content, parent, parentSub, deleted } of [
    ...ydoc.store.clients.values()
  ].flat() as Y.Item[]) {
    if (parent !== root || deleted) continue
    if (parentSub !== null) kinds.add(Y.Map)
    else if (content instanceof Y.ContentString) kinds.add(Y.Text)
    else if (
      content instanceof Y.ContentType &&
      (content.type instanceof Y.XmlElement || content.type instanceof Y.XmlText)
    )
      kinds.add(Y.XmlFragment)
    else kinds.add(Y.Array)
  }
  if (kinds.size === 0 || kinds.has(Y.Text)) return ydoc.getText(name).toString()
  if (kinds.has(Y.XmlFragment)) return ydoc.getXmlFragment(name).toString()
  return (kinds.has(Y.Array) ? ydoc.getArray(name) : ydoc.getMap(name)).toJSON()
}

function readableOf(ydoc: Y.Doc): { text: string; extension: string } | null {
  try {
    const names = [...ydoc.share.keys()]
    const content = Object.fromEntries(names.map((name) => [name, contentOf(ydoc, name)]))
    if (names.join() === 'text' && typeof content.text === 'string')
      return { text: content.text, extension: 'txt' }
    const json = JSON.stringify(
      content,
      (_, value) => (typeof value === 'bigint' ? String(value) : value),
      2
    )
    return { text: `${json}\n`, extension: 'json' }
  } catch {
    // Any member can write what Yjs cannot show. The state still holds all of it.
    return null
  }
}

export function filesOfDoc(updates: Uint8Array[]): {
  state: Uint8Array
  readable: ReturnType<typeof readableOf>
} {
  const { ydoc } = replay(updates)
  return { state: Y.encodeStateAsUpdate(ydoc), readable: readableOf(ydoc) }
}

/** The edits that make the document, each small enough for one operation. */
export function editsOf(state: Uint8Array): Uint8Array[] {
  const ydoc = new Y.Doc()
  try {
    Y.applyUpdate(ydoc, state)
  } catch (error) {
    throw CeroError.INVALID_ARGUMENT(
      'path names a file that is no Yjs update',
      { field: 'path' },
      error
    )
  }
  return updatesOf(ydoc)
}
