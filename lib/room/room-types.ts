import type { SharedEvents } from '../data/handles/shared.js'
import type { AppOptions } from '../data/rules/scope-rules.js'
import type { Local } from '../local/local.js'
import type { NetworkOptions } from '../network/network.js'
import type { ScopeTypes, Untyped } from '../schema/spec.js'
import type { Broadcast } from '../space/index.js'
import type { Admit } from './room-participant.js'

/** The options of `new Room()`. Those of the network are the identity's by default. */
export interface RoomOptions<T extends ScopeTypes = Untyped> extends NetworkOptions, AppOptions<T> {
  /** The room to open. Without it: the room that the store holds, or a new one. */
  key?: Uint8Array | string
  /** The outer key. It lets a device replicate the room, and does not let it read. */
  encryptionKey?: Uint8Array
  /** Gets a record of the room's key. */
  local?: Local<ScopeTypes>
  /** Asked before this device lets someone in. False refuses them. */
  admit?: Admit
}

/** The events of a room. */
export interface RoomEvents extends SharedEvents {
  /** Another device has called `broadcast`. */
  broadcast: [broadcast: Broadcast]
}
