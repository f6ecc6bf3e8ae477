// How a device stands with its peers, and the rule that sums that up in one word.
import { equals } from '../../base/bytes.js'
import type { NetworkProblem } from '../../network/topic.js'
import type { Report } from './peer-channels.js'

/** How this device stands with those that are connected. It says nothing of the others. */
export type SyncState = 'disconnected' | 'connecting' | 'receiving' | 'sending' | 'synchronized'

/** Why nothing moves. `storage` is work on this device that has failed, and is being tried again. */
export type SyncProblem = NetworkProblem | 'mirror-full' | 'storage'

/** A device or a mirror that is connected. A mirror has no ids, nor has a device with no seat yet. */
export interface SyncPeer {
  /** Null for a mirror, and for a device that cannot write yet. */
  deviceId: string | null
  /** Whose device it is. Null where `deviceId` is. */
  memberId: string | null
  /** How it is reached. `dht` is a direct connection that was found through the DHT. */
  via: 'dht' | 'lan' | 'relay' | 'mirror'
  /** The round trip in milliseconds, or null until it has been measured. */
  rtt: number | null
}

/** How a room or an identity stands with its peers. */
export interface SyncStatus {
  /** Whether anyone is connected, and who lacks something. */
  state: SyncState
  /** Devices and mirrors that are connected. */
  peers: number
  /** Writes still in the outbox. */
  pending: number
  /** The log holds operations that only a later version of the app knows. */
  behind: boolean
  /** Batches of the log that the rows reflect, out of those known to exist. */
  progress: { done: number; total: number }
  /** Why nothing moves, or null. */
  problem: SyncProblem | null
}

/** How far a device has come. */
export type Progress = Pick<
  Report,
  | 'controlLength'
  | 'controlDigest'
  | 'logLength'
  | 'applied'
  | 'appliedDigest'
  | 'blind'
  | 'snapshot'
>

interface Situation {
  own: Progress
  /** The devices that are connected and in the space. */
  peers: Progress[]
  mirrors: SyncState[]
  /** Whether the first search, or a connection, is under way. */
  searching: boolean
  hasPendingWrites: boolean
  /** The rows are being made again, have yet to be given a key, or show a preview. */
  isReplaying: boolean
}

export const sizeOf = (progress: Progress): number => progress.controlLength + progress.logLength

export function stateOf({ own, peers: all, mirrors, ...local }: Situation): SyncState {
  // Two devices that have yet to get the first entry agree, which says nothing.
  const peers = all.filter((peer) => sizeOf(peer) + sizeOf(own) > 0)
  const awaited = peers.length === 0 && mirrors.includes('connecting')
  if (peers.length === 0 && !mirrors.some(isLinked)) {
    return awaited || local.searching ? 'connecting' : 'disconnected'
  }
  // The mirror that has yet to answer may have more than the one that did.
  if (awaited || mirrors.includes('receiving')) return 'receiving'
  if (peers.some((peer) => sizeOf(peer) > sizeOf(own))) return 'receiving'
  if (local.hasPendingWrites) return 'sending'
  if (!own.blind && (own.applied !== own.logLength || local.isReplaying)) return 'receiving'
  const apart = peers.filter((peer) => !agree(peer, own))
  if (apart.length === 0) return mirrors.includes('sending') ? 'sending' : 'synchronized'
  const lags = (peer: Progress): boolean => sizeOf(peer) < sizeOf(own) || peer.applied < own.applied
  return apart.every(lags) ? 'sending' : 'receiving'
}

export function isLinked(state: SyncState): boolean {
  return state !== 'disconnected' && state !== 'connecting'
}

export function agree(a: Progress, b: Progress): boolean {
  return (
    a.logLength === b.logLength &&
    equals(a.controlDigest, b.controlDigest) &&
    equals(a.snapshot, b.snapshot) &&
    (a.blind || b.blind || equals(a.appliedDigest, b.appliedDigest))
  )
}
