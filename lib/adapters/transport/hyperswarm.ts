// Hyperswarm, HyperDHT and Protomux, with types for the part that we use.
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import Protomux from 'protomux'
import Wakeup from 'protomux-wakeup'
import { noop } from '../../async/wait.js'
import type { Encoding } from '../../base/encoding.js'
import type { Events } from '../events.js'

export interface Endpoint {
  host: string
  port: number
}

/** The UDX stream under a connection. */
export interface RawStream {
  remoteHost: string | null
  remotePort: number
  destroying: boolean
  /** Acknowledgements count too. A stream that is not UDX has neither of these two. */
  packetsReceived?: number
  rtt?: number
}

export interface Connection extends Events {
  rawStream: RawStream | null
  rawBytesRead: number
  rawBytesWritten: number
  sendKeepAlive(): void
  prependListener(event: 'close', listener: () => void): void
  isInitiator: boolean
  handshakeHash: Uint8Array
  remotePublicKey: Uint8Array
  destroying: boolean
  destroyed: boolean
  destroy(): void
}

export interface Channel {
  open(handshake?: Uint8Array): void
  addMessage<T>(message: { encoding: Encoding<T>; onmessage(value: T): void }): {
    send(value: T): void
  }
  close(): void
}

interface Protocol {
  protocol: string
  id?: Uint8Array
}

export interface Mux {
  createChannel(
    options: Protocol & {
      handshake?: Encoding<Uint8Array>
      onopen?(handshake: Uint8Array): void
      onclose?(): void
    }
  ): Channel | null
  pair(protocol: Protocol, requested: () => void): void
  unpair(protocol: Protocol): void
}

export interface FoundPeer {
  publicKey: Uint8Array
  relayAddresses: Endpoint[]
}

export interface DhtReply {
  from: Endpoint
  /** This device's address, as the node saw it. */
  to: Endpoint
  value: Uint8Array | null
}

export interface Discovery {
  /** These two give false if the search failed. */
  refresh(): Promise<boolean | undefined>
  flushed(): Promise<boolean | undefined>
  destroy(): Promise<void>
}

export interface Swarm extends Events {
  dht: {
    bootstrapNodes: Endpoint[]
    /** This device's public address, once enough nodes agree on it. */
    host: string | null
    firewalled: boolean
    rawStreams: Iterable<RawStream>
    udx: { lookup(name: string, options: { family: 4 }): Promise<{ host: string }> }
    /** The routing table, those heard from last first. */
    toArray(): Endpoint[]
    ping(node: Endpoint, options?: { retry: boolean }): Promise<DhtReply>
    request(message: { command: number; target: Uint8Array }, node: Endpoint): Promise<DhtReply>
    fullyBootstrapped(): Promise<void>
    destroy(options: { force: boolean }): Promise<void>
  }
  server: Events & {
    /** What the DHT keeps this device's registration under. */
    target: Uint8Array
    refresh(): void
    prependListener(event: 'connection', listener: (connection: Connection) => void): void
  }
  keyPair: { publicKey: Uint8Array }
  maxPeers: number
  suspended: boolean
  relayThrough: ((force: boolean, swarm: Swarm) => unknown) | null
  connections: Set<Connection>
  /** How many connections are being made. */
  connecting: number
  destroyed: boolean
  join(topic: Uint8Array, options: { server: boolean; client: boolean }): Discovery
  suspend(): Promise<void>
  resume(): Promise<void>
  destroy(options?: { force: boolean }): Promise<void>
}

export interface WakeupProtocol {
  session(
    capability: Uint8Array,
    handlers: {
      onannounce(heads: { key: Uint8Array; length: number }[], peer: { stream: Connection }): void
    }
  ): { destroy(): void }
  addStream(connection: Connection): void
  destroy(): void
}

export type Address = string | Endpoint

/** Which DHT to join, and where to listen. */
export interface DhtOptions {
  bootstrap?: readonly Address[]
  host?: string
  port?: number
}

/** The numbers of two requests in HyperDHT's wire protocol. */
export const DHT_COMMAND = { findPeer: 2, lookup: 3 }

const LOOPBACK = '127.0.0.1'
/** How long closing waits for the DHT to forget this device. */
const GOODBYE = 1500

export function isLoopback(node: Address): boolean {
  return /^(127\.\d+\.\d+\.\d+|localhost)(:|$)/.test(typeof node === 'string' ? node : node.host)
}

export function createSwarm(
  options: DhtOptions & { seed: Uint8Array; relayThrough?: unknown }
): Swarm {
  const { seed, bootstrap, port, relayThrough } = options
  // Else HyperDHT binds every interface and probes the LAN.
  const host = options.host ?? (bootstrap?.every(isLoopback) ? LOOPBACK : undefined)
  // Loopback has no NAT. On a small DHT a hole punch fails, and takes the direct link down with it.
  const firewalled = host !== LOOPBACK
  const dht = new DHT({ bootstrap, host, port, anyPort: !port, firewalled })
  return new Hyperswarm({ seed, relayThrough, dht })
}

/** Says goodbye to the DHT once `turn` has come. A dead network holds up neither for long. */
export async function destroySwarm(swarm: Swarm, turn = Promise.resolve()): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, GOODBYE, true)))
  // A goodbye that fails costs only a stale record in the DHT, which expires.
  const tooLate = await Promise.race([turn.then(() => swarm.destroy()).catch(noop), late])
  clearTimeout(timer)
  // Even by force, Hyperswarm first waits for requests that only the end of the DHT cuts short.
  if (tooLate) await Promise.all([swarm, swarm.dht].map((part) => part.destroy({ force: true })))
}

/** A relayed stream goes to the same address as this device's own connection to the relay. */
export function isRelayed(swarm: Swarm, { rawStream }: Connection): boolean {
  if (!rawStream?.remoteHost) return false
  const ofPeers = new Set(Array.from(swarm.connections, (connection) => connection.rawStream))
  return [...swarm.dht.rawStreams].some(
    (other) =>
      other !== rawStream &&
      !ofPeers.has(other) &&
      !other.destroying &&
      other.remoteHost === rawStream.remoteHost &&
      other.remotePort === rawStream.remotePort
  )
}

/** The relays that the swarm would use for a first attempt. */
export const relayOf = (swarm: Swarm): unknown => swarm.relayThrough?.(false, swarm) ?? null
export const createWakeup = (): WakeupProtocol => new Wakeup()
export const muxOf = (connection: Connection): Mux => Protomux.from(connection)
