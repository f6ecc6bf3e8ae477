// A space's history: its control entries and its sealed batches, each in the order that all peers
// agree on. The rest of the engine sees this interface, and nothing of what keeps the order.
import type { Ledger } from '../../membership/ledger.js'
import type { Node } from '../../membership/steps.js'
import type { LogBlock } from './blocks.js'

/** A writer, and how many nodes it has written. */
export interface Head {
  key: Uint8Array
  length: number
}

/** The order changed while it was being read. Another update follows. */
export class Reordered extends Error {}

/** An owner's rows, which stand for the first `batches` of the log. Those cannot be read any more. */
export interface Snapshot {
  id: Uint8Array
  batches: number
  digest: Uint8Array
  /** Of the app that made the rows. */
  version: number
  /** The id of the epoch that seals the pages. */
  epoch: string
  /** Whether it stands for that node of a writer. */
  holds(writer: Uint8Array, length: number): boolean
  /** The pages that name the operations which failed. They need no epoch, so the removed read them too. */
  failures(): AsyncIterable<Uint8Array>
  pages(): AsyncIterable<Uint8Array>
}

/** The batches, which is all that the projection reads. */
export interface BatchLog {
  readonly snapshot: Snapshot | null
  readonly length: number
  /** How many batches have been confirmed. Their order seldom changes. */
  readonly confirmed: number
  /** How often the log has been cut back, to be applied in another order. */
  readonly reorders: number
  /** Up to `count` batches from `start` on. */
  batches(start: number, count: number): Promise<LogBlock[]>
  /** Resolves when `length` fits the batches that were read so far. */
  steady(): Promise<void>
}

export interface History extends BatchLog {
  /** How many batches even a new indexer or voter cannot reorder. */
  readonly final: number
  /** The control entries, as of the last `refresh`. */
  readonly ledger: Ledger
  /** Stands for the whole of the ledger. */
  readonly controlDigest: Uint8Array
  /** The key of this device's writer. */
  readonly writer: Uint8Array
  /** How many nodes that writer has. */
  readonly written: number
  /** What has stopped the history, until it has opened again by itself. Null while it runs. */
  readonly failure: unknown

  /** Brings the ledger up to date, in one step. Tells whether it changed. */
  refresh(): Promise<boolean>
  /** Whether the ledger is, or once was, the one with this digest. */
  hasControlDigest(digest: Uint8Array): boolean
  /** A writer that has no seat yet has to `knock`. */
  append(node: Node, knock?: boolean): Promise<void>
  /** Shows the others that this writer knows of volumes, unless its last node does. */
  showUpgrade(): Promise<void>
  /** Whether this device is one of those that make the order final. */
  readonly isIndexer: boolean
  /** Does an indexer's part for what has come in. */
  confirm(): Promise<void>
  /** How many of this device's nodes a peer has to hold, given that it holds `held` of them. */
  worthDelivering(held: number): Promise<number>

  /** The last nodes, on which no other depends. */
  heads(): Head[]
  /** How many of a writer's nodes are here, along with all that they depend on. */
  lengthTaken(writer: Uint8Array): Promise<number>
  /** Has these nodes fetched from whoever holds them. */
  fetch(heads: Head[]): void
  /** False fetches nothing, and goes on serving what is here. It starts as false. */
  setFetching(fetching: boolean): void
  close(): Promise<void>
}

/** The length of the common start of two chains, which agree on `length` blocks if `agree` says so. */
export async function commonLength(
  most: number,
  agree: (length: number) => Promise<boolean>
): Promise<number> {
  // Reorders are near the end: gallop back from there, then bisect.
  let [low, high] = [most, most + 1]
  for (let step = 1; low > 0 && !(await agree(low)); step *= 2) {
    high = low
    low = Math.max(0, low - step)
  }
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2)
    if (await agree(middle)) low = middle
    else high = middle
  }
  return low
}
