import { equals } from '../../base/bytes.js'
import { Reordered, type BatchLog } from '../log/history.js'
import { advance, digestAt, unchangedLength, type AppliedLog } from './applied-log.js'
import { KEY, type Position } from './layout.js'
import { Replay, type ReplayContext } from './replay.js'

interface Step {
  /** Whether to apply new batches even if nothing has to be undone. */
  goesOn: boolean
  /** The first batch whose key has come since it was applied. */
  redo: number
  /** The log's count when the target of a replay that is under way was set. Null if there is none. */
  reorders: number | null
  hasNewSnapshot(): boolean
}

/**
 * Works out one commit: undoes what no longer holds, and applies what follows. `position` is null if
 * that reaches past the undo records, and the rows have to start over.
 */
export async function stageReplay(
  context: ReplayContext,
  applied: AppliedLog,
  log: BatchLog,
  { goesOn, redo, reorders, hasNewSnapshot }: Step
): Promise<{ replay: Replay; position: Position | null }> {
  const { marks } = context
  const old = applied.position
  const replay = new Replay(context)
  // The effects in the outbox are then those of another order.
  if (reorders !== null) replay.foreseen = false
  let blocks = goesOn ? await log.batches(old.length, 1) : []
  const continues = !goesOn || (blocks.length > 0 && equals(blocks[0].previous, old.digest))
  const unchanged = continues ? old.length : await unchangedLength(applied, log)

  let from = Math.min(unchanged, redo, old.redo ?? Infinity)
  // Whether a cancellation counts depends on its target, which may have been waiting for a key.
  const sound = Math.min(unchanged, redo)
  const dropped = sound < old.length ? [...marks].filter(([, { at }]) => at >= sound) : []
  for (const [id, mark] of dropped) {
    from = Math.min(from, mark.from)
    replay.layer.set(KEY.cancelled(id), null, null)
    marks.delete(id)
  }
  if (hasNewSnapshot()) {
    for (const [id, mark] of dropped) marks.set(id, mark)
    throw new Reordered()
  }
  if (from < old.undoable) return { replay, position: null }

  const position = { ...old, length: from, digest: await digestAt(applied, from) }
  if (from < old.length) {
    await replay.undo(from, old.length)
    position.target = log.length
    blocks = []
  }
  try {
    if (goesOn || from < old.length) await advance(log, replay, position, blocks)
  } catch (error) {
    for (const [id, mark] of dropped) marks.set(id, mark)
    throw error
  }
  if (from < old.length || old.length < old.target) {
    // What was undone may now be further on, and must not go missing in between.
    await log.steady()
    if (reorders !== log.reorders) position.target = log.length
  }
  position.target = Math.min(position.target, log.length)
  position.redo = replay.redo
  return { replay, position }
}
