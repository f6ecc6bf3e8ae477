import type { AppliedNode, ApplyHost, Views } from '../../adapters/autobase.js'
import type { Core } from '../../adapters/corestore.js'
import { fromId, toId } from '../../base/bytes.js'
import { decode, encode } from '../../base/encoding.js'
import { toEntry, type Constants, type Entry } from '../../membership/entry.js'
import { indexersOf } from '../../membership/indexers.js'
import { Ledger } from '../../membership/ledger.js'
import { decodeNode, type Node } from '../../membership/steps.js'
import { chain, controlBlock, logBlock, NO_DIGEST, type ControlBlock } from './blocks.js'
import { authorOf, logBlockOf, readNode } from './stamp.js'

export function entryOf(block: ControlBlock): Entry {
  const node = decodeNode(block.node)
  if (node?.type !== 'control') throw new Error('Corruption in the control view')
  return toEntry(block.writer, block.length, node)
}

async function blockAt(view: Core, index: number): Promise<Uint8Array> {
  const block = await view.get(index, { wait: false })
  if (!block) throw new Error('Corruption: a view lacks a block')
  return block
}

/** Autobase's `apply`: a pure function of the nodes. It stamps batches and never opens them. */
export class Applier {
  readonly #views: Views
  readonly #ledger: Ledger
  /** The digest of each block of the control view. */
  readonly #digests: Uint8Array[] = []
  #log = { length: 0, digest: NO_DIGEST }

  constructor(space: Constants, views: Views) {
    this.#views = views
    this.#ledger = new Ledger(space)
  }

  async apply(nodes: AppliedNode[], host: ApplyHost): Promise<void> {
    await this.#follow()
    for (const applied of nodes) {
      const node = readNode(applied.value)
      if (node?.type === 'control') await this.#control(applied, node, host)
      else if (node?.type === 'batch') await this.#batch(applied, node)
    }
  }

  /** Between two calls Autobase may have cut the views back, to apply nodes in another order. */
  async #follow(): Promise<void> {
    const { control, log } = this.#views
    this.#ledger.truncate(control.length)
    this.#digests.splice(control.length)
    while (this.#digests.length < control.length) {
      const block = decode(controlBlock, await blockAt(control, this.#digests.length))
      this.#ledger.push(entryOf(block))
      this.#digests.push(block.digest)
    }
    if (this.#log.length === log.length) return
    const last = log.length > 0 ? decode(logBlock, await blockAt(log, log.length - 1)) : null
    this.#log = { length: log.length, digest: last?.digest ?? NO_DIGEST }
  }

  async #control(
    applied: AppliedNode,
    node: Extract<Node, { type: 'control' }>,
    host: ApplyHost
  ): Promise<void> {
    const writer = applied.from.key
    const isNew = !this.#ledger.facts.writers.has(toId(writer))
    const before = indexersOf(this.#ledger)
    if (!this.#ledger.offer(writer, applied.length, node)) return

    const link = chain(this.#digests.at(-1) ?? NO_DIGEST, writer, applied.length)
    await this.#views.control.append(encode(controlBlock, { ...link, node: applied.value }))
    this.#digests.push(link.digest)

    // No writer is ever removed from Autobase: its later nodes would vanish without its author
    // learning of it, and a removal that is undone could not bring them back.
    const after = indexersOf(this.#ledger)
    if (isNew && !before.includes(toId(writer)) && !after.includes(toId(writer))) {
      await host.addWriter(writer, { indexer: false })
    }
    for (const id of after) {
      if (!before.includes(id)) await host.addWriter(fromId(id), { indexer: true })
    }
    for (const id of before) {
      if (!after.includes(id)) await host.addWriter(fromId(id), { indexer: false })
    }
  }

  async #batch(applied: AppliedNode, node: Extract<Node, { type: 'batch' }>): Promise<void> {
    const {
      from: { key },
      length
    } = applied
    const author = authorOf(this.#ledger, toId(key), node)
    if (!author) return
    const block = logBlockOf(this.#log.digest, { key, length }, author, node)
    await this.#views.log.append(encode(logBlock, block))
    this.#log = { length: this.#log.length + 1, digest: block.digest }
  }
}
