import { equals, toId } from '../../../base/bytes.js'
import { NO_DIGEST, type LogBlock } from '../../log/blocks.js'
import type { Control, Stamper } from './stamper.js'
import type { Write } from './write.js'

/**
 * Puts the nodes of volume 0 into one order in which Autobase's two views come out as they are:
 * `controls` and `batches` are those views. What they do not name goes in where it is needed.
 */
export function orderLike(
  views: { controls: readonly Pick<Control, 'writer' | 'length'>[]; batches: readonly LogBlock[] },
  nodes: ReadonlyMap<string, readonly Write[]>,
  stamper: Stamper
): Write[] {
  const order: Write[] = []
  const lengths = new Map<string, number>()
  const find = ({ writer, length }: Pick<Control, 'writer' | 'length'>): Write | undefined =>
    nodes.get(toId(writer))?.[length - 1]
  const named = new Set([...views.controls, ...views.batches].map(find))
  const isPlaced = ({ id, length }: Pick<Write, 'id' | 'length'>): boolean =>
    length <= (lengths.get(id) ?? 0)

  /** Places what `last` depends on. False if that is missing, or has a place of its own further on. */
  const placeParents = (last: Write): boolean => {
    const path = new Set([last])
    for (const stack = [last]; ;) {
      const write = stack[stack.length - 1]
      const needed = [{ id: write.id, length: write.length - 1 }, ...write.heads].find(
        (ref) => !isPlaced(ref)
      )
      if (!needed && write === last) return true
      if (!needed) {
        place(write)
        stack.pop()
        continue
      }
      const parent = nodes.get(needed.id)?.[needed.length - 1]
      if (!parent || named.has(parent) || path.has(parent)) return false
      path.add(parent)
      stack.push(parent)
    }
  }
  const place = (write: Write): void => {
    lengths.set(write.id, write.length)
    order.push(write)
    stamper.stamp(write)
  }
  const keepsStamp = (write: Write, block: LogBlock): boolean => {
    const { digest } = stamper
    const stamped = stamper.stamp(write)
    stamper.digest = digest
    return stamped !== null && equals(stamped.digest, block.digest)
  }

  stamper.resume([], NO_DIGEST)
  for (let [control, batch] = [0, 0]; ;) {
    const [block, entry] = [views.batches[batch], views.controls[control]]
    const [nextBatch, nextControl] = [block && find(block), entry && find(entry)]
    if (nextBatch && placeParents(nextBatch) && keepsStamp(nextBatch, block)) {
      place(nextBatch)
      batch++
    } else if (nextControl && placeParents(nextControl)) {
      place(nextControl)
      control++
    } else break
  }
  // The last acknowledgements show that the earlier indexers knew of their successors.
  for (const own of nodes.values()) {
    for (const write of own.slice(lengths.get(own[0]?.id) ?? 0)) {
      if (named.has(write) || !placeParents(write)) break
      place(write)
    }
  }
  return order
}
