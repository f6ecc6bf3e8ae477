import * as Y from '#yjs'
import type { Doc } from '../../yjs/documents.js'
import { detachedError } from '../../yjs/reset-doc.js'
import { lacksBasis } from '../../yjs/updates.js'
import type { Edit } from '../protocol.js'
import { AwarenessRelay } from './relay-awareness.js'
import type { Opened } from './session.js'

/** Keeps a UI's copy of `doc` in step with it. The first thing sent is the whole content. */
export function relayDoc(
  doc: Doc,
  send: (edit: Edit) => void,
  sendAwareness: (update: Uint8Array) => void
): Opened {
  const { ydoc } = doc
  const fromUi = {}
  const queued: Uint8Array[] = []
  let resets = 0
  let awareness: AwarenessRelay | null = null

  // Sent a moment later: a reset first deletes everything, and the UI should never show that.
  const drain = (): void => {
    for (const update of queued.splice(0)) send({ update, resets })
  }
  const updated = (update: Uint8Array, origin: unknown): void => {
    if (origin !== fromUi && queued.push(update) === 1) queueMicrotask(drain)
  }
  const sendWhole = (): void => send({ update: Y.encodeStateAsUpdate(ydoc), resets })

  ydoc.on('update', updated)
  doc.onReset = () => {
    queued.length = 0
    resets++
    sendWhole()
  }
  sendWhole()

  return {
    edit(edit) {
      if (edit.resets === resets) Y.applyUpdate(ydoc, edit.update, fromUi)
      else if (lacksBasis(ydoc, edit.update)) doc.refuse(detachedError())
      // An edit that crossed a reset on the wire is gone from the UI's copy, so it is sent back.
      else Y.applyUpdate(ydoc, edit.update)
    },
    awareness(update) {
      if (doc.life.aborted) return
      awareness ??= new AwarenessRelay(doc.sharedAwareness(), sendAwareness)
      awareness.receive(update)
    },
    flush: () => doc.flush(),
    close() {
      ydoc.off('update', updated)
      awareness?.close()
      return doc.close()
    }
  }
}
