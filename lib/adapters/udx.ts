// UDX, the transport under every connection, with types for the part that we use.
import type { Connection } from './hyperswarm.js'

interface OverUdx {
  rawStream: { inflight: number; packetsReceived: number } | null
  sendKeepAlive(): void
}

const overUdx = (connection: Connection): OverUdx => connection as Connection & OverUdx

/** How many bytes were sent and are not yet acknowledged. */
export function bytesInFlight(connection: Connection): number {
  return connection.destroying ? 0 : (overUdx(connection).rawStream?.inflight ?? 0)
}

/** Sends a keep-alive. The result tells whether any packet has come back since. */
export function probe(connection: Connection): () => boolean {
  const received = (): number => overUdx(connection).rawStream?.packetsReceived ?? 0
  const before = received()
  overUdx(connection).sendKeepAlive()
  return () => !connection.destroying && received() > before
}
