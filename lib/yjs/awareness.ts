// y-protocols' Awareness, as both a worker and a UI use it.
import { Awareness } from '#awareness'
import type * as Y from 'yjs'

export interface AwarenessChange {
  added: number[]
  updated: number[]
  removed: number[]
}

/** How many clients that are gone keep their clocks. */
const REMEMBERED = 256

export const clientsOf = ({ added, updated, removed }: AwarenessChange): number[] => [
  ...added,
  ...updated,
  ...removed
]

/** It starts with no local state, and follows the Y.Doc when a reset gives that another client id. */
export function createAwareness(ydoc: Y.Doc): Awareness {
  const awareness = new Awareness(ydoc)
  awareness.setLocalState(null)
  // Editors tell their own cursor from the others' by that id.
  const follow = (): void => {
    if (awareness.clientID === ydoc.clientID) return
    const state = awareness.getLocalState()
    awareness.setLocalState(null)
    awareness.clientID = ydoc.clientID
    // A first state has the clock 0, which y-protocols does not take from others.
    awareness.setLocalState(null)
    awareness.setLocalState(state)
  }
  // y-protocols keeps a clock for every client that it has ever seen, and a member can make up any number.
  awareness.on('update', (change: AwarenessChange) => {
    const { meta, states } = awareness
    if (meta.size <= states.size + REMEMBERED) return
    const kept = new Set([awareness.clientID, ...clientsOf(change)])
    for (const client of meta.keys())
      if (!states.has(client) && !kept.has(client)) meta.delete(client)
  })
  ydoc.on('afterAllTransactions', follow)
  awareness.on('destroy', () => ydoc.off('afterAllTransactions', follow))
  return awareness
}
