import type { Connection } from '../../adapters/transport/hyperswarm.js'
import { toId } from '../../base/bytes.js'
import type { Ledger } from '../../membership/ledger.js'
import type { Network } from '../../network/network.js'
import type { RemotePeer } from './peer-channels.js'
import type { SyncPeer } from './sync-status.js'

/** What the app is told of each connection of a space. */
export function listPeers(
  network: Network,
  { roster, facts: { writers, charter } }: Ledger,
  devices: RemotePeer[],
  mirrors: Connection[]
): Map<Connection, SyncPeer> {
  const peers = new Map<Connection, SyncPeer>()
  for (const { connection, report } of devices) {
    const writer = writers.get(toId(report.writer))
    const owner = writer && roster.standIns.has(writer.member) ? undefined : writer
    // The members of an identity are its devices, and all of them are one person.
    const memberId = owner && (charter ? toId(charter.identity) : owner.member)
    const ids = { deviceId: owner?.device ?? null, memberId: memberId ?? null }
    peers.set(connection, { ...ids, ...network.routeOf(connection) })
  }
  for (const connection of mirrors) {
    const { rtt } = network.routeOf(connection)
    peers.set(connection, { deviceId: null, memberId: null, via: 'mirror', rtt })
  }
  return peers
}
