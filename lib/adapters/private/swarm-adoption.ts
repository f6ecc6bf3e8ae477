// The private fields of Hyperswarm by which it takes a connection that it did not make.
import type { Connection, Swarm } from '../transport/hyperswarm.js'
import { abandon, connectionTo } from './swarm-fields.js'

interface RawSwarm {
  _handleFirewall(key: Uint8Array, payload: null): boolean
  _handleServerConnection(connection: Connection): void
}

const raw = (swarm: Swarm): RawSwarm => swarm as Swarm & RawSwarm

/** True for the swarm's own key, a banned one, and one that the app's firewall refuses. */
export function isRefused(swarm: Swarm, key: Uint8Array): boolean {
  return raw(swarm)._handleFirewall(key, null)
}

/** Makes an open connection the swarm's only one to that peer. */
export function adoptConnection(swarm: Swarm, connection: Connection): void {
  const existing = connectionTo(swarm, connection.remotePublicKey)
  if (existing) abandon(swarm, existing)
  raw(swarm)._handleServerConnection(connection)
}
