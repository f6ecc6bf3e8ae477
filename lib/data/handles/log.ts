import type { Subscription } from '../../async/subscription.js'
import { invalid } from '../../base/args.js'
import type { Model } from '../../schema/model-types.js'
import type { LogEntry, LogNews, LogQuery, Space } from '../../space/index.js'
import { checkQuery } from '../../store/tables.js'
import { operationName } from '../rules/catalog.js'
import type { Scope } from '../scope.js'

const FILTERS = ['memberId', 'deviceId', 'name', 'after'] as const

/** The app's operations that took effect, in the order that every peer agrees on. */
export class Log {
  readonly #scope: Scope<Space>
  readonly #model: Model

  /** @internal */
  constructor(scope: Scope<Space>, model: Model) {
    this.#scope = scope
    this.#model = model
  }

  /** The entries that match, oldest first. */
  async list(query?: LogQuery): Promise<LogEntry[]> {
    const checked: LogQuery = checkQuery(query, [...FILTERS, 'limit', 'reverse'])
    for (const field of FILTERS) {
      checked[field] ??= undefined
      if (checked[field] !== undefined && typeof checked[field] !== 'string')
        throw invalid(field, 'a string')
    }
    if (checked.name !== undefined) {
      checked.name =
        operationName(this.#model, checked.name) ?? this.#model.action(checked.name).name
    }
    const space = await this.#scope.open()
    return space.read(() => space.journal.list(checked))
  }

  /** The entry of the operation with this id, or null. */
  async get(id: string): Promise<LogEntry | null> {
    if (typeof id !== 'string') throw invalid('id', 'a string')
    const space = await this.#scope.open()
    return space.read(() => space.journal.get(id))
  }

  /** The entries that this device has got since it gave `cursor`, wherever a merge has put them. With none, all. */
  async news(cursor?: string | null): Promise<LogNews> {
    const space = await this.#scope.open()
    return space.read(() => space.journal.news(cursor))
  }

  /** What `list(query)` gives, and again after each change. */
  subscribe(query?: LogQuery): Subscription<LogEntry[]> {
    return this.#scope.hub.live(['log'], () => this.list(query))
  }
}

export async function dispatch(
  scope: Scope<Space>,
  model: Model,
  name: string,
  data: unknown
): Promise<{ id: string }> {
  const action = model.action(name)
  const bytes = action.codec.encode(data)
  const { id } = await (await scope.open()).write(action.name, bytes)
  return { id }
}
