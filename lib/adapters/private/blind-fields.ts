// The private fields of blind-pairing, blind-peering and blind-peer that we read or replace.
import { noop } from '../../async/wait.js'
import type { KeyPair } from '../../base/crypto.js'
import type { Corestore } from '../corestore.js'
import type { Swarm } from '../transport/hyperswarm.js'

// blind-pairing and blind-peering

/** A request names its invite by an id that blind-pairing works out and does not export. */
export function withInviteId<T extends object>(request: T, inviteId: Uint8Array): T {
  return Object.assign(request, { inviteId })
}

/** The client's constructor ignores `keyPair`, though its connections use the property. */
export function withKeyPair<T extends object>(peering: T, keyPair: KeyPair): T {
  return Object.assign(peering, { keyPair })
}

/** The client's state for one mirror. */
interface RawClient {
  /** `count` is the step of the next pause. Bumping, suspending and closing end a pause. */
  backoff: { count: number; strategy: number[]; run(): Promise<void> }
  /** Resolves once it is connected, or has stopped trying. */
  _connect(): Promise<void>
}

/** A connection that ends sooner than this counts as a failed attempt. */
const STABLE = 10_000

/** The client pauses between failed attempts, but not after a connection that opens and closes. */
export function withReconnectBackoff<T extends object>(peering: T): T {
  const raw = peering as { _getBlindPeer(key: Uint8Array): RawClient }
  const clientOf = raw._getBlindPeer.bind(raw)
  const patched = new WeakSet<RawClient>()
  raw._getBlindPeer = (key) => {
    const client = clientOf(key)
    if (patched.has(client)) return client
    patched.add(client)
    const connect = client._connect.bind(client)
    let last = { connected: 0, backoff: client.backoff, drops: 0 }
    client._connect = async () => {
      const { backoff } = client
      // Resuming and bumping replace the backoff, and both mean to try at once.
      const isDrop = Date.now() - last.connected < STABLE && backoff === last.backoff
      const drops = isDrop ? last.drops + 1 : 0
      if (isDrop) {
        backoff.count = Math.min(drops, backoff.strategy.length) - 1
        await backoff.run()
      }
      await connect()
      last = { connected: Date.now(), backoff: client.backoff, drops }
    }
    return client
  }
  return peering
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
  // The caller reports why the storage did not open, which is also why these may fail.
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
