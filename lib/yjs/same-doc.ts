// Two Y.Docs that hold the same updates may split, merge and collect their structs differently, so
// their encodings cannot be compared. This compares what each clock of each client stands for.
import * as Y from '#yjs'
import { parentOf } from '../adapters/private/yjs-fields.js'
import { equals } from '../base/bytes.js'
import type { YjsStruct } from './updates.js'

/** Whether both show the same, and will do so after any further updates. */
export function sameDoc(a: Y.Doc, b: Y.Doc): boolean {
  if (a.store.clients.size !== b.store.clients.size) return false
  for (const [client, ours] of a.store.clients) {
    const theirs = b.store.clients.get(client)
    const length = Y.getState(a.store, client)
    if (!theirs || Y.getState(b.store, client) !== length) return false
    for (let i = 0, j = 0, clock = 0; clock < length;) {
      const end = Math.min(endOf(ours[i]), endOf(theirs[j]))
      if (!sameSpan(ours[i], theirs[j], clock, end)) return false
      if (endOf(ours[i]) === end) i++
      if (endOf(theirs[j]) === end) j++
      clock = end
    }
  }
  return true
}

const endOf = ({ id, length }: YjsStruct): number => id.clock + length

/** What is inside a deleted type has no place, whether or not Yjs has collected it yet. */
function placed(struct: YjsStruct): Y.Item | null {
  return struct instanceof Y.Item && !parentOf(struct)?.deleted ? struct : null
}

function sameSpan(ours: YjsStruct, theirs: YjsStruct, from: number, to: number): boolean {
  const [a, b] = [placed(ours), placed(theirs)]
  if (!a || !b) return a === b
  if (a.deleted !== b.deleted || a.parentSub !== b.parentSub || rootOf(a) !== rootOf(b))
    return false
  const others = linksOf(b, from)
  if (!linksOf(a, from).every((id, i) => Y.compareIDs(id, others[i]))) return false
  return a.deleted || equals(contentOf(a, from, to), contentOf(b, from, to))
}

function rootOf(item: Y.Item): string | null {
  return parentOf(item) ? null : Y.findRootTypeKey(item.parent as Y.AbstractType<unknown>)
}

/** Of one clock of an item: its parent, its origins, and what stands to its left now. */
function linksOf(item: Y.Item, clock: number): (Y.ID | null)[] {
  const inner = clock > item.id.clock ? Y.createID(item.id.client, clock - 1) : null
  const left = inner ?? item.left?.lastId ?? null
  return [parentOf(item)?.id ?? null, inner ?? item.origin, item.rightOrigin, left]
}

/** Encoded, since the author's Y.Doc holds the app's own values and any other their copies. */
function contentOf({ id, content }: Y.Item, from: number, to: number): Uint8Array {
  const [start, end] = [from - id.clock, to - id.clock]
  let part = content
  if (content instanceof Y.ContentString) part = new Y.ContentString(content.str.slice(start, end))
  if (content instanceof Y.ContentAny) part = new Y.ContentAny(content.arr.slice(start, end))
  if (content instanceof Y.ContentJSON) part = new Y.ContentJSON(content.arr.slice(start, end))
  const encoder = new Y.UpdateEncoderV1()
  encoder.writeInfo(part.getRef())
  part.write(encoder, 0)
  return encoder.toUint8Array()
}
