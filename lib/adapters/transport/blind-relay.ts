// The server of blind-relay, with types for the part that we use.
import BlindRelay from 'blind-relay'
import { noop } from '../../async/wait.js'
import type { Connection, Swarm } from './hyperswarm.js'
import { createUdxStream } from './udx.js'

interface RelayServer {
  removeAllListeners(event: 'connection'): void
  on(event: 'connection', listener: (connection: Connection) => void): void
}

/** Has the swarm's server relay for its callers. Returns what hangs up on them. */
export function serveRelay(swarm: Swarm): () => void {
  const relay = new BlindRelay.Server({
    createStream: (options: object) => createUdxStream(swarm, options)
  })
  const callers = new Set<Connection>()
  const server = swarm.server as Swarm['server'] & RelayServer
  // Hyperswarm keeps one connection to a device, and a device makes one for each relayed peer.
  server.removeAllListeners('connection')
  server.on('connection', (connection) => {
    callers.add(connection)
    connection.on('close', () => callers.delete(connection))
    // Both errors mean that a caller has gone. It calls again when it needs to.
    connection.on('error', noop)
    relay.accept(connection, { id: connection.remotePublicKey }).on('error', noop)
  })
  return () => {
    for (const connection of callers) connection.destroy()
  }
}
