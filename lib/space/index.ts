// The engine. A space is one replicated, encrypted history and the rows that follow from it.
//
//   log/         volume 0 on Autobase, and the blocks that every history is made of
//   volumes/     the history from its first closing on
//   snapshot/    compaction: replacing the history with the rows
//   projection/  rows from the history, with the outbox on top
//   writing/     from the outbox into the history
//   sync/        peers and mirrors
//   presence/    who is online, and broadcasts
//   joining/     invites, and both sides of a join
//
// Code above the engine imports this file alone.
import { SpaceEngine } from './space-engine.js'
import type { Space, SpaceOptions } from './space.js'

export type { EpochKey } from './access.js'
export { disagreement } from './disagreement.js'
export { formatInvite, parseInvite, type InviteCode } from './joining/invite-code.js'
export { decodeCredentials, encodeCredentials } from './joining/join-host.js'
export {
  arrive,
  Attempt,
  beSeen,
  checkExpiry,
  join,
  needNetwork,
  offNetwork,
  PAIRING,
  RECOVERY,
  type JoinOptions,
  type JoinStage,
  type PairOptions
} from './joining/join.js'
export { codeOf, makeInvite, type InviteTerms } from './joining/make-invite.js'
export { admitSelf, lookUpMembership } from './joining/open-join.js'
export { onlooker, StandIn, type Papers } from './joining/stand-in.js'
export { commonLength } from './log/history.js'
export { coresOf, hasSpace, purgeSpace, storeFor } from './log/space-cores.js'
export { WriterRecord, type SpaceRecord } from './log/writer-record.js'
export type { Participant } from './participant.js'
export type { LogEntry, LogNews, LogQuery } from './projection/journal-reader.js'
export { PRESENCE_TOPIC, type Broadcast } from './presence/online-devices.js'
export { lengths, type Lengths } from './projection/news-cursor.js'
export { isChangedUnseen, seenIn } from './projection/seen.js'
export type { CompactOptions, CompactProgress } from './snapshot/compactor.js'
export type { AccessView, Content, Space, SpaceKeys, SpaceOptions } from './space.js'
export { extensionOf, hasContent, liveBytesOf, pendingWritesOf } from './stored-space.js'
export type { SyncPeer, SyncProblem, SyncState, SyncStatus } from './sync/sync-status.js'
export type { Volume } from './volumes/list-volumes.js'
export type { Reinstatement, Rejection } from './writing/rejections.js'

/** It opens by itself: wait for its `ready()`. */
export const createSpace = (options: SpaceOptions): Space => new SpaceEngine(options)
