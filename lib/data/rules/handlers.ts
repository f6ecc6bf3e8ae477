import { Queue } from '../../async/queue.js'
import { CeroError, messageOf } from '../../base/errors.js'
import type { Model, Row } from '../../schema/model-types.js'
import type { ScopeTypes, Untyped } from '../../schema/spec.js'
import type { Author, Context, Data } from '../../store/operation.js'
import { Records } from '../handles/records.js'
import { keysOfOperation } from '../handles/row-keys.js'
import { fixed } from '../scope.js'
import type { RuleSet } from './rule.js'

/** All that a handler may depend on, beside its data. */
export interface HandlerContext<T extends ScopeTypes = Untyped> {
  /** The app's collections as they are at this place in the log. No `write` rule binds it. */
  db: Records<T>
  /** Who wrote the operation. No `write` rule binds `db`, so check this. */
  author: Author
  /** The id of the operation, which is the same on every peer. */
  id: string
  /** By the author's clock. */
  time: number
}

/** Runs on every peer, and again after a reorder. Throwing rejects the operation and undoes its writes. */
export type Handler<Input = Row, T extends ScopeTypes = Untyped> = (
  data: Input,
  context: HandlerContext<T>
) => unknown

/** By operation: the function that gives it its meaning, on every peer alike. */
export type Handlers<T extends ScopeTypes = Untyped> = {
  [Name in keyof T['actions']]?: Handler<T['actions'][Name], T>
}

type HandlerIn<T extends ScopeTypes, Name> = Name extends keyof T['actions']
  ? Handler<T['actions'][Name], T>
  : unknown

/** One mapped type: in an intersection of two, each would type the other's parameters as well. */
export type BothHandlers<A extends ScopeTypes, B extends ScopeTypes> = {
  [Name in keyof A['actions'] | keyof B['actions']]?: HandlerIn<A, Name> & HandlerIn<B, Name>
}

/** An operation that takes the place of an older one. */
export interface Migrated {
  /** Its short or full name. */
  name: string
  /** Its data, by today's spec. */
  data: unknown
}

/** False drops the operation, and nothing keeps it as it is. */
export type Migration = (
  data: Row,
  old: { version: number }
) => false | undefined | Migrated | Migrated[]

/** The whole space waits for a handler, so one that hangs counts as one that threw. */
const SECONDS = 10

/** Counts ticks, not the clock: a device that slept would else refuse what its peers accepted. */
function inTime(work: Promise<unknown>): Promise<unknown> {
  let timer: ReturnType<typeof setTimeout>
  return new Promise((resolve, reject) => {
    const tick = (left: number): void => {
      if (left > 0) timer = setTimeout(() => tick(left - 1), 1000)
      else reject(CeroError.TIMEOUT(`The handler timed out after ${SECONDS} s`))
    }
    tick(SECONDS)
    work.then(resolve, reject)
  }).finally(() => clearTimeout(timer))
}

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
    isAtomic: true,
    newKey: keysOfOperation(id, time),
    read: (task) => turn(() => task(tx)),
    write: (name, bytes) =>
      turn(async () => ({ id, result: await trusted[name].plan(bytes).run(context) }))
  }
  const db = new Records(fixed(source), model.table, [...model.tables.values()])
  const work = async (): Promise<unknown> => handler(data, { db, author: { ...author }, id, time })
  try {
    await inTime(work())
  } catch (error) {
    // It may still be running, and keep the queue from ever being idle.
    over = true
    throw aborted(error)
  } finally {
    await turns.idle()
    over = true
  }
}
