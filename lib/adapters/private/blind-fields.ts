// The private fields of blind-pairing, blind-peering and blind-peer that we read or replace.
import { noop } from '../../async/wait.js'
import type { KeyPair } from '../../base/crypto.js'
import type { Corestore } from '../corestore.js'
import type { Swarm } from '../hyperswarm.js'

// blind-pairing and blind-peering

/** A request names its invite by an id that blind-pairing works out and does not export. */
export function withInviteId<T extends object>(request: T, inviteId: Uint8Array): T {
  return Object.assign(request, { inviteId })
}

/** The client's constructor ignores `keyPair`, though its connections use the property. */
export function withKeyPair<T extends object>(peering: T, keyPair: KeyPair): T {
  return Object.assign(peering, { keyPair })
}

// blind-peer

interface RawMirror {
  store: Corestore & { createKeyPair(name: string): Promise<KeyPair> }
  rocks: { close(): Promise<void> }
  /** Its index of the cores. */
  db: { closing: Promise<void> | null } | null
  swarm: Swarm | null
}

export const storeOfMirror = (peer: object): Corestore => (peer as RawMirror).store
export const isIndexClosing = (peer: object): boolean => Boolean((peer as RawMirror).db?.closing)

/** For a blind-peer whose storage did not open: its own `close` would leave that behind. */
export async function abandonMirror(peer: object): Promise<void> {
  const { store, rocks } = peer as RawMirror
  await store.close().catch(noop)
  await rocks.close().catch(noop)
}

/** Its own swarm cannot be bound to one address. This gives it another, with the same key. */
export async function replaceSwarm(
  peer: object,
  create: (seed: Uint8Array) => Swarm
): Promise<Swarm> {
  const raw = peer as RawMirror
  const { secretKey } = await raw.store.createKeyPair('blind-mirror-swarm')
  return (raw.swarm = create(secretKey.subarray(0, 32)))
}
