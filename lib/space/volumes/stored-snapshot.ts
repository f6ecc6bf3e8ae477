import { toId } from '../../base/bytes.js'
import type { Snapshot } from '../log/history.js'
import type { Archives } from './archives.js'
import type { ChainStart } from './closed-volumes.js'

/** The snapshot that a chain starts with, as the projection reads it. */
export function storedSnapshot(
  { id, closing, end }: ChainStart,
  archives: Archives
): Snapshot | null {
  const { archive, snapshot } = closing.terms
  if (!snapshot) return null
  const { version, epoch, skeleton, failures } = snapshot
  async function* blocks(start: number, stop?: number): AsyncGenerator<Uint8Array> {
    // Its author is trusted for the rows, so a block that is garbage holds none.
    for await (const block of archives.blocks(archive, start, stop)) if (block) yield block
  }
  return {
    id,
    batches: end.batches,
    digest: end.digest,
    version,
    epoch: toId(epoch),
    holds: (writer, length) => end.frontier.holds({ id: toId(writer), length }),
    failures: () => blocks(skeleton, skeleton + failures),
    pages: () => blocks(skeleton + failures)
  }
}
