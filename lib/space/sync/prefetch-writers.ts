import type { Corestore } from '../../adapters/corestore.js'
import { noop } from '../../async/wait.js'
import type { Head } from '../log/history.js'

/** As many blocks of one writer as Autobase reads ahead. */
const AHEAD = 256
/** How long the blocks may take, in milliseconds. After that Autobase fetches those that it needs. */
const PATIENCE = 30_000

/**
 * Fetches the next blocks of all these writers at once. Autobase finds a writer only through the
 * nodes of another, and would spend round trips on each.
 */
export function prefetchWriters(store: Corestore, writers: Head[]): void {
  if (store.closing) return
  // This only saves time: whatever fails here, Autobase tries again and reports.
  for (const writer of writers) prefetch(store, writer).catch(noop)
}

async function prefetch(store: Corestore, { key, length }: Head): Promise<void> {
  const core = store.get({ key, active: true })
  const timer = setTimeout(() => core.close().catch(noop), PATIENCE).unref()
  try {
    await core.ready()
    const start = core.contiguousLength
    if (start < length) await core.download({ start, end: Math.min(length, start + AHEAD) }).done()
  } finally {
    clearTimeout(timer)
    await core.close()
  }
}
