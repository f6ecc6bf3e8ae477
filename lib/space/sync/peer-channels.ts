import type { Core, Peer } from '../../adapters/corestore.js'
import type { Channel, Connection } from '../../adapters/transport/hyperswarm.js'
import { equals } from '../../base/bytes.js'
import { derive } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import type { Constants } from '../../membership/entry.js'
import { NO_DIGEST } from '../log/blocks.js'
import type { Head } from '../log/history.js'
import { provenBlocks, type ProvenBlocks } from '../log/proven-blocks.js'
import { closing, type Closing } from '../volumes/rules/closing.js'
import { NO_ID } from '../volumes/rules/write.js'
import { previewMessage, type PreviewMessage } from './preview-message.js'
import { recall, standby, type Recall } from './standby.js'

const heads = e.list(e.struct({ key: e.key, length: e.uint }))

const { appended } = e

/** Where a peer stands. Two peers with equal digests have applied the same history. */
export const report = e.struct({
  heads,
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
  blind: e.bool,
  /** 0 knows reports and receipts only. */
  revision: appended(e.uint, 0),
  /** Set while the peer is out of the space. */
  standby: appended(e.optional(standby), null),
  /** How many volumes it has closed, and the id of the last closing. */
  volumes: appended(e.uint, 0),
  lastClosing: appended(e.key, NO_ID),
  /** False while it is on standby, and wants nothing. */
  fetching: appended(e.bool, true),
  /** Whether it has left Autobase. */
  hasLeft: appended(e.bool, false),
  /** How many of its volumes are final, a digest of its chain, and the id of the snapshot at its start. */
  final: appended(e.uint, 0),
  chain: appended(e.short, NO_DIGEST),
  snapshot: appended(e.key, NO_ID)
})

export const REVISION = 1

export type Report = e.Of<typeof report>

/** A device that has proved that it knows the outer key, and has said where it stands. */
export interface RemotePeer {
  readonly connection: Connection
  report: Report
  /** Its last answer to this device's standby. */
  recall?: Recall
  /** Tells it how much of its writer this device has taken in, if that is more than before. */
  confirm(length: number): void
  confirmed: number
  /** How much of this device's writer it has confirmed. */
  holds: number
  /** Answers its standby, if the answer has changed. */
  answer(recall: Recall): void
  /** Names every writer, so that it can fetch them together. */
  nameWriters(writers: Head[]): void
  /** Says how much this device holds of the writers of which that has changed. */
  sendLengths(lengths: Head[]): void
  sendClosings(closings: Closing[]): void
  sendPage(page: Uint8Array): void
  sendGossip(packet: Uint8Array): void
  sendPreview(message: PreviewMessage): void
  /** Says that this device could not append its node of that length. */
  withdrawPreview(length: number): void
  sendBlocks(blocks: ProvenBlocks): void
}

interface PeerListener {
  /** `first` is set for the first report of a peer. */
  reported(peer: RemotePeer, first: boolean): void
  left(peer: RemotePeer): void
  recalled(): void
  named(writers: Head[]): void
  lengths(peer: RemotePeer, lengths: Head[]): void
  closings(closings: Closing[]): void
  page(page: Uint8Array): void
  gossip(peer: RemotePeer, packet: Uint8Array): void
  preview(peer: RemotePeer, message: PreviewMessage): void
  withdrawn(peer: RemotePeer, length: number): void
  blocks(peer: RemotePeer, blocks: ProvenBlocks): void
  /** A peer has this much of this device's writer, and all that it depends on. */
  confirmed(length: number): void
}

interface PeerChannel {
  channel: Channel
  /** Null until the peer has given its proof. */
  send: ((own: Report) => void) | null
  peer: RemotePeer | null
}

const PROTOCOL = 'cero/1/space'

/** A channel to every peer that has this space open and proves that it knows the outer key. */
export class PeerChannels {
  readonly #space: Constants
  readonly #core: Core
  readonly #listener: PeerListener
  readonly #channels = new Map<Peer, PeerChannel>()
  #own: { report: Report; forFirstRelease: Report; bytes: Uint8Array } | null = null

  /** `core` is an active session of the space's first writer, so every peer attaches to it. */
  constructor(space: Constants, core: Core, listener: PeerListener) {
    this.#space = space
    this.#core = core
    this.#listener = listener
    core.on('peer-add', (peer: Peer) => this.#add(peer))
    core.on('peer-remove', (peer: Peer) => this.#remove(peer))
    for (const peer of core.peers) this.#add(peer)
  }

  get all(): RemotePeer[] {
    return [...this.#channels.values()].flatMap(({ peer }) => peer ?? [])
  }

  /** Sends a report to every peer, unless it is the same as the last. */
  tell(own: Report, forFirstRelease: Report): void {
    const bytes = e.encode(report, own)
    if (this.#own && equals(bytes, this.#own.bytes)) return
    this.#own = { report: own, forFirstRelease, bytes }
    for (const opened of this.#channels.values()) this.#report(opened)
  }

  close(): Promise<void> {
    for (const peer of this.#core.peers) this.#remove(peer)
    return this.#core.close()
  }

  get #protocol(): { protocol: string; id: Uint8Array } {
    return { protocol: PROTOCOL, id: this.#space.discoveryKey }
  }

  #report({ send, peer }: PeerChannel): void {
    if (!this.#own) return
    send?.(peer?.report.revision === 0 ? this.#own.forFirstRelease : this.#own.report)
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
    this.#channels.get(peer)?.channel.close()
  }

  #open(corePeer: Peer): void {
    const { stream: connection } = corePeer
    const listener = this.#listener
    const channel = corePeer.protomux.createChannel({
      ...this.#protocol,
      handshake: e.key,
      onopen: (proof) => {
        if (!equals(proof, this.#proof(connection, !connection.isInitiator)))
          return opened.channel.close()
        opened.send = sendReport
        this.#report(opened)
      },
      onclose: () => {
        if (this.#channels.get(corePeer) === opened) this.#channels.delete(corePeer)
        if (opened.peer) listener.left(opened.peer)
      }
    })
    if (!channel) return
    const opened: PeerChannel = { channel, send: null, peer: null }

    // Messages go by position, and a peer ignores those that it does not know.
    const message = <T>(
      encoding: e.Encoding<T>,
      heard: (value: T) => void
    ): ((value: T) => void) => {
      const onmessage = (value: T): void => {
        if (opened.send) heard(value)
      }
      const added = channel.addMessage({ encoding, onmessage })
      return (value) => added.send(value)
    }
    const sendReport = message(report, (value) => {
      const first = opened.peer === null
      opened.peer ??= createPeer(value)
      opened.peer.report = value
      if (first && value.revision === 0) this.#report(opened)
      listener.reported(opened.peer, first)
    })
    const sendReceipt = message(e.uint, (length) => {
      if (opened.peer) opened.peer.holds = length
      listener.confirmed(length)
    })
    const sendRecall = message(recall, (value) => {
      if (opened.peer) opened.peer.recall = value
      listener.recalled()
    })
    const nameWriters = message(heads, listener.named)
    const sendLengths = message(heads, (value) => {
      if (opened.peer) listener.lengths(opened.peer, value)
    })
    const sendClosings = message(e.list(closing), listener.closings)
    const sendPage = message(e.bytes, listener.page)
    const sendGossip = message(e.bytes, (value) => {
      if (opened.peer) listener.gossip(opened.peer, value)
    })
    const sendPreview = message(previewMessage, (value) => {
      if (opened.peer) listener.preview(opened.peer, value)
    })
    const withdrawPreview = message(e.uint, (length) => {
      if (opened.peer) listener.withdrawn(opened.peer, length)
    })
    const sendBlocks = message(provenBlocks, (value) => {
      if (opened.peer) listener.blocks(opened.peer, value)
    })

    let answered: Recall = 'none'
    const createPeer = (first: Report): RemotePeer => ({
      connection,
      report: first,
      confirmed: 0,
      holds: 0,
      nameWriters,
      sendLengths,
      sendClosings,
      sendPage,
      sendGossip,
      sendPreview,
      withdrawPreview,
      sendBlocks,
      confirm(length) {
        if (length > this.confirmed) sendReceipt((this.confirmed = length))
      },
      answer(value) {
        if (value !== answered) sendRecall((answered = value))
      }
    })
    this.#channels.set(corePeer, opened)
    channel.open(this.#proof(connection, connection.isInitiator))
  }
}
