// y-protocols' Awareness, as both a worker and a UI use it.
import { Awareness } from '#awareness'
import type * as Y from 'yjs'

export interface AwarenessChange {
  added: number[]
  updated: number[]
  removed: number[]
}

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
  ydoc.on('afterAllTransactions', follow)
  awareness.on('destroy', () => ydoc.off('afterAllTransactions', follow))
  return awareness
}
