// What '#awareness' is on Node: the package loads Yjs, and must load the same copy.
import { sharedCopy } from './commonjs.node.js'

export const {
  Awareness,
  applyAwarenessUpdate,
  encodeAwarenessUpdate,
  modifyAwarenessUpdate,
  outdatedTimeout,
  removeAwarenessStates
} = await sharedCopy('y-protocols/awareness', () => import('y-protocols/awareness'))
