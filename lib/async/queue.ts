import { noop } from './wait.js'

/** Runs tasks one at a time, in order. */
export class Queue {
  #tail: Promise<unknown> = Promise.resolve()

  run<T>(task: () => Promise<T> | T): Promise<T> {
    const result = this.#tail.then(task)
    // The caller gets the error, and the next task runs all the same.
    this.#tail = result.catch(noop)
    return result
  }

  async idle(): Promise<void> {
    for (let tail; tail !== this.#tail; await tail) tail = this.#tail
  }
}

/** Many readers or one writer, served in the order that they came. */
export class ReadWriteLock {
  #written: Promise<unknown> = Promise.resolve()
  #readers = new Set<Promise<unknown>>()

  read<T>(task: () => Promise<T>): Promise<T> {
    const readers = this.#readers
    const result = this.#written.then(task)
    const leave = (): boolean => readers.delete(done)
    const done: Promise<unknown> = result.then(leave, leave)
    readers.add(done)
    return result
  }

  write<T>(task: () => Promise<T>): Promise<T> {
    let turn = this.#written
    if (this.#readers.size > 0) {
      turn = Promise.all([turn, ...this.#readers])
      this.#readers = new Set()
    }
    const result = turn.then(task)
    // The caller gets the error.
    this.#written = result.catch(noop)
    return result
  }
}

/** Collects items while the last group is being worked on, so that one commit serves many. */
export class Batcher<Item, Result> {
  readonly #work: (items: Item[]) => Promise<PromiseSettledResult<Result>[]>
  readonly #size: number
  readonly #queue = new Queue()
  #groups = 0
  #open: { items: Item[]; results: Promise<PromiseSettledResult<Result>[]> } | null = null

  constructor(size: number, work: (items: Item[]) => Promise<PromiseSettledResult<Result>[]>) {
    this.#size = size
    this.#work = work
  }

  /** Whether an item has been added, and its result is not there yet. */
  get isBusy(): boolean {
    return this.#groups > 0
  }

  add(item: Item): Promise<Result> {
    if (!this.#open || this.#open.items.length >= this.#size) {
      const items: Item[] = []
      const results = this.#queue.run(() => {
        if (this.#open?.items === items) this.#open = null
        return this.#work(items).finally(() => this.#groups--)
      })
      this.#groups++
      this.#open = { items, results }
    }
    const index = this.#open.items.push(item) - 1
    return this.#open.results.then((results) => {
      const result = results[index]
      if (result.status === 'rejected') throw result.reason
      return result.value
    })
  }

  idle(): Promise<void> {
    return this.#queue.idle()
  }
}
