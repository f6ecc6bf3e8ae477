import type { Role } from '../membership/roles.js'
import type { Row, Table } from '../schema/model-types.js'
import type { Source } from './layer.js'
import { TableWriter } from './table-writer.js'
import type { Tables } from './tables.js'

export interface Operation {
  name: string
  /** The app version that wrote it. */
  version: number
  /** By its author's clock. */
  time: number
  data: Uint8Array
}

/** Who wrote an operation, and their role at its place in the log. */
export interface Author {
  /** Their `cero.id`. */
  memberId: string
  /** The device on which they wrote. */
  deviceId: string
  /** The role that they had at that place in the log. */
  role: Role
}

/** The author where there is no other, or no rule to bind one. */
export const SELF: Author = { memberId: '', deviceId: '', role: 'owner' }

export interface Context {
  tx: TableWriter
  author: Author
  id: string
  time: number
  /** Set on its author's device as it is written, where a mistake can still be the caller's error. */
  isCall?: boolean
}

/** An operation, decoded and ready to run. Running may throw, which rejects it. */
export interface Plan {
  /** Keys that it is going to read: fetching those of many operations at once saves trips. */
  reads: string[]
  run(context: Context): Promise<unknown>
  /** What migrations made of it. */
  replacement?: Operation[]
}

/** What operations mean in one scope. */
export interface Rules {
  /** Rows that were made under another signature are rebuilt. */
  readonly signature: string
  readonly version: number
  /** Null for an operation that this build does not know. Throws if it is malformed. */
  plan(op: Operation): Plan | null
  /** What puts back a row of a snapshot, whose table is the `name`. Null if this build has no such table. */
  restore(row: Operation): Plan | null
  /** The app's operations that this one stands for in the log: itself, those of a transaction, or none. */
  partsOf(op: Operation): Operation[]
  /** The key of the one row that it writes. Null if a handler decides that. */
  rowOf(op: Operation): string | null
  /** The data of an operation, for a reader of the log. */
  describe(op: Pick<Operation, 'name' | 'data'>): Row | null
}

export interface Condensed {
  table: Table
  rows: Row[]
}

/** For built-in tables whose rows are a history of their own: gives a snapshot just their outcome. */
export interface Condenser {
  /** The names of the tables that it stands in for. */
  tables: string[]
  condense(tables: Tables): AsyncIterable<Condensed>
}

export interface Written {
  id: string
  result: unknown
}

/** Where the public handles read and write: a space, a Local, or a handler's transaction. */
export interface Data {
  read<T>(task: (tables: Tables) => Promise<T>): Promise<T>
  write(name: string, data: Uint8Array): Promise<Written>
  /** Set where the key of a new row has to be the same on every peer. */
  newKey?(): string
  /** Set if all its writes are one operation already. */
  readonly isAtomic?: boolean
}

export type Outcome =
  | { status: 'applied'; tx: TableWriter; result: unknown }
  | { status: 'failed'; error: unknown }
  | { status: 'unknown' }

/** When a migration splits an operation, the first part keeps its id. */
export const partId = (id: string, part: number): string => (part === 0 ? id : `${id}.${part}`)

/** Plans operations, and fetches in one trip what they will read. A malformed one fails when run. */
export async function prepare(
  rules: Pick<Rules, 'plan'>,
  ops: Operation[],
  source: Source
): Promise<(Plan | null)[]> {
  const missing = new Set<string>()
  const plans = ops.map((op): Plan | null => {
    try {
      const plan = rules.plan(op)
      for (const key of plan?.reads ?? []) if (source.peek(key) === undefined) missing.add(key)
      return plan
    } catch (error) {
      return { reads: [], run: () => Promise.reject(error) }
    }
  })
  if (missing.size > 0) await source.getMany([...missing])
  return plans
}

/** Changes nothing in `source`: the caller merges the changes of an applied operation. */
export async function execute(
  plan: Plan | null,
  source: Source,
  author: Author,
  id: string,
  time: number,
  isCall = false
): Promise<Outcome> {
  if (!plan) return { status: 'unknown' }
  const tx = new TableWriter(source, id)
  try {
    return { status: 'applied', tx, result: await plan.run({ tx, author, id, time, isCall }) }
  } catch (error) {
    return { status: 'failed', error }
  }
}
