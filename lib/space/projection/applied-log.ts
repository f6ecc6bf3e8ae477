// The log as far as the rows reflect it: how much of that still holds, and going on from there.
import { equals } from '../../base/bytes.js'
import { tryDecode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { read, type Source } from '../../store/layer.js'
import { chain, type LogBlock } from '../log/blocks.js'
import { commonLength, Reordered, type BatchLog } from '../log/history.js'
import { journal, KEY, type Position, type Start } from './layout.js'
import { loggedBefore, type Preview } from './previews.js'
import type { Replay } from './replay.js'

export interface AppliedLog {
  disk: Source
  start: Start
  position: Position
}

/** A commit holds at most this much of the log, so that a long catch-up lets other work through. */
export const CHUNK = { entries: 1024, changes: 4000, bytes: 1024 * 1024 }
/** Undo records are kept a little past confirmation, for cancellations and keys that come late. */
export const UNDO_MARGIN = 64

export async function digestAt(
  { disk, start, position }: AppliedLog,
  length: number
): Promise<Uint8Array> {
  if (length === position.length) return position.digest
  if (length === start.length) return start.digest
  const record = await read(disk, KEY.journal(length - 1))
  const entry = record && tryDecode(journal, record)
  if (!entry) throw CeroError.CORRUPT('The journal is damaged')
  return entry.digest
}

/** How much of what was applied is still in the log as it was. */
export async function unchangedLength(applied: AppliedLog, log: BatchLog): Promise<number> {
  const { length: start } = applied.start
  const agree = async (count: number): Promise<boolean> => {
    const [block] = await log.batches(start + count - 1, 1)
    return !!block && equals(block.digest, await digestAt(applied, start + count))
  }
  const most = Math.min(applied.position.length, log.length) - start
  return start + (await commonLength(Math.max(0, most), agree))
}

/** Applies as much as one commit should hold, and moves `position`. `blocks` are the next, if read already. */
export async function advance(
  log: BatchLog,
  replay: Replay,
  position: Position,
  blocks: LogBlock[]
): Promise<void> {
  const start = position.length
  const undone = replay.layer.changes.size
  let bytes = 0
  while (position.length < log.length) {
    // Reads ahead about as many as still fit, going by the size of those so far.
    const done = position.length - start
    const fit = done && Math.floor(((CHUNK.bytes - bytes) * done) / (bytes + 1))
    const ahead = Math.max(1, Math.min(fit, 4 * done, 64))
    if (blocks.length === 0) blocks = await log.batches(position.length, ahead)
    for (const block of blocks.splice(0)) {
      if (!equals(block.previous, position.digest)) throw new Reordered()
      const index = position.length
      const undoable = index >= log.confirmed - UNDO_MARGIN
      if (!(await replay.apply(block, index, undoable, index < position.inherited))) return
      if (!undoable) position.undoable = index + 1
      position.length++
      position.digest = block.digest
      bytes += block.sealed.length
      const full = replay.layer.changes.size - undone >= CHUNK.changes || bytes >= CHUNK.bytes
      if (full || position.length - start >= CHUNK.entries) return
    }
  }
}

/** Whether a preview is the next of its origin, and the rows hold all that its author had seen. */
export async function isNext(
  applied: AppliedLog,
  shown: Preview[],
  preview: Preview
): Promise<boolean> {
  const logged = await loggedBefore(applied.disk, preview)
  const last = shown.findLast(({ tag }) => tag === preview.tag)
  if (logged === null || preview.seq !== (last ? last.seq + last.ops.length : logged + 1))
    return false
  const { length, digest } = preview.basis
  if (length > applied.position.length) return shown.some((one) => equals(digestAfter(one), digest))
  return length >= applied.start.length && equals(await digestAt(applied, length), digest)
}

/** In volume 0, if its node comes right after its basis. A later volume's digests need the node itself. */
function digestAfter({ basis, writer, length, author }: Preview): Uint8Array {
  return chain(basis.digest, writer, length, author.role).digest
}
