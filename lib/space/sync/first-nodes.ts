import { Job } from '../../async/job.js'
import { Queue } from '../../async/queue.js'
import { noop } from '../../async/wait.js'
import { equals } from '../../base/bytes.js'
import type { ProvenBlocks } from '../log/proven-blocks.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import type { RemotePeer } from './peer-channels.js'

/** A seat and a profile, with room for a key or two. */
const FIRST = 4

/**
 * Sends a new writer's first nodes of volume 0 unasked, since no peer has its core open yet. This
 * only saves time: whatever fails here, Hypercore and Autobase do again, and report.
 */
export class FirstNodes {
  readonly #log: SpaceHistory
  readonly #peers: () => RemotePeer[]
  readonly #isNew: boolean
  readonly #sent = new WeakMap<RemotePeer, number>()
  readonly #taken = new WeakMap<RemotePeer, number>()
  readonly #sending = new Job(() => this.#send().catch(noop), noop)
  readonly #taking = new Queue()
  #isClosed = false

  constructor(log: SpaceHistory, peers: () => RemotePeer[]) {
    this.#log = log
    this.#peers = peers
    this.#isNew = log.written === 0 && !equals(log.writer, log.ledger.space.key)
  }

  send(): void {
    if (this.#owed().length > 0) this.#sending.request()
  }

  receive(peer: RemotePeer, blocks: ProvenBlocks): void {
    const taken = this.#taken.get(peer) ?? 0
    const isOwn = blocks.length === 1 && equals(blocks[0].key, peer.report.writer)
    if (!isOwn || taken >= FIRST || this.#isClosed) return
    this.#taken.set(peer, taken + 1)
    this.#taking.run(() => this.#log.takeProven(blocks)).catch(noop)
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await Promise.all([this.#sending.stop(), this.#taking.idle()])
  }

  #owed(): RemotePeer[] {
    const { first, written } = this.#log
    if (!this.#isNew || !first || written > FIRST) return []
    const lacks = (peer: RemotePeer): boolean =>
      Math.max(peer.holds, this.#sent.get(peer) ?? 0) < written
    return this.#peers().filter((peer) => peer.report.revision > 0 && lacks(peer))
  }

  async #send(): Promise<void> {
    const [peers, { writer, written }] = [this.#owed(), this.#log]
    for (const peer of peers) this.#sent.set(peer, written)
    const blocks = peers.length > 0 ? await this.#log.prove([writer]) : []
    if (blocks.length > 0) for (const peer of peers) peer.sendBlocks(blocks)
  }
}
