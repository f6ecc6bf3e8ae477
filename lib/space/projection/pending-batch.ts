import type { Change, Layer } from '../../store/layer.js'
import { execute, prepare, type Author, type Rules } from '../../store/operation.js'
import { idOf, type Batch } from '../log/blocks.js'

export type Changes = ReadonlyMap<string, Change>

/** Operations that the rows show, and that the log has yet to confirm. */
export interface PendingBatch extends Batch {
  tag: string
  /** What each operation did to the overlay, or null if it does not apply at present. */
  effects: (Changes | null)[]
}

/** Runs the batch on `layer`, and gives its effects there. With no author, none of it applies. */
export async function runPending(
  rules: Rules,
  layer: Layer,
  { tag, seq, ops }: PendingBatch,
  author: Author | null
): Promise<PendingBatch['effects']> {
  if (!author) return ops.map(() => null)
  const plans = await prepare(rules, ops, layer)
  const effects: PendingBatch['effects'] = []
  for (const [i, op] of ops.entries()) {
    const outcome = await execute(plans[i], layer, author, idOf(tag, seq + i), op.time)
    const changes = outcome.status === 'applied' ? outcome.tx.source.changes : null
    if (changes) layer.merge(changes)
    effects.push(changes)
  }
  return effects
}
