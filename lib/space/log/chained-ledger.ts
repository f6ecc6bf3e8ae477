import { equals } from '../../base/bytes.js'
import type { Constants, Entry } from '../../membership/entry.js'
import { Ledger } from '../../membership/ledger.js'
import type { Node } from '../../membership/steps.js'
import { NO_DIGEST, type Chained } from './blocks.js'

export interface ChainedEntry {
  digest: Uint8Array
  entry: Entry
  /** As its author encoded it. */
  node: Uint8Array
}

/** A ledger, and for each of its entries a digest of all up to it. */
export class ChainedLedger {
  readonly ledger: Ledger
  readonly digests: Uint8Array[] = []
  /** Of the entries that came by `replace`. */
  readonly nodes = new WeakMap<Entry, Uint8Array>()

  constructor(space: Constants) {
    this.ledger = new Ledger(space)
  }

  get digest(): Uint8Array {
    return this.digests.at(-1) ?? NO_DIGEST
  }

  /** Whether the ledger is, or once was, the one with this digest. */
  has(digest: Uint8Array): boolean {
    return (
      this.digests.findLast((own) => equals(own, digest)) !== undefined || equals(digest, NO_DIGEST)
    )
  }

  /** Checks and records a node. Null if it is to be skipped. */
  offer(
    { writer, length, digest }: Chained,
    node: Extract<Node, { type: 'control' }>
  ): Entry | null {
    if (!this.ledger.offer(writer, length, node)) return null
    this.digests.push(digest)
    return this.ledger.entries[this.digests.length - 1]
  }

  /** Keeps `kept` entries, and adds `more`, which were checked before. Tells whether that is a change. */
  replace(kept: number, more: readonly ChainedEntry[]): boolean {
    const changed = kept < this.digests.length || more.length > 0
    this.ledger.truncate(kept)
    this.digests.splice(kept)
    for (const { digest, entry, node } of more) {
      this.nodes.set(entry, node)
      this.ledger.push(entry)
      this.digests.push(digest)
    }
    return changed
  }

  /** Becomes the ledger of these entries. Tells whether that is a change. */
  follow(entries: readonly ChainedEntry[]): boolean {
    let kept = Math.min(entries.length, this.digests.length)
    while (kept > 0 && !equals(this.digests[kept - 1], entries[kept - 1].digest)) kept--
    return this.replace(kept, entries.slice(kept))
  }
}
