// UDX, the transport under every connection, with types for the part that we use.
import SecretStream from '@hyperswarm/secret-stream'
import type { Events } from '../events.js'
import type { Connection, Swarm } from './hyperswarm.js'

export interface UdxSocket extends Events {
  bind(port: number, host: string): void
  address(): { port: number }
  trySend(bytes: Uint8Array, port: number, host: string): void
  /** Waits until its streams have closed. */
  close(): Promise<void>
}

export interface UdxStream extends Events {
  id: number
  connect(socket: UdxSocket, remoteId: number, port: number, host: string): void
  destroy(): void
}

interface UdxOwner {
  udx: { createSocket(): UdxSocket }
  connectionKeepAlive: number
  createRawStream(options: { framed: true }): UdxStream
}

const ownerOf = (swarm: Swarm): UdxOwner => swarm.dht as Swarm['dht'] & UdxOwner

export const createUdxSocket = (swarm: Swarm): UdxSocket => ownerOf(swarm).udx.createSocket()
export const createUdxStream = (swarm: Swarm, options?: object): UdxStream =>
  ownerOf(swarm).createRawStream({ ...options, framed: true })

/** Encrypts a stream as HyperDHT does: Noise IK under the swarm's key, so no key shows on the wire. */
export function encryptStream(
  swarm: Swarm,
  stream: UdxStream,
  peer: { publicKey: Uint8Array; isInitiator: boolean }
): Connection {
  return new SecretStream(peer.isInitiator, stream, {
    pattern: 'IK',
    keyPair: swarm.keyPair,
    remotePublicKey: peer.isInitiator ? peer.publicKey : null,
    keepAlive: ownerOf(swarm).connectionKeepAlive
  })
}

/** How many bytes were sent and are not yet acknowledged. */
export function bytesInFlight(connection: Connection): number {
  const stream = connection.rawStream as { inflight?: number } | null
  return connection.destroying ? 0 : (stream?.inflight ?? 0)
}

/** Sends a keep-alive. The result tells whether any packet has come back since. */
export function probe(connection: Connection): () => boolean {
  const received = (): number => connection.rawStream?.packetsReceived ?? 0
  const before = received()
  connection.sendKeepAlive()
  return () => !connection.destroying && received() > before
}
