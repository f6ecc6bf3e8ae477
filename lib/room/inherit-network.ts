import type { Swarm } from '../adapters/transport/hyperswarm.js'
import type { NetworkOptions } from '../network/network.js'

/**
 * A room's network options, with its identity's for those left out. A swarm serves one storage, so
 * a room in another gets the nodes of that swarm's DHT, and never falls back to the public ones.
 */
export function inheritNetwork(room: NetworkOptions, identity: NetworkOptions): NetworkOptions {
  const swarm = identity.swarm as Swarm | undefined
  return {
    bootstrap: room.bootstrap ?? swarm?.dht.bootstrapNodes ?? identity.bootstrap,
    lan: room.lan ?? identity.lan,
    mirrors: room.mirrors ?? identity.mirrors,
    relayThrough: room.relayThrough ?? identity.relayThrough,
    replicate: room.replicate ?? (room.bootstrap || room.swarm ? true : identity.replicate)
  }
}
