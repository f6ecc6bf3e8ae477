import type { Subscription } from '../../async/subscription.js'
import { invalid } from '../../base/args.js'
import type { Query } from '../../schema/model-types.js'
import { checkQuery } from '../../store/tables.js'
import type { Scope } from '../scope.js'

/** Bounds are ids, or items. They cut the list where that item stands in it. */
export type ListQuery = Omit<Query, 'index'>

export function checkId(id: unknown): string {
  if (typeof id !== 'string' || id === '') throw invalid('id', 'a string')
  return id
}

/** A short list that is kept in the order in which it grew: members, devices, invites, rooms. */
export abstract class Listing<T extends { id: string }> {
  readonly #hub: Scope['hub']
  readonly #topics: string[]

  /** @internal */
  constructor(hub: Scope['hub'], topics: string[]) {
    this.#hub = hub
    this.#topics = topics
  }

  /** @internal Every item, or just the one with `id`. */
  protected abstract items(id?: string): Promise<T[]>

  async list(query?: ListQuery): Promise<T[]> {
    const { gt, gte, lt, lte, limit, reverse } = checkQuery(query, [
      'gt',
      'gte',
      'lt',
      'lte',
      'limit',
      'reverse'
    ])
    const items = await this.items()
    const side = (bound: unknown, accept: (order: number) => boolean) => {
      if (bound === undefined || bound === null) return () => true
      const id = typeof bound === 'string' ? bound : checkId(Object(bound).id)
      const at = items.findIndex((item) => item.id === id)
      return (item: T, i: number) => accept(at !== -1 ? i - at : item.id > id ? 1 : -1)
    }
    const bounds = [
      side(gt, (n) => n > 0),
      side(gte, (n) => n >= 0),
      side(lt, (n) => n < 0),
      side(lte, (n) => n <= 0)
    ]
    const within = items.filter((item, i) => bounds.every((holds) => holds(item, i)))
    return (reverse ? within.toReversed() : within).slice(0, limit)
  }

  async get(id: string): Promise<T | null> {
    return (await this.items(checkId(id))).find((item) => item.id === id) ?? null
  }

  async count(): Promise<number> {
    return (await this.items()).length
  }

  subscribe(): Subscription<T[]>
  subscribe(id: string): Subscription<T | null>
  subscribe(id?: string): Subscription<T[]> | Subscription<T | null> {
    if (id === undefined) return this.#hub.live(this.#topics, () => this.list())
    return this.#hub.live(this.#topics, () => this.get(id))
  }
}
