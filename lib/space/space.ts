// The engine's interface. Code above the engine sees a space through this, and none of its parts.
import type { Connection } from '../adapters/transport/hyperswarm.js'
import type { Hub } from '../async/hub.js'
import type { Resource, ResourceEvents } from '../async/resource.js'
import type { Signal } from '../async/wait.js'
import type { Constants } from '../membership/entry.js'
import type { Draft } from '../membership/signatures.js'
import type { UploadSource } from '../mirror/uploads.js'
import type { NetworkOptions } from '../network/network.js'
import type { Database } from '../store/database.js'
import type { Keyspace } from '../store/keyspace.js'
import type { Condenser, Data, Rules } from '../store/operation.js'
import type { Vault } from '../store/vault.js'
import type { Access } from './access.js'
import type { ProvenBlocks } from './log/proven-blocks.js'
import type { Participant } from './participant.js'
import type { Broadcast, OnlineDevices } from './presence/online-devices.js'
import type { JournalReader } from './projection/journal-reader.js'
import type { CompactOptions } from './snapshot/compactor.js'
import type { SyncPeer, SyncStatus } from './sync/sync-status.js'
import type { Volume } from './volumes/list-volumes.js'
import type { StepBuilder } from './writing/appender.js'
import type { Reinstatement, Rejection } from './writing/rejections.js'

/** What a space's owner keeps beside plain rows, and compaction has to know of. */
export interface Content {
  condenser: Condenser
  /** Whether that core of the space is one of its own. */
  usesCore(space: Pick<Space, 'extension'>, key: Uint8Array): Promise<boolean>
  /** Erases what it has derived from history that a snapshot has replaced. */
  forget(space: Pick<Space, 'extension'>): Promise<void>
}

/** What opens a space. */
export interface SpaceKeys {
  key: Uint8Array
  outerKey: Uint8Array
  /** The seed of the first writer, for the device that makes the space. */
  founder?: Uint8Array
  /** The history as a host has sent it along with its answer. */
  blocks?: ProvenBlocks
}

export interface SpaceOptions extends SpaceKeys {
  kind: Constants['kind']
  db: Database
  vault: Vault
  network: NetworkOptions
  /** The mirrors that an open invite has named. They serve beside those of `network`. */
  namedMirrors?: Uint8Array[]
  rules: Rules
  content?: Content
  /** True opens no batch, so that no content reaches the disk in the clear. */
  sealed?: boolean
  participant: Participant
  /** Whose copy of the space this is, if not the participant's. */
  storedFor?: Uint8Array
  /** Told of every change: tables by name, and `roster`, `log`, `sync` and `presence`. */
  hub: Hub
  /** Awaited before writes are sealed. With false they wait, until `participantChanged`. */
  beforeSending?(): Promise<boolean>
  /** Whether the app listens for rejections. They are kept until it does. */
  listening(): boolean
}

export interface SpaceEvents extends ResourceEvents {
  /** `foreign` is true if another device caused it. */
  update: [foreign: boolean]
  removed: []
  rejected: [rejection: Rejection]
  reinstated: [write: Reinstatement]
  broadcast: [broadcast: Broadcast]
}

/** Who is in a space, and what this device may do there. */
export type AccessView = Readonly<Omit<Access, 'ledger' | 'keyring' | 'participant'>>

/** One replicated, encrypted history and the rows that follow from it. Identity and Room are both one. */
export interface Space extends Resource<SpaceEvents>, Data {
  readonly constants: Constants
  readonly access: AccessView
  /** The operations that took effect. Use it within `read`. */
  readonly journal: Pick<JournalReader, 'get' | 'list' | 'history' | 'news'>
  /** Presence and broadcasts. */
  readonly online: Pick<OnlineDevices, 'list' | 'own' | 'set' | 'broadcast'>
  readonly hub: Hub
  readonly db: Database
  /** Whether a volume has been closed, so that the first release cannot follow any more. */
  readonly hasVolumes: boolean
  /** Oldest first, up to the first closing whose author `isForeign`, and then the live one. */
  volumes(isForeign?: (author: Uint8Array) => boolean): Volume[]
  /** Keys that only this device has, which outlast a rebuild and go with a purge. */
  extension(name: string): Keyspace

  // Writing

  /** Whether nothing has been written but membership. */
  readonly isEmpty: boolean
  /** Resolves when the writes under way are stored, or have failed. */
  writesDone(): Promise<void>
  /** Moves into the log all of the outbox that can go now. */
  drain(): Promise<void>
  /** Lets writes gather in the outbox for a moment, or until the function that it returns is called. */
  postponeSending(): () => void
  /** To be called when the app starts to listen for rejections. */
  tellRejections(): void

  /** Waits a moment for a closing that this device is about to make. */
  closingDone(): Promise<void>
  /** Replaces the history with the rows as they are. Resolves when this device has erased it. */
  compact(options: CompactOptions): Promise<void>

  // Membership

  /** Waits, if it must, until this device can append. Throws if it has no place here. */
  seated(signal?: Signal): Promise<void>
  /** Appends a change of membership, once this device has its seat. `build` may throw. */
  control(build: StepBuilder): Promise<void>
  /** The same at once, for what the phrase signs: that needs no seat. */
  controlUnseated(build: StepBuilder): Promise<void>
  /** A step that removes a member, with how much this device has seen of their writers. */
  removalOf(member: string): Promise<Draft>
  /** Makes a new epoch. */
  rotate(): Promise<void>
  /** Does now what this device has to do before it can seal. */
  mend(): Promise<void>
  /** Whether it has a seat to take or a key to make or share. */
  readonly needsMending: boolean
  /** To be called when the participant has news, such as keys. */
  participantChanged(): void
  /** Whether the rows have been given every key that this device holds. */
  readonly isUnlocked: boolean
  /** Runs `read` on rows that go with the ledger as it is afterwards. Null while the history is changing. */
  readInStep<T>(read: () => Promise<T>): Promise<T | null>

  // Syncing

  /** `off` is `replicate: false`. */
  readonly networking: 'off' | 'paused' | 'on'
  /** The keys of the mirrors that keep this space. */
  readonly mirrors: Uint8Array[]
  /** Whether no peer or mirror that is connected, or about to be, has more to tell of the members. */
  readonly hasHeardAll: boolean
  /** Whether a mirror or another member is connected, or there is no other member. */
  readonly reachesOthers: boolean
  status(): SyncStatus
  peers(): Map<Connection, SyncPeer>
  /** Resolves once someone else holds all that this device has written so far. */
  flushed(signal: Signal): Promise<void>
  /** Waits until someone has sent what they know of the members. `met` is called at the first peer. */
  findMembers(signal: Signal, met: () => void): Promise<void>
  /** Waits until the rows reflect all that the mirrors had, or a peer that knew as much of the members. */
  caughtUp(signal: Signal): Promise<void>
  /** Catches up even if this device is out, until the function that it returns is called. */
  demand(): () => void
  /** An active space gets connections first. */
  setActive(active: boolean): void
  /** Has the mirrors keep these files too. */
  mirrorFiles(source: UploadSource): void
  /** Waits for a condition on the members or the sync state. */
  until(condition: () => boolean, signal: Signal): Promise<void>
  /** Like `until`, but gives false after `ms`. */
  within(ms: number, condition: () => boolean, signal: Signal): Promise<boolean>
}
