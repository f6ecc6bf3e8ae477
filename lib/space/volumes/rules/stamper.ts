import { toId } from '../../../base/bytes.js'
import type { Constants, Entry } from '../../../membership/entry.js'
import type { Ledger } from '../../../membership/ledger.js'
import { isControlNode } from '../../../membership/steps.js'
import { NO_DIGEST, type ControlBlock, type LogBlock } from '../../log/blocks.js'
import { ChainedLedger } from '../../log/chained-ledger.js'
import { authorOf, linkOf, logBlockOf, readNode } from '../../log/stamp.js'
import { NO_ID, type Write } from './write.js'

/** A control write that the ledger has recorded. */
export interface Control extends ControlBlock {
  entry: Entry
  /** The id of the last closing that its author had adopted. */
  volume: Uint8Array
}

/** Does for writes in order what Autobase's `apply` does for nodes, with the same digests. */
export class Stamper {
  /** Of the last batch. */
  digest = NO_DIGEST
  readonly #chained: ChainedLedger
  readonly #first: string

  constructor(space: Constants) {
    this.#chained = new ChainedLedger(space)
    this.#first = toId(space.key)
  }

  get ledger(): Ledger {
    return this.#chained.ledger
  }

  /** Goes on from these control writes and this digest of the batches. */
  resume(controls: readonly Control[], digest: Uint8Array): void {
    this.#chained.follow(controls)
    this.digest = digest
  }

  /** Null for a write that every peer skips. */
  stamp(write: Write): Control | LogBlock | null {
    const { ledger } = this
    const { id, origin, payload } = write
    const node = readNode(payload)
    if (node?.type === 'batch') {
      const author = authorOf(ledger, id, node)
      const block = author && logBlockOf(this.digest, write, author, node)
      if (block) this.digest = block.digest
      return block
    }
    const isKnown = id === this.#first || ledger.facts.writers.has(id)
    if (!node || (origin.type === 'block' && !origin.knock && !isKnown)) return null
    // A number can be encoded in more than one way, and `prevControl` knows only the shortest.
    if (origin.type === 'envelope' && !isControlNode(payload)) return null
    const link = linkOf(this.#chained.digest, write)
    const entry = this.#chained.offer(link, node)
    const volume = origin.type === 'envelope' ? origin.volume : NO_ID
    return entry && { ...link, node: payload, entry, volume }
  }
}
