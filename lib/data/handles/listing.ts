import type { Subscription } from '../../async/subscription.js'
import { invalid } from '../../base/args.js'
import type { Query } from '../../schema/model-types.js'
import { checkQuery } from '../../store/tables.js'
import type { Scope } from '../scope.js'

/** Bounds are ids, or items. They cut the list where that item stands, or stood until it was deleted. */
export type ListQuery = Omit<Query, 'index'>

export function checkId(id: unknown): string {
  if (typeof id !== 'string' || id === '') throw invalid('id', 'a string')
  return id
}

/** @internal */
export interface Listed<T> {
  items: T[]
  /** The id of every item that the list has ever had, oldest first. Repeats are ignored. */
  history: Iterable<string>
}

const QUERY = ['gt', 'gte', 'lt', 'lte', 'limit', 'reverse']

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
  protected abstract items(id?: string): Promise<Listed<T>>

  /** The items, oldest first. */
  async list(query?: ListQuery): Promise<T[]> {
    const { gt, gte, lt, lte, limit, reverse } = checkQuery(query, QUERY)
    const { items, history } = await this.items()
    const places = new Map(Array.from(new Set(history), (id, place) => [id, place]))
    const placeOf = (id: string): number => places.get(id) ?? places.size
    const side = (bound: unknown, accept: (order: number) => boolean) => {
      if (bound === undefined || bound === null) return () => true
      const id = typeof bound === 'string' ? bound : checkId(Object(bound).id)
      if (places.has(id)) return (item: T) => accept(placeOf(item.id) - placeOf(id))
      // A bound that was never in the list is compared with the ids as text.
      return (item: T) => accept(item.id > id ? 1 : -1)
    }
    const bounds = [
      side(gt, (n) => n > 0),
      side(gte, (n) => n >= 0),
      side(lt, (n) => n < 0),
      side(lte, (n) => n <= 0)
    ]
    const within = items
      .filter((item) => bounds.every((holds) => holds(item)))
      .toSorted((a, b) => placeOf(a.id) - placeOf(b.id))
    return (reverse ? within.toReversed() : within).slice(0, limit)
  }

  /** The item with this id, or null. */
  async get(id: string): Promise<T | null> {
    const { items } = await this.items(checkId(id))
    return items.find((item) => item.id === id) ?? null
  }

  /** How many items `list(query)` gives. */
  async count(query?: ListQuery): Promise<number> {
    return (await this.list(query)).length
  }

  /** The list, and again after each change. */
  subscribe(): Subscription<T[]>
  /** One item or null, and again after each change. */
  subscribe(id: string): Subscription<T | null>
  subscribe(id?: string): Subscription<T[]> | Subscription<T | null> {
    if (id === undefined) return this.#hub.live(this.#topics, () => this.list())
    return this.#hub.live(this.#topics, () => this.get(id))
  }
}
