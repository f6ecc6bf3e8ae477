import './lib/adapters/installed.js'

export { CeroError } from './lib/base/errors.js'
export {
  build,
  extend,
  SCOPE_IDENTITY,
  SCOPE_LOCAL,
  SCOPE_ROOM,
  SCOPE_RPC
} from './lib/build/index.js'
export { Cero } from './lib/cero/cero.js'
export { Identity } from './lib/identity/identity.js'
export { Local } from './lib/local/local.js'
export { Room } from './lib/room/room.js'

export type { ErrorCode } from './lib/base/errors.js'
export type { Json } from './lib/base/json.js'
export type { Subscription } from './lib/async/subscription.js'
export type { Signal, WaitOptions } from './lib/async/wait.js'
export type { CeroEvents, CeroOptions } from './lib/cero/cero.js'
export type { PendingJoin } from './lib/cero/pending-joins.js'
export type { RoomPairOptions, Rooms } from './lib/cero/rooms.js'
export type { Role } from './lib/membership/roles.js'
export type { Collection, LocalCollection } from './lib/data/handles/collection.js'
export type { TransactionDb } from './lib/data/handles/records.js'
export type { Explanation } from './lib/data/query/planner.js'
export type {
  CollectionQuery,
  Include,
  OrderBy,
  RowWith,
  Where
} from './lib/data/query/query-types.js'
export type { RowChanges } from './lib/data/query/row-view.js'
export type { Place } from './lib/data/rules/moves.js'
export type { Handler, HandlerContext, Handlers, Migration } from './lib/data/rules/handlers.js'
export type { Invite, InviteOptions } from './lib/data/handles/invites.js'
export type { Pairer } from './lib/data/handles/pairer.js'
export type { IdentityProfile, RoomProfile } from './lib/data/handles/profile.js'
export type { Setting } from './lib/data/handles/settings.js'
export type { TransferOptions, TransferProgress } from './lib/export/layout.js'
export type { RoomOf } from './lib/rpc/client/client-types.js'
export type { Doc } from './lib/yjs/documents.js'
export type { Text } from './lib/yjs/text.js'
export type { FileProgress, FileStream, RoomFile } from './lib/files/file-types.js'
export type { Device } from './lib/identity/devices.js'
export type { IdentityOptions } from './lib/identity/identity-types.js'
export type { SeedValidation } from './lib/identity/phrase.js'
export type { RoomInfo } from './lib/identity/memberships.js'
export type { RoomDevice } from './lib/room/room-devices.js'
export type { Member } from './lib/room/members.js'
export type { PresentDevice } from './lib/room/presence.js'
export type { RoomEvents, RoomOptions } from './lib/room/room-types.js'
export type { ChildRoom } from './lib/room/teams/children.js'
export type { ParentRoom } from './lib/room/teams/parents.js'
export type { ExtendOptions } from './lib/room/teams/extend.js'
export type {
  Broadcast,
  JoinStage,
  LogEntry,
  LogNews,
  LogQuery,
  CompactOptions,
  CompactProgress,
  PairOptions,
  Reinstatement,
  Rejection,
  SyncPeer,
  SyncProblem,
  SyncState,
  SyncStatus
} from './lib/space/index.js'
