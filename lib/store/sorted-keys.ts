/** With more new keys than this, sorting all is faster than placing each. */
const FEW = 64

/** A Map that can also give a range of its keys in order. It sorts nothing until it is asked to. */
export class SortedKeys<Value> extends Map<string, Value> {
  /** May still hold keys that were deleted. */
  #sorted: string[] | null = null
  #added: string[] = []

  override set(key: string, value: Value): this {
    if (this.#sorted && !this.has(key) && this.#added.push(key) > this.size + FEW)
      this.#sorted = null
    return super.set(key, value)
  }

  /** The entries from `gte` up to `lt`. Use them up before the map changes. */
  *within(gte: string, lt: string, reverse: boolean): Generator<[string, Value]> {
    const sorted = this.#update()
    const [start, end] = [placeOf(sorted, gte), placeOf(sorted, lt)]
    for (let i = 0; i < end - start; i++) {
      const key = sorted[reverse ? end - 1 - i : start + i]
      if (this.has(key)) yield [key, this.get(key) as Value]
    }
  }

  #update(): string[] {
    const added = this.#added.splice(0)
    if (!this.#sorted || this.#sorted.length > 2 * this.size + FEW)
      return (this.#sorted = [...this.keys()].toSorted())
    if (added.length > FEW) {
      // Sorting is quick where most is in order already.
      const all = this.#sorted.concat(added).toSorted()
      return (this.#sorted = all.filter((key, i) => key !== all[i - 1]))
    }
    for (const key of added) {
      const at = placeOf(this.#sorted, key)
      if (this.#sorted[at] !== key) this.#sorted.splice(at, 0, key)
    }
    return this.#sorted
  }
}

/** How many of `keys` come before `key`. */
function placeOf(keys: string[], key: string): number {
  let [low, high] = [0, keys.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (keys[middle] < key) low = middle + 1
    else high = middle
  }
  return low
}
