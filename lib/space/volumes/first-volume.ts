// Takes the nodes of volume 0 out of Autobase's cores, each with its proof.
import type { Core, Corestore } from '../../adapters/corestore.js'
import { proveBlock } from '../../adapters/private/autobase-blocks.js'
import { toId } from '../../base/bytes.js'
import type { Constants } from '../../membership/entry.js'
import { writeOfBlock } from './rules/page.js'
import type { Write } from './rules/write.js'

/** How many proofs are read at once. */
const CHUNK = 32

/** The nodes from `start` on that are here, up to the first that is missing or malformed. */
export async function readCore(
  space: Constants,
  core: Core,
  start: number,
  end = Infinity
): Promise<Write[]> {
  const writes: Write[] = []
  const read = async (index: number): Promise<Write | null> => {
    const proof = await proveBlock(core, index)
    return proof && writeOfBlock(space, core.key, proof, true)
  }
  for (let at = start; at < Math.min(end, core.length); at += CHUNK) {
    const count = Math.min(CHUNK, end - at, core.length - at)
    for (const write of await Promise.all(Array.from({ length: count }, (_, i) => read(at + i)))) {
      if (!write) return writes
      writes.push(write)
    }
  }
  return writes
}

/** By writer: the nodes past `lengthOf` of these writers, and of all that they depend on. */
export async function readFirstVolume(
  space: Constants,
  store: Corestore,
  writers: Uint8Array[],
  lengthOf: (id: string) => number
): Promise<Map<string, Write[]>> {
  const keys = new Map(writers.map((key) => [toId(key), key]))
  const nodes = new Map<string, Write[]>()
  for (const [id, key] of keys) {
    const core = store.get({ key, active: false })
    await core.ready()
    const writes = await readCore(space, core, lengthOf(id)).finally(() => core.close())
    for (const { heads } of writes) for (const head of heads) keys.set(head.id, head.key)
    nodes.set(id, writes)
  }
  return nodes
}
