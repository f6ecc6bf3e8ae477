import type { Core, Peer } from '../../adapters/corestore.js'
import type { Channel, Connection } from '../../adapters/hyperswarm.js'
import { equals } from '../../base/bytes.js'
import { derive } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import type { Constants } from '../../membership/entry.js'

/** Where a peer stands. Two peers with equal digests have applied the same history. */
export const report = e.struct({
  heads: e.list(e.struct({ key: e.key, length: e.uint })),
  /** The peer's own writer, and how long that is. */
  writer: e.key,
  written: e.uint,
  controlLength: e.uint,
  controlDigest: e.short,
  logLength: e.uint,
  /** How much of its log the peer's rows reflect. */
  applied: e.uint,
  appliedDigest: e.short,
  /** It is not in and has no key, so it keeps the log and makes no rows of it. */
  blind: e.bool
})

export type Report = e.Of<typeof report>

interface PeerChannel {
  channel: Channel
  send(value: Report): void
  /** Tells the peer how much of its writer this device has taken in. */
  confirm(length: number): void
  confirmed: number
  open: boolean
  report: Report | null
}

interface Listener {
  /** Null when a peer has left. */
  heard(report: Report | null): void
  /** A peer has this much of this device's writer, and all that it depends on. */
  confirmed(length: number): void
}

const PROTOCOL = 'cero/1/space'

/** A channel to every peer that has this space open and proves that it knows the outer key. */
export class PeerChannels {
  readonly #space: Constants
  readonly #core: Core
  readonly #listener: Listener
  readonly #links = new Map<Peer, PeerChannel>()
  #own: Report | null = null
  #sent: Uint8Array | null = null

  /** `core` is an active session of the space's first writer, so every peer attaches to it. */
  constructor(space: Constants, core: Core, listener: Listener) {
    this.#space = space
    this.#core = core
    this.#listener = listener
    core.on('peer-add', (peer: Peer) => this.#add(peer))
    core.on('peer-remove', (peer: Peer) => this.#remove(peer))
    for (const peer of core.peers) this.#add(peer)
  }

  get reports(): Report[] {
    return [...this.#links.values()].flatMap((link) => link.report ?? [])
  }

  get connected(): { connection: Connection; report: Report }[] {
    return [...this.#links].flatMap(([{ stream }, { report }]) =>
      report ? { connection: stream, report } : []
    )
  }

  tell(own: Report): void {
    const bytes = e.encode(report, own)
    if (this.#sent && equals(bytes, this.#sent)) return
    this.#own = own
    this.#sent = bytes
    for (const link of this.#links.values()) if (link.open) link.send(own)
  }

  /** Sends a receipt to each peer that has written since its last one. */
  async confirm(taken: (writer: Uint8Array) => Promise<number>): Promise<void> {
    for (const link of this.#links.values()) {
      if (!link.report || link.report.written <= link.confirmed) continue
      const length = await taken(link.report.writer)
      if (length > link.confirmed) link.confirm((link.confirmed = length))
    }
  }

  close(): Promise<void> {
    for (const peer of this.#core.peers) this.#remove(peer)
    return this.#core.close()
  }

  get #protocol(): { protocol: string; id: Uint8Array } {
    return { protocol: PROTOCOL, id: this.#space.discoveryKey }
  }

  #proof(connection: Connection, initiator: boolean): Uint8Array {
    const side = Uint8Array.of(Number(initiator))
    return derive(this.#space.outerKey, 'channel', side, connection.handshakeHash)
  }

  #add(peer: Peer): void {
    // The peer may open the space later than it serves the core.
    peer.protomux.pair(this.#protocol, () => this.#open(peer))
    this.#open(peer)
  }

  #remove(peer: Peer): void {
    peer.protomux.unpair(this.#protocol)
    this.#links.get(peer)?.channel.close()
  }

  #open(peer: Peer): void {
    const { stream } = peer
    const channel = peer.protomux.createChannel({
      ...this.#protocol,
      handshake: e.key,
      onopen: (proof) => {
        if (!equals(proof, this.#proof(stream, !stream.isInitiator))) return link.channel.close()
        link.open = true
        if (this.#own) link.send(this.#own)
      },
      onclose: () => {
        if (this.#links.get(peer) === link) this.#links.delete(peer)
        if (link.report) this.#listener.heard(null)
      }
    })
    if (!channel) return
    const message = channel.addMessage({
      encoding: report,
      onmessage: (value) => {
        if (!link.open) return
        link.report = value
        this.#listener.heard(value)
      }
    })
    const receipt = channel.addMessage({
      encoding: e.uint,
      onmessage: (length) => void (link.open && this.#listener.confirmed(length))
    })
    const link: PeerChannel = {
      channel,
      send: (value) => message.send(value),
      confirm: (length) => receipt.send(length),
      confirmed: 0,
      open: false,
      report: null
    }
    this.#links.set(peer, link)
    channel.open(this.#proof(stream, stream.isInitiator))
  }
}
