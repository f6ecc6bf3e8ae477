// The client of blind-peer, with types for the part that we use.
import BlindPeering from 'blind-peering'
import type { KeyPair } from '../../base/crypto.js'
import type { Core, Corestore } from '../corestore.js'
import { withKeyPair, withReconnectBackoff } from '../private/blind-fields.js'
import type { Connection } from './hyperswarm.js'

export interface Peering {
  suspended: boolean
  /** Mirrors the core until this session of it closes. */
  addCoreBackground(
    core: Core,
    options: { keys: Uint8Array[]; pick: number; referrer: Uint8Array | null; priority: number }
  ): void
  /** Tries at once to connect where it was waiting to. */
  bump(): void
  suspend(): Promise<unknown>
  resume(): Promise<unknown>
  close(): Promise<void>
}

export function createPeering(
  dht: object,
  store: Corestore,
  options: {
    keyPair: KeyPair
    relayThrough: () => unknown
    /** Is given every connection, before it has opened. */
    wakeup: { addStream(connection: Connection): void }
  }
): Peering {
  return withReconnectBackoff(withKeyPair(new BlindPeering(dht, store, options), options.keyPair))
}
