import { baseKeymap, chainCommands, setBlockType, toggleMark } from 'prosemirror-commands'
import { inputRules, textblockTypeInputRule, wrappingInputRule } from 'prosemirror-inputrules'
import { keymap } from 'prosemirror-keymap'
import { Schema } from 'prosemirror-model'
import { marks, nodes } from 'prosemirror-schema-basic'
import * as list from 'prosemirror-schema-list'
import { EditorState } from 'prosemirror-state'
import { EditorView } from 'prosemirror-view'
import { initProseMirrorDoc, redo, undo, ySyncPlugin, yUndoPlugin } from 'y-prosemirror'
import type { Room } from './client.js'
import { cursorPlugin } from './cursors.js'

export type Doc = Awaited<ReturnType<Room['doc']>>

// Peers write this document, so no attribute of theirs becomes a link, a source or a tag name.
const schema = new Schema({
  nodes: {
    doc: nodes.doc,
    paragraph: nodes.paragraph,
    heading: { ...nodes.heading, toDOM: () => ['h2', 0] },
    bullet_list: { ...list.bulletList, content: 'list_item+', group: 'block' },
    list_item: { ...list.listItem, content: 'paragraph block*' },
    text: nodes.text
  },
  marks: { strong: marks.strong, em: marks.em }
})

const { paragraph, heading, bullet_list: bullets, list_item: item } = schema.nodes

export const commands = {
  bold: toggleMark(schema.marks.strong),
  italic: toggleMark(schema.marks.em),
  heading: chainCommands(setBlockType(heading), setBlockType(paragraph)),
  list: chainCommands(list.liftListItem(item), list.wrapInList(bullets))
}

export function createEditor(
  place: HTMLElement,
  { ydoc, awareness }: Doc,
  writable: boolean
): EditorView {
  const fragment = ydoc.getXmlFragment('page')
  const { doc, mapping } = initProseMirrorDoc(fragment, schema)
  const plugins = [
    ySyncPlugin(fragment, { mapping }),
    cursorPlugin(awareness),
    yUndoPlugin(),
    inputRules({
      rules: [textblockTypeInputRule(/^#\s$/, heading), wrappingInputRule(/^[-*]\s$/, bullets)]
    }),
    keymap({
      'Mod-z': undo,
      'Mod-y': redo,
      'Mod-Shift-z': redo,
      'Mod-b': commands.bold,
      'Mod-i': commands.italic,
      Enter: list.splitListItem(item)
    }),
    keymap(baseKeymap)
  ]
  return new EditorView(place, {
    state: EditorState.create({ doc: doc.childCount > 0 ? doc : undefined, schema, plugins }),
    editable: () => writable,
    attributes: { role: 'textbox', 'aria-label': 'Page', 'aria-multiline': 'true' }
  })
}
