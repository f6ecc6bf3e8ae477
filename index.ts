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
export type { Rooms } from './lib/cero/rooms.js'
export type { Role } from './lib/membership/roles.js'
export type { Collection, CollectionQuery, LocalCollection } from './lib/data/handles/collection.js'
export type { Handler, HandlerContext, Handlers, Migration } from './lib/data/rules/handlers.js'
export type { Invite, InviteOptions } from './lib/data/handles/invites.js'
export type { Pairer } from './lib/data/handles/pairer.js'
export type { IdentityProfile, RoomProfile } from './lib/data/handles/profile.js'
export type { Setting } from './lib/data/handles/settings.js'
export type { Doc } from './lib/yjs/documents.js'
export type { Text } from './lib/yjs/text.js'
export type { FileProgress, FileStream, RoomFile } from './lib/files/file-types.js'
export type { Device } from './lib/identity/devices.js'
export type { IdentityOptions } from './lib/identity/identity-types.js'
export type { SeedValidation } from './lib/identity/phrase.js'
export type { RoomInfo } from './lib/identity/memberships.js'
export type { RoomDevice } from './lib/room/room-devices.js'
export type { Member } from './lib/room/members.js'
export type { RoomOptions } from './lib/room/room.js'
export type {
  JoinStage,
  LogEntry,
  LogQuery,
  CompactOptions,
  CompactProgress,
  PairOptions,
  Rejection,
  SyncPeer,
  SyncProblem,
  SyncState,
  SyncStatus
} from './lib/space/index.js'
