// Hyperswarm, HyperDHT and Protomux, with types for the part that we use.
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import Protomux from 'protomux'
import Wakeup from 'protomux-wakeup'
import { noop } from '../async/wait.js'
import type { Encoding } from '../base/encoding.js'
import type { Events } from './events.js'

export interface Connection extends Events {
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

export interface Discovery {
  refresh(): Promise<unknown>
  flushed(): Promise<unknown>
  destroy(): Promise<void>
}

export interface Swarm extends Events {
  dht: {
    bootstrapNodes: Address[]
    fullyBootstrapped(): Promise<void>
    destroy(options: { force: boolean }): Promise<void>
  }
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

export type Address = string | { host: string; port: number }

/** Which DHT to join, and where to listen. */
export interface DhtOptions {
  bootstrap?: readonly Address[]
  host?: string
  port?: number
}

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
  const tooLate = await Promise.race([turn.then(() => swarm.destroy()).catch(noop), late])
  clearTimeout(timer)
  // Even by force, Hyperswarm first waits for requests that only the end of the DHT cuts short.
  if (tooLate) await Promise.all([swarm, swarm.dht].map((part) => part.destroy({ force: true })))
}

/** The relays that the swarm would use for a first attempt. */
export const relayOf = (swarm: Swarm): unknown => swarm.relayThrough?.(false, swarm) ?? null
export const createWakeup = (): WakeupProtocol => new Wakeup()
export const muxOf = (connection: Connection): Mux => Protomux.from(connection)
