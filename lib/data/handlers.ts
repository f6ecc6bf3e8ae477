import { CeroError, messageOf } from '../base/errors.js'
import { Queue } from '../base/queue.js'
import { Deadline, race } from '../base/wait.js'
import type { ScopeTypes, Untyped } from '../schema/spec.js'
import type { Model, Row } from '../schema/types.js'
import type { Author, Context, Data } from '../store/operation.js'
import { Records } from './records.js'
import type { RuleSet } from './rule.js'
import { fixed } from './scope.js'

export interface HandlerContext<T extends ScopeTypes = Untyped> {
  /** The app's collections as they are at this place in the log. No `write` rule binds it. */
  db: Records<T>
  author: Author
  id: string
  /** By the author's clock. */
  time: number
}

/** Runs on every peer, and again after a reorder. Throwing rejects the operation and undoes its writes. */
export type Handler<Input = Row, T extends ScopeTypes = Untyped> = (
  data: Input,
  context: HandlerContext<T>
) => unknown

export type Handlers<T extends ScopeTypes = Untyped> = {
  [Name in keyof T['actions']]?: Handler<T['actions'][Name], T>
}

export interface Migrated {
  name: string
  data: unknown
}

/** False drops the operation, and nothing keeps it as it is. */
export type Migration = (
  data: Row,
  old: { version: number }
) => false | undefined | Migrated | Migrated[]

/** The whole space waits for a handler, so one that hangs counts as one that threw. */
const TIMEOUT = 10_000

/** What the app's code threw, as the caller gets it. */
export function aborted(error: unknown): CeroError {
  return CeroError.isCeroError(error) ? error : CeroError.ABORT(messageOf(error), {}, error)
}

export async function runHandler(
  handler: Handler,
  data: Row,
  context: Context,
  model: Model,
  trusted: RuleSet
): Promise<void> {
  const { tx, author, id, time } = context
  // One call at a time, so that `Promise.all` in a handler gives the same rows on every peer.
  const turns = new Queue()
  let over = false
  const turn = <T>(task: () => Promise<T>): Promise<T> =>
    over
      ? Promise.reject(CeroError.CLOSED('The handler has ended: await every call to db'))
      : turns.run(task)
  const source: Data = {
    read: (task) => turn(() => task(tx)),
    write: (name, bytes) =>
      turn(async () => ({ id, result: await trusted[name].plan(bytes).run(context) }))
  }
  const db = new Records(fixed(source), model.table, [...model.tables.values()])
  const work = async (): Promise<unknown> => handler(data, { db, author: { ...author }, id, time })
  try {
    await new Deadline('The handler', { timeout: TIMEOUT }).run((signal) => race(work(), signal))
  } catch (error) {
    throw aborted(error)
  } finally {
    await turns.idle()
    over = true
  }
}
