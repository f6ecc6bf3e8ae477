import { Subscription } from './subscription.js'
import { noop } from './wait.js'

/** Names what changed: tables by their full names, and a few other things. Null means all. */
export type Topics = ReadonlySet<string> | null

interface Watcher {
  topics: readonly string[] | null
  changed: (topics: Topics) => void
  ended: () => void
}

/** Tells subscriptions when to read again. */
export class Hub {
  readonly #watchers = new Set<Watcher>()
  #ended = false

  watch(topics: Watcher['topics'], changed: Watcher['changed'], ended = noop): () => void {
    const watcher = { topics, changed, ended }
    if (this.#ended) queueMicrotask(ended)
    else this.#watchers.add(watcher)
    return () => this.#watchers.delete(watcher)
  }

  live<T>(topics: readonly string[], read: () => Promise<T>): Subscription<T> {
    return new Subscription(read, (changed, ended) => this.watch(topics, changed, ended))
  }

  notify(topics: Topics): void {
    if (topics?.size === 0) return
    for (const watcher of this.#watchers) {
      if (!topics || !watcher.topics || watcher.topics.some((topic) => topics.has(topic))) {
        watcher.changed(topics)
      }
    }
  }

  end(): void {
    this.#ended = true
    for (const watcher of this.#watchers) watcher.ended()
    this.#watchers.clear()
  }
}
