// A node makes many trips to the disk on its way to a peer's rows, and in volume 0 a round trip more.
// So a small batch also goes ahead of its node, as a preview.
import { Job } from '../../async/job.js'
import { Abort, Condition, noop } from '../../async/wait.js'
import { equals, toId } from '../../base/bytes.js'
import { tryDecode } from '../../base/encoding.js'
import { toRole } from '../../membership/roles.js'
import type { Author, Operation, Rules } from '../../store/operation.js'
import type { Access } from '../access.js'
import { batch, MAX_SEQ, tagOf, type Batch, type SealedBatch } from '../log/blocks.js'
import type { History } from '../log/history.js'
import { authorOf, type BatchNode } from '../log/stamp.js'
import type { Preview } from '../projection/previews.js'
import type { Projection } from '../projection/projection.js'
import type { RemotePeer } from './peer-channels.js'
import { isSignedBy, signPreview, type PreviewMessage } from './preview-message.js'

/**
 * The largest preview, how many a device holds, and for how many milliseconds it shows one. `parting`
 * is how long a device that goes offline waits for the nodes. None of this decides what the log has.
 */
export const PREVIEW = { bytes: 16 * 1024, most: 32, lifetime: 5000, parting: 1000 }
/** How often previews are checked for their age, in milliseconds. */
const CHECK = 250

interface PreviewParts {
  log: History
  access: Access
  projection: Projection
  rules: Rules
  /** The connected devices whose nodes come the same way as this one's: by Autobase, or not. */
  peers(): RemotePeer[]
  /** Whether this device is about to go offline. */
  isParting(): boolean
  unseal(batch: SealedBatch): Uint8Array | null | undefined
  failed(error: unknown): void
}

interface Arrival {
  peer: RemotePeer
  node: BatchNode
  time: number
}

/** Sends this device's previews, and checks those of its peers and ends them. */
export class PreviewExchange {
  readonly #parts: PreviewParts
  readonly #arrivals = new WeakMap<Preview, Arrival>()
  /** For each peer, the node that it was last sent a preview of. */
  readonly #sent = new WeakMap<RemotePeer, number>()
  /** A preview holds up this device's appends, so a peer gets no further one until the node that it owes is here. */
  readonly #owed = new WeakMap<RemotePeer, number>()
  readonly #changes = new Condition()
  readonly #ending: Job
  #queued = 0

  constructor(parts: PreviewParts) {
    this.#parts = parts
    this.#ending = new Job(() => this.#endInvalid(), parts.failed)
  }

  /** To be called just before `node` is appended. Gives what withdraws the preview if that fails. */
  send(node: BatchNode, { origin, ops }: Batch): () => void {
    const { log, access, projection } = this.#parts
    const isIn = ({ report }: RemotePeer): boolean =>
      report.revision > 0 && !report.standby && access.roster.seats.has(toId(report.writer))
    const peers = this.#parts.peers().filter(isIn)
    const isWanted = peers.length > 0 && access.able && !this.#parts.isParting()
    // A peer cannot tell that it lacks writes from before this start, which may still be under way.
    const isAfterAll = projection.outbox.groups.every((group) => equals(group.origin, origin))
    const fits = node.sealed.length <= PREVIEW.bytes && this.#areTheApps(ops)
    if (!isWanted || !isAfterAll || !fits) return noop

    const length = log.written + 1
    const place = { space: log.ledger.space.discoveryKey, writer: log.writer }
    const content = {
      ...node,
      length,
      basis: projection.position,
      controlLength: log.ledger.entries.length
    }
    const message = signPreview(place, content, access.device)
    for (const peer of peers) {
      this.#sent.set(peer, length)
      peer.sendPreview(message)
    }
    return () => {
      for (const peer of peers) {
        this.#sent.delete(peer)
        peer.withdrawPreview(length)
      }
    }
  }

  receive(peer: RemotePeer, message: PreviewMessage): void {
    const { log, projection, peers, failed } = this.#parts
    if (peer.confirmed < (this.#owed.get(peer) ?? 0) || !peers().includes(peer)) return
    if (this.#queued + this.#shown.length >= PREVIEW.most) return
    if (message.content.controlLength > log.ledger.entries.length) return
    const { epoch, sealed } = message.content
    const node: BatchNode = { type: 'batch', epoch, sealed }
    const preview = this.#open(peer, node, message)
    if (!preview) return
    this.#arrivals.set(preview, { peer, node, time: Date.now() })
    this.#queued++
    projection
      .show(preview, () => !this.#parts.isParting() && this.#isValid(preview))
      .catch(failed)
      .finally(() => {
        this.#queued--
        this.#ending.request(CHECK)
      })
  }

  /** The peer could not append that node. */
  withdrawn(peer: RemotePeer, length: number): void {
    this.#owe(peer, length)
    const isGone = (one: Preview): boolean =>
      this.#arrivals.get(one)?.peer === peer && one.length >= length
    this.#parts.projection.hide(isGone).catch(this.#parts.failed)
  }

  rosterChanged(): void {
    if (this.#shown.length > 0) this.#ending.request()
  }

  /** To be called when the rows, the peers or their receipts have changed. */
  changed(): void {
    this.#changes.fire()
  }

  /** Resolves when those shown now have ended. What this device appends then comes after their nodes. */
  async decided(): Promise<void> {
    const before = this.#shown
    const isOver = (): boolean => !this.#shown.some((one) => before.includes(one))
    await this.#within(2 * PREVIEW.lifetime, isOver)
  }

  /** Whether a peer that is connected shows a write of this device's, and has yet to confirm its node. */
  get isOwing(): boolean {
    return this.#parts.peers().some((peer) => (this.#sent.get(peer) ?? 0) > peer.holds)
  }

  /** Waits a moment for the nodes, both ways, so that going offline takes no row from anyone. */
  part(): Promise<void> {
    const isComing = (): boolean => this.#shown.length > 0 && this.#parts.peers().length > 0
    return this.#within(PREVIEW.parting, () => !this.isOwing && !isComing())
  }

  async close(): Promise<void> {
    await this.#ending.stop()
    if (this.#shown.length > 0)
      await this.#parts.projection.hide(() => true).catch(this.#parts.failed)
  }

  get #shown(): Preview[] {
    return this.#parts.projection.outbox.previews
  }

  /** The library acts on the rows of its own operations in ways that it could not take back. */
  #areTheApps(ops: Operation[]): boolean {
    const { rules } = this.#parts
    return ops.length > 0 && ops.every((op) => rules.partsOf(op).length > 0)
  }

  /** Null unless the writer has a seat, and only members hold the epoch. */
  #authorOf(writer: Uint8Array, node: BatchNode): Author | null {
    const { log, access } = this.#parts
    const stamp = authorOf(log.ledger, toId(writer), node)
    if (!stamp?.role || access.removed || !access.isSafe(toId(node.epoch))) return null
    return { memberId: toId(stamp.member), deviceId: toId(stamp.device), role: toRole(stamp.role) }
  }

  #open(
    { report: { writer } }: RemotePeer,
    node: BatchNode,
    message: PreviewMessage
  ): Preview | null {
    const { log, access, unseal } = this.#parts
    const author = node.sealed.length <= PREVIEW.bytes && this.#authorOf(writer, node)
    if (!author || author.deviceId === access.me.device) return null
    const plain = unseal({ ...node, writer })
    const opened = plain && tryDecode(batch, plain)
    if (!opened || opened.seq > MAX_SEQ || !this.#areTheApps(opened.ops)) return null
    const place = { space: log.ledger.space.discoveryKey, writer }
    if (!isSignedBy(place, message, author.deviceId)) return null
    const { length, basis } = message.content
    const tag = tagOf(author.memberId, author.deviceId, opened.origin)
    return { ...opened, tag, effects: [], author, writer, length, basis }
  }

  #owe(peer: RemotePeer, length: number): void {
    this.#owed.set(peer, Math.max(length, peer.confirmed + 1))
  }

  #isValid(preview: Preview): boolean {
    const arrival = this.#arrivals.get(preview)
    if (!arrival) return false
    // Also if the clock was set back.
    if (Math.abs(Date.now() - arrival.time) >= PREVIEW.lifetime) {
      this.#owe(arrival.peer, preview.length)
      return false
    }
    return this.#authorOf(preview.writer, arrival.node)?.role === preview.author.role
  }

  async #endInvalid(): Promise<void> {
    const isGone = (preview: Preview): boolean => !this.#isValid(preview)
    if (this.#shown.some(isGone)) await this.#parts.projection.hide(isGone)
    if (this.#shown.length > 0) this.#ending.request(CHECK)
  }

  async #within(ms: number, condition: () => boolean): Promise<void> {
    for (const end = Date.now() + ms; !condition() && Date.now() < end;) {
      await this.#changes.next(new Abort(), end - Date.now())
    }
  }
}
