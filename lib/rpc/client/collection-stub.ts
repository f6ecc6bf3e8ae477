// A collection of the worker, as the UI holds it.
import type { Subscription } from '../../async/subscription.js'
import { checkFunction, invalid } from '../../base/args.js'
import { viewRows, type RowChanges, type RowPatch } from '../../data/query/row-view.js'
import { COLLECTION_ROUTES, Command } from '../protocol.js'
import type { CallTarget, ServerLink } from './server-link.js'

/** The facade or a room. A `prefix` of `local.` is the facade's Local. */
export interface Owner {
  link: ServerLink
  handle: number
  prefix?: string
}

export function collectionOf(
  { link, handle, prefix = '' }: Owner,
  collection: string,
  transaction?: number
): object {
  if (typeof collection !== 'string') throw invalid('The name of the collection', 'a string')
  const address = (name: string): CallTarget => ({
    handle,
    collection,
    transaction,
    name: prefix + name
  })
  // Only changes cross, and the rows are put together here.
  const view = <T>(query: unknown, pick: (changes: RowChanges) => T): Subscription<T> => {
    const { read, watch } = link.follow(address('patches'), [query])
    return viewRows({ read: read as () => Promise<RowPatch>, watch }, pick)
  }
  return Object.assign(link.mount({}, COLLECTION_ROUTES, address), {
    subscribe: (query: unknown) => view(query, ({ rows }) => rows),
    watch: (query: unknown) => view(query, (changes) => changes)
  })
}

export async function transactionOn(owner: Owner, fn: (db: object) => unknown): Promise<unknown> {
  checkFunction(fn ?? null, 'fn')
  const { link, handle, prefix = '' } = owner
  const id = link.nextId()
  await link.call({ handle, name: `${prefix}transaction` }, [], undefined, id)
  try {
    const result = await fn({ collection: (name: string) => collectionOf(owner, name, id) })
    await link.call({ handle, name: 'transaction.commit', transaction: id }, [])
    return result
  } finally {
    link.notify(Command.end, id)
  }
}
