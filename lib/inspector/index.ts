// A read-only page that shows what a Cero holds. A browser loads this, so the engine is types alone.
import { invalid } from '../base/args.js'
import type { Element } from './dom.js'
import { Page } from './page.js'
import type { Read } from './poller.js'

/** An inspector that is showing. */
export interface Inspector {
  /** Takes it off the page and stops its reads. The client stays open. */
  close(): void
}

/**
 * Shows the rooms, members, tables, log, volumes and peers of the worker's Cero, and keeps them up
 * to date. It fills `element`, which should have a height. `client` is what `connect()` gave.
 *
 * @example
 * const inspector = mountInspector(document.body, connect(stream, spec))
 * inspector.close()
 */
export function mountInspector(
  element: { append(...nodes: never[]): void },
  client: { ready(): Promise<void>; call: unknown }
): Inspector {
  if (typeof element?.append !== 'function') throw invalid('element', 'an element of the page')
  const read: unknown = Object(client).readView
  if (typeof read !== 'function') throw invalid('client', 'what connect() of cero/rpc gave')
  const page = new Page(element as unknown as Element, read.bind(client) as Read)
  return { close: () => page.close() }
}
