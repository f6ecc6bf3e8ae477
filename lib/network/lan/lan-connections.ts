import { adoptConnection, isRefused } from '../../adapters/private/swarm-adoption.js'
import type { Connection, Endpoint, Swarm } from '../../adapters/transport/hyperswarm.js'
import { encryptStream, type UdxSocket, type UdxStream } from '../../adapters/transport/udx.js'
import { noop } from '../../async/wait.js'
import { equals, toHex } from '../../base/bytes.js'
import type { LanCard } from './messages.js'

/** How long the Noise handshake may take, in milliseconds. */
const HANDSHAKE = 2500
/** A peer that asks to connect this soon after a connection opened had not yet seen it open. */
const CROSSING = 1000

/**
 * The encrypted connections on the local network. Of two devices, the one with the greater key
 * starts the handshake, so that two offers that cross make one connection.
 */
export class LanConnections {
  readonly #swarm: Swarm
  readonly #lost: (key: Uint8Array, lasted: number) => void
  /** `opened` is null during the handshake. */
  readonly #all = new Map<Connection, { key: Uint8Array; opened: number | null }>()

  constructor(swarm: Swarm, lost: (key: Uint8Array, lasted: number) => void) {
    this.#swarm = swarm
    this.#lost = lost
  }

  has(connection: Connection): boolean {
    return this.#all.has(connection)
  }

  isOpenTo(key: Uint8Array): boolean {
    return this.#openedTo(key).some((opened) => opened !== null)
  }

  /** Whether to connect to a peer that has no connection to this device. Ours may be a dead one. */
  wants(key: Uint8Array): boolean {
    const swarm = this.#swarm
    if (swarm.suspended || swarm.destroyed || isRefused(swarm, key)) return false
    const isRecent = (opened: number | null): boolean =>
      opened === null || Math.abs(Date.now() - opened) < CROSSING
    return !this.#isInitiator(key) || !this.#openedTo(key).some(isRecent)
  }

  /** The connection replaces any other to that peer, so that it does not depend on the internet. */
  connect(socket: UdxSocket, stream: UdxStream, { host, port }: Endpoint, card: LanCard): void {
    const { publicKey, streamId } = card
    stream.connect(socket, streamId, port, host)
    const isInitiator = this.#isInitiator(publicKey)
    const connection = encryptStream(this.#swarm, stream, { publicKey, isInitiator })
    const state: { key: Uint8Array; opened: number | null } = { key: publicKey, opened: null }
    const timer = setTimeout(() => connection.destroy(), HANDSHAKE)
    this.#all.set(connection, state)
    // A connection that fails also closes, and the neighbour then gets another offer.
    connection.on('error', noop)
    connection.on('open', () => {
      clearTimeout(timer)
      if (connection.destroying) return
      if (!equals(connection.remotePublicKey, publicKey)) return connection.destroy()
      state.opened = Date.now()
      adoptConnection(this.#swarm, connection)
    })
    connection.on('close', () => {
      clearTimeout(timer)
      this.#all.delete(connection)
      if (state.opened !== null) this.#lost(publicKey, Date.now() - state.opened)
    })
  }

  destroyAll(): void {
    for (const connection of this.#all.keys()) connection.destroy()
  }

  #isInitiator(key: Uint8Array): boolean {
    return toHex(this.#swarm.keyPair.publicKey) > toHex(key)
  }

  #openedTo(key: Uint8Array): (number | null)[] {
    return [...this.#all]
      .filter(([connection, state]) => !connection.destroying && equals(state.key, key))
      .map(([, { opened }]) => opened)
  }
}
