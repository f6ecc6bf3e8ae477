// What '#yjs' is on Node. It is awaited, so `require('cero')` works only while Yjs loads lazily.
import { sharedCopy } from './commonjs.node.js'

// prettier-ignore
export const {
  AbsolutePosition, AbstractConnector, AbstractStruct, AbstractType, Array, ContentAny,
  ContentBinary, ContentDeleted, ContentDoc, ContentEmbed, ContentFormat, ContentJSON,
  ContentString, ContentType, Doc, GC, ID, Item, Map, PermanentUserData, RelativePosition, Skip,
  Snapshot, Text, Transaction, UndoManager, UpdateDecoderV1, UpdateDecoderV2, UpdateEncoderV1,
  UpdateEncoderV2, XmlElement, XmlFragment, XmlHook, XmlText, YArrayEvent, YEvent, YMapEvent,
  YTextEvent, YXmlEvent, applyUpdate, applyUpdateV2, cleanupYTextFormatting, compareIDs,
  compareRelativePositions, convertUpdateFormatV1ToV2, convertUpdateFormatV2ToV1,
  createAbsolutePositionFromRelativePosition, createDeleteSet, createDeleteSetFromStructStore,
  createDocFromSnapshot, createID, createRelativePositionFromJSON,
  createRelativePositionFromTypeIndex, createSnapshot, decodeRelativePosition, decodeSnapshot,
  decodeSnapshotV2, decodeStateVector, decodeUpdate, decodeUpdateV2, diffUpdate, diffUpdateV2,
  emptySnapshot, encodeRelativePosition, encodeSnapshot, encodeSnapshotV2, encodeStateAsUpdate,
  encodeStateAsUpdateV2, encodeStateVector, encodeStateVectorFromUpdate,
  encodeStateVectorFromUpdateV2, equalDeleteSets, equalSnapshots, findIndexSS, findRootTypeKey,
  getItem, getItemCleanEnd, getItemCleanStart, getState, getTypeChildren, isDeleted, isParentOf,
  iterateDeletedStructs, logType, logUpdate, logUpdateV2, mergeDeleteSets, mergeUpdates,
  mergeUpdatesV2, obfuscateUpdate, obfuscateUpdateV2, parseUpdateMeta, parseUpdateMetaV2,
  readUpdate, readUpdateV2, relativePositionToJSON, snapshot, snapshotContainsUpdate, transact,
  tryGc, typeListToArraySnapshot, typeMapGetAllSnapshot, typeMapGetSnapshot
} = await sharedCopy('yjs', () => import('yjs'))
