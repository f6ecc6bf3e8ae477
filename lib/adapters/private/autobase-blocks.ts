// Reads a block of an Autobase writer apart from its core, and checks it as Hypercore would.
import { EncryptionView } from 'autobase/lib/encryption.js'
import messages from 'autobase/lib/messages.js'
import { MerkleTree } from 'hypercore/lib/merkle-tree.js'
import wireMessages from 'hypercore/lib/messages.js'
import Verifier from 'hypercore/lib/verifier.js'
import { copy, equals, toHex } from '../../base/bytes.js'
import { decode, encode } from '../../base/encoding.js'
import type { Core } from '../corestore.js'
import { isSound } from './autobase-patches.js'
import { readUnshortened } from './hypercore-shortening.js'

export interface AutobaseNode {
  length: number
  heads: { key: Uint8Array; length: number }[]
  value: Uint8Array | null
  optimistic: boolean
}

interface BlockProof {
  block: { index: number; value: Uint8Array; nodes: unknown[] }
  seek: unknown
  upgrade: { length: number; additionalNodes: unknown[] }
  manifest: { prologue: unknown }
}

interface Provable {
  manifest: object
  proof(wanted: object): Promise<object>
  applyProof(proof: object): Promise<boolean>
}

/** The bytes in front of an encrypted block. */
const PADDING = 8
/** More bytes than the nodes and the signature of any proof take. */
const MAX_PATH = 16 * 1024

/** Block `index`, with all that ties it to the core's key. Null if the core lacks it. */
export function proveBlock(core: Core, index: number): Promise<Uint8Array | null> {
  const raw = core as Core & Provable
  return readUnshortened(core, async () => {
    if (index >= core.length || (await core.count(index, index + 1)) === 0) return null
    const proof = await raw.proof({
      block: { index, nodes: 0 },
      upgrade: { start: 0, length: core.length }
    })
    return encode(wireMessages.wire.data, { ...proof, request: 0, manifest: raw.manifest })
  })
}

/** Stores the block in a proof of `proveBlock`. False if the proof does not hold. */
export async function storeBlockProof(core: Core, bytes: Uint8Array): Promise<boolean> {
  try {
    const proof = decode<BlockProof>(wireMessages.wire.data, bytes)
    if (proof.seek || proof.upgrade.additionalNodes.length > 0) return false
    // The signature of that length has been checked already.
    const isKnown = core.length === proof.upgrade.length
    return await (core as Core & Provable).applyProof(isKnown ? { ...proof, upgrade: null } : proof)
  } catch {
    // Hypercore fetches the block as usual, and a disk that fails then fails the log.
    return false
  }
}

/** The node in a proof. Null if the proof does not hold, or Autobase would stop reading at it. */
export async function openBlockProof(
  base: { key: Uint8Array; outerKey: Uint8Array },
  key: Uint8Array,
  bytes: Uint8Array,
  trusted: boolean
): Promise<AutobaseNode | null> {
  try {
    const proof = decode<BlockProof>(wireMessages.wire.data, bytes)
    if (!trusted && (isPadded(bytes, proof) || !holds(key, proof))) return null
    const { index, value } = proof.block
    const block = copy(value)
    const view = new EncryptionView({ encryptionKey: base.outerKey, bootstrap: base.key })
    const encryption = view.getWriterEncryption()
    // We never change the outer key. Autobase would wait for ever for any other that a block names.
    const get = encryption.get.bind(encryption)
    encryption.get = (id: number, context: unknown) => (id === 0 ? get(id, context) : null)
    await encryption.decrypt(index, block, { key, manifest: proof.manifest })
    const { node, optimistic } = decode<{
      node: AutobaseNode & { batch: number }
      optimistic: boolean
    }>(messages.OplogMessage, block.subarray(PADDING))
    const whole = { ...node, length: index + 1, optimistic }
    return isSound(whole, toHex(key)) ? whole : null
  } catch {
    // Each step throws on bytes that are not what they should be.
    return null
  }
}

/** Whoever passes a proof on could else make it too large for the next one to pass on. */
function isPadded(bytes: Uint8Array, { block, manifest }: BlockProof): boolean {
  return bytes.length > block.value.length + Verifier.encodeManifest(manifest).length + MAX_PATH
}

function holds(key: Uint8Array, proof: BlockProof): boolean {
  const { manifest, block, upgrade } = proof
  if (
    !equals(Verifier.manifestHash(manifest), key) ||
    proof.seek ||
    upgrade.additionalNodes.length > 0
  )
    return false
  const empty = { fork: 0, roots: [], length: 0, byteLength: 0, prologue: manifest.prologue }
  const tree = MerkleTree.verifyFullyRemote(empty, proof)
  // The signature covers the roots, so the block counts only if its own nodes lead to one.
  if (!tree.roots.includes(tree.nodes[2 * block.nodes.length])) return false
  return new Verifier(key, manifest).verify(tree, tree.signature)
}

/** The root that a core with just these blocks has. */
export function treeHashOf(blocks: readonly Uint8Array[]): Uint8Array {
  const tree = MerkleTree.verifyFullyRemote({ roots: [] }, { fork: 0 })
  for (const block of blocks) tree.append(block)
  return tree.hash()
}
