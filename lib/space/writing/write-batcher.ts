import { Batcher } from '../../async/queue.js'
import { toCeroError } from '../../base/errors.js'
import { LIMITS } from '../../base/limits.js'
import type { Role } from '../../membership/roles.js'
import type { Operation, Written } from '../../store/operation.js'
import { sizeOf } from '../projection/outbox.js'
import type { Projection } from '../projection/projection.js'

type Result = PromiseSettledResult<Written>

interface WriteBatcherHost {
  projection(): Projection
  /** Throws if this device may not write. */
  role(): Role
  /** Resolves when the outbox has room. Throws if nothing is draining it. */
  vacancy(): Promise<void>
}

/** Few enough that working them out does not hold up the event loop. */
const COMMIT_OPS = 1000
/** The most that one commit adds to the outbox, and so takes it past its limit. */
const COMMIT_BYTES = 2 * LIMITS.operation

const metDamage = (result: Result): boolean =>
  result.status === 'rejected' && result.reason?.code === 'CORRUPT'

/** Gathers the app's writes into commits, and holds them back while the outbox is full. */
export class WriteBatcher extends Batcher<Operation, Written> {
  constructor(host: WriteBatcherHost) {
    super(COMMIT_OPS, async (ops) => {
      const results: Result[] = []
      while (results.length < ops.length) {
        const some = fitting(ops, results.length)
        const failed = (reason: unknown): Result[] =>
          some.map(() => ({ status: 'rejected', reason }))
        results.push(...(await commit(host, some).catch(failed)))
      }
      for (const result of results) {
        if (result.status === 'rejected') result.reason = toCeroError(result.reason)
      }
      return results
    })
  }
}

function fitting(ops: Operation[], start: number): Operation[] {
  let end = start + 1
  for (let size = sizeOf(ops[start]); end < ops.length; end++) {
    size += sizeOf(ops[end])
    if (size > COMMIT_BYTES) break
  }
  return ops.slice(start, end)
}

async function commit(host: WriteBatcherHost, ops: Operation[]): Promise<Result[]> {
  const projection = host.projection()
  if (projection.outbox.isFull) await host.vacancy()
  const results = await projection.write(ops, host.role)
  if (!results.some(metDamage)) return results
  await projection.rebuild()
  // Once one of them has gone through, another try would put the others out of order.
  return results.every(metDamage) ? projection.write(ops, host.role) : results
}
