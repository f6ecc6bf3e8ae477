// lib/data/rules says what each operation does to the rows. Every peer runs the same rules.
import { checkCount, checkFunction, invalid } from '../../base/args.js'
import { decode, tryDecode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { isPlainObject } from '../../base/json.js'
import { checkLimit } from '../../base/limits.js'
import type { Action, Model } from '../../schema/model-types.js'
import { isBuiltIn, shortName } from '../../schema/spec-data.js'
import type { ScopeTypes, Untyped } from '../../schema/spec.js'
import { partId, type Operation, type Plan, type Rules } from '../../store/operation.js'
import { lookUp, operationName } from './catalog.js'
import {
  aborted,
  runHandler,
  type Handler,
  type Handlers,
  type Migrated,
  type Migration
} from './handlers.js'
import { IMPORT_ROW, importedRow, planImport } from './import-rule.js'
import { encodeMove } from './moves.js'
import { needRole, type Rule, type RuleSet } from './rule.js'
import { tableRules } from './table-rules.js'
import { planRead, planTransaction, TRANSACTION, transaction } from './transactions.js'

/** Raise this when a built-in rule makes other rows of the same operations. They are then rebuilt. */
const ROWS = 5

/** What the app's operations mean. Peers that differ in this make different rows. */
export interface AppOptions<T extends ScopeTypes = Untyped> {
  /** By operation. Each runs on every peer, and a throw undoes its writes. */
  handlers?: Handlers<T>
  /** 0 by default. Changing it rebuilds the rows from the log. */
  version?: number
  /** By operation. They apply to whatever a lower version wrote. */
  migrations?: Record<string, Migration>
}

/** The options as the engine sees them, whatever types the app's spec gave them. */
export type AnyAppOptions = Omit<AppOptions, 'handlers'> & { handlers?: object }

/** Names that are in none of `models` are mistakes. With no models, only the shapes are checked. */
export function checkApp(options: AnyAppOptions, models?: Model[]): void {
  if (options.version !== undefined) checkCount(options.version, 'version')
  for (const field of ['handlers', 'migrations'] as const) {
    const functions = options[field] ?? {}
    if (!isPlainObject(functions)) throw invalid(field, 'an object of functions')
    for (const [name, value] of Object.entries(functions)) {
      checkFunction(value, `${field}[${JSON.stringify(name)}]`)
      const known = (model: Model): unknown =>
        field === 'handlers' ? lookUp(() => model.action(name)) : operationName(model, name)
      if (!models || models.some(known)) continue
      const message = `${field} names ${JSON.stringify(name)}, and the spec has no such operation`
      throw CeroError.INVALID_ARGUMENT(message, { field, name })
    }
  }
  for (const model of models ?? []) checkHandled(model, options)
}

/** A peer that lacks a handler would make other rows of the same log, and nothing would show it. */
export function checkHandled(model: Model, options: AnyAppOptions): void {
  const handlers = byFullName<Handler>(model, options.handlers)
  for (const { name, needsHandler } of model.actions.values()) {
    if (!needsHandler || handlers.get(name)) continue
    const message = `The operation ${name} needs a handler: pass handlers[${JSON.stringify(shortName(name))}]`
    throw CeroError.INVALID_ARGUMENT(message, { field: 'handlers', name })
  }
}

function byFullName<T>(model: Model, functions: object = {}): Map<string | null, T> {
  return new Map(
    Object.entries(functions).map(([name, value]) => [operationName(model, name), value])
  )
}

/** What every operation of one scope means: the library's own, and the app's. */
export class ScopeRules implements Rules {
  readonly signature: string
  readonly version: number
  readonly #model: Model
  readonly #rules: Map<string, Rule>
  readonly #trusted: RuleSet
  readonly #migrations: Map<string | null, Migration>
  /** By table: the operations whose data is a row of it. */
  readonly #puts = new Map<string, string[]>()

  constructor(builtIn: RuleSet, model: Model, options: AnyAppOptions) {
    checkHandled(model, options)
    const handlers = byFullName<Handler>(model, options.handlers)
    const tables = [...model.tables.values()]
    const direct: RuleSet = Object.assign({}, ...tables.map((table) => tableRules(table, false)))
    const trusted: RuleSet = Object.assign({}, ...tables.map((table) => tableRules(table, true)))
    this.#model = model
    this.#trusted = trusted
    for (const { name } of tables) this.#puts.set(name, [`${name}:put`])
    this.#migrations = byFullName(model, options.migrations)
    this.#rules = new Map(Object.entries({ ...direct, ...builtIn }))
    for (const action of model.actions.values()) {
      const handler = handlers.get(action.name)
      const put = action.table && direct[`${action.table.name}:put`]
      if (action.table && !handler) this.#puts.get(action.table.name)?.push(action.name)
      this.#rules.set(action.name, (!handler && put) || actionRule(action, handler, model, trusted))
    }
    this.version = options.version ?? 0
    // A release that learns an operation rebuilds the rows, and so applies those that it had skipped.
    this.signature = `${ROWS} ${Object.keys(builtIn).toSorted()} ${model.signature}`
  }

  plan(op: Operation): Plan | null {
    if (op.name === TRANSACTION) return this.#planTransaction(op)
    if (op.name === IMPORT_ROW) return this.#planImport(op)
    const rule = this.#rules.get(op.name)
    if (!rule) return null
    checkLimit('operation', op.data.length, op.name)
    const migration = op.version < this.version && this.#migrations.get(op.name)
    const replacement = migration && this.#migrate(op, rule, migration)
    if (!replacement) return rule.plan(op.data)
    return planAll(replacement, (name) => this.#rule(name))
  }

  restore(row: Operation): Plan | null {
    const names = this.#puts.get(row.name)
    if (!names) return null
    const put = this.#trusted[names[0]]
    const migration =
      row.version < this.version && names.map((name) => this.#migrations.get(name)).find(Boolean)
    const replacement = migration && this.#migrate(row, put, migration)
    if (!replacement) return put.plan(row.data)
    return planAll(replacement, (name) => this.#trusted[name] ?? this.#rule(name))
  }

  partsOf(op: Operation): Operation[] {
    const imported = op.name === IMPORT_ROW && tryDecode(importedRow, op.data)
    if (imported) return [{ ...op, name: `${imported.table}:put`, data: imported.row }]
    if (op.name !== TRANSACTION) return isBuiltIn(op.name) ? [] : [op]
    return (tryDecode(transaction, op.data)?.writes ?? []).map((write) => ({ ...op, ...write }))
  }

  rowOf({ name, data }: Operation): string | null {
    return this.#trusted[name]?.rowOf?.(data) ?? null
  }

  describe({ name, data }: Pick<Operation, 'name' | 'data'>): ReturnType<Rules['describe']> {
    try {
      if (name !== TRANSACTION) return this.#rule(name).decode(data)
      const { writes } = decode(transaction, data)
      return {
        writes: writes.map((write) => ({
          name: write.name,
          data: this.#rule(write.name).decode(write.data)
        }))
      }
    } catch {
      // An operation that this app cannot read is listed without its data.
      return null
    }
  }

  /** Null if it names a collection that this build lacks. */
  #planTransaction(op: Operation): Plan | null {
    checkLimit('operation', op.data.length, op.name)
    const { reads, writes, seen } = decode(transaction, op.data)
    if (writes.length === 0 || writes.some(({ name }) => isBuiltIn(name) || !name.includes(':')))
      throw CeroError.INVALID_ARGUMENT(
        'A transaction holds writes to collections, and nothing else'
      )
    const checks = reads.map((row) => {
      const table = this.#model.tables.get(row.table)
      return table ? planRead(table, row, op.version === this.version ? null : seen) : null
    })
    const parts = writes.map((write) => ({ ...op, ...write }))
    const plans = parts.map((part) => this.plan(part))
    if (!checks.every((one) => one !== null) || !plans.every((one) => one !== null)) return null
    if (!plans.some(({ replacement }) => replacement)) return planTransaction(checks, plans)
    // Planned as one list, so that each part gets the id that the log gives it.
    const replacement = plans.flatMap((one, i) => one.replacement ?? parts[i])
    return {
      ...planTransaction(checks, [planAll(replacement, (name) => this.#rule(name))]),
      replacement
    }
  }

  #planImport(op: Operation): Plan | null {
    const { table, row } = decode(importedRow, op.data)
    const put = this.restore({ ...op, name: table, data: row })
    return put && planImport(put)
  }

  #rule(name: string): Rule {
    const rule = this.#rules.get(name)
    if (!rule) throw CeroError.NOT_FOUND('The spec has no such operation')
    return rule
  }

  #migrate(op: Operation, rule: Rule, migration: Migration): Operation[] | null {
    const data = rule.decode(op.data)
    try {
      const result = migration(data, { version: op.version })
      if (result === undefined) return null
      return [result || []].flat().map((part) => ({ ...op, ...this.#encode(part) }))
    } catch (error) {
      throw aborted(error)
    }
  }

  #encode(part: Migrated): Pick<Operation, 'name' | 'data'> {
    const name = typeof part.name === 'string' && operationName(this.#model, part.name)
    if (!name)
      throw invalid('The result of a migration', 'false, or { name, data } of a known operation')
    const [collection, verb] = name.split(':')
    if (verb === 'move') {
      const { key, to } = Object(part.data)
      return { name, data: encodeMove(this.#model.table(collection), key, to) }
    }
    const { codec } = verb ? this.#model.table(collection) : this.#model.action(name)
    return {
      name,
      data: verb && verb !== 'put' ? codec.encodePatch(part.data) : codec.encode(part.data)
    }
  }
}

function planAll(replacement: Operation[], ruleOf: (name: string) => Rule): Plan {
  const plans = replacement.map(({ name, data }) => ruleOf(name).plan(data))
  return {
    replacement,
    reads: plans.flatMap((plan) => plan.reads),
    async run(context) {
      for (const [i, plan] of plans.entries())
        await plan.run({ ...context, id: partId(context.id, i) })
    }
  }
}

/** With no handler and no one collection of its type, an operation is only an entry in the log. */
function actionRule(
  action: Action,
  handler: Handler | undefined,
  model: Model,
  trusted: RuleSet
): Rule {
  return {
    decode: action.codec.decode,
    plan(bytes) {
      const data = action.codec.decode(bytes)
      return {
        reads: [],
        async run(context) {
          needRole(context.author, 'member', 'Writing')
          if (handler) await runHandler(handler, data, context, model, trusted)
        }
      }
    }
  }
}
