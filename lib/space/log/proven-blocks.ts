// Hypercore takes three round trips to fetch the first blocks of a core. A join saves those by sending
// the few blocks that it needs unasked, each with the proof that a peer would have given.
import type { Corestore } from '../../adapters/corestore.js'
import { proveBlock, storeBlockProof } from '../../adapters/private/autobase-blocks.js'
import * as e from '../../base/encoding.js'
import type { Head } from './history.js'

export const provenBlocks = e.list(e.struct({ key: e.key, proofs: e.list(e.bytes) }))

export type ProvenBlocks = e.Of<typeof provenBlocks>

/** With more, the round trips are the lesser cost. */
const MOST = { blocks: 64, bytes: 128 * 1024 }

/** All the blocks of these writers. None if they are too many, or one is missing. */
export async function proveBlocks(store: Corestore, writers: Uint8Array[]): Promise<ProvenBlocks> {
  if (writers.length > MOST.blocks) return []
  const cores = writers.map((key) => store.get({ key }))
  try {
    await Promise.all(cores.map((core) => core.ready()))
    const sum = (of: 'length' | 'byteLength'): number =>
      cores.reduce((total, core) => total + core[of], 0)
    if (sum('length') > MOST.blocks || sum('byteLength') > MOST.bytes) return []
    const all = await Promise.all(
      cores.map((core) =>
        Promise.all(Array.from({ length: core.length }, (_, index) => proveBlock(core, index)))
      )
    )
    if (all.flat().includes(null)) return []
    return all.map((proofs, i) => ({ key: writers[i], proofs: proofs.filter((one) => !!one) }))
  } finally {
    await Promise.all(cores.map((core) => core.close()))
  }
}

/** Stores those whose proofs hold. Gives how far each writer is here then. */
export async function storeBlocks(store: Corestore, blocks: ProvenBlocks): Promise<Head[]> {
  const count = blocks.reduce((total, { proofs }) => total + Math.max(1, proofs.length), 0)
  if (count > MOST.blocks) return []
  const storeOne = async ({ key, proofs }: ProvenBlocks[number]): Promise<Head> => {
    const core = store.get({ key })
    try {
      await core.ready()
      // The first that is new brings the length, and the others can then share one commit.
      const [first, ...others] = proofs.slice(core.contiguousLength)
      if (first && (await storeBlockProof(core, first)))
        await Promise.all(others.map((proof) => storeBlockProof(core, proof)))
      return { key, length: core.contiguousLength }
    } finally {
      await core.close()
    }
  }
  return (await Promise.all(blocks.map(storeOne))).filter(({ length }) => length > 0)
}
