import { Subscription } from './subscription.js'
import { noop } from './wait.js'

/** Names what changed: tables by their full names, and a few other things. Null means all. */
export type Topics = ReadonlySet<string> | null

interface Watcher {
  /** Watchers are told in the order in which they came. */
  order: number
  changed: (topics: Topics) => void
  ended: () => void
}

/** Tells subscriptions when to read again. */
export class Hub {
  readonly #watchers = new Set<Watcher>()
  /** Under null are those that watch everything. Topics are few, so none is ever taken out. */
  readonly #byTopic = new Map<string | null, Set<Watcher>>()
  #count = 0
  #ended = false

  watch(topics: readonly string[] | null, changed: Watcher['changed'], ended = noop): () => void {
    if (this.#ended) {
      queueMicrotask(ended)
      return noop
    }
    const watcher = { order: this.#count++, changed, ended }
    const sets = [this.#watchers, ...(topics ?? [null]).map((topic) => this.#watching(topic))]
    for (const set of sets) set.add(watcher)
    return () => sets.forEach((set) => set.delete(watcher))
  }

  live<T>(topics: readonly string[], read: () => Promise<T>): Subscription<T> {
    return new Subscription(read, (changed, ended) => this.watch(topics, changed, ended))
  }

  notify(topics: Topics): void {
    if (topics?.size === 0) return
    const due = new Set(topics ? this.#byTopic.get(null) : this.#watchers)
    for (const topic of topics ?? [])
      for (const watcher of this.#byTopic.get(topic) ?? []) due.add(watcher)
    if (due.size === 0) return
    for (const watcher of [...due].sort((a, b) => a.order - b.order))
      if (this.#watchers.has(watcher)) watcher.changed(topics)
  }

  end(): void {
    this.#ended = true
    for (const watcher of this.#watchers) watcher.ended()
    this.#watchers.clear()
    this.#byTopic.clear()
  }

  #watching(topic: string | null): Set<Watcher> {
    const set = this.#byTopic.get(topic) ?? new Set()
    this.#byTopic.set(topic, set)
    return set
  }
}
