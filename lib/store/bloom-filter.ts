/** Each filter holds four times as many keys as the one before, at two bytes a key. */
const KEYS = { first: 1024, last: 1024 * 1024 }
const BITS = 16
const PROBES = 5

/**
 * Bloom filters over a set of keys that only grows. It may take an absent key for present, which
 * costs a read, and never a present one for absent.
 */
export class BloomFilter {
  #filters: Int32Array[] = []
  #room = 0
  /** With too many keys it frees its memory, and takes every key for present. */
  #full = false

  add(key: string): void {
    const hash = hashOf(key)
    if (this.#holds(hash)) return
    if (this.#room === 0) {
      this.#room = KEYS.first * 4 ** this.#filters.length
      this.#full = this.#room > KEYS.last
      if (this.#full) {
        this.#filters = []
        return
      }
      this.#filters.push(new Int32Array((this.#room * BITS) / 32))
    }
    this.#room--
    const words = this.#filters[this.#filters.length - 1]
    for (let i = 0; i < PROBES; i++) {
      const bit = probe(hash, i, words)
      words[bit >>> 5] |= 1 << bit
    }
  }

  mayHave(key: string): boolean {
    return this.#holds(hashOf(key))
  }

  #holds(hash: number): boolean {
    for (const words of this.#filters) {
      let i = 0
      for (; i < PROBES; i++) {
        const bit = probe(hash, i, words)
        if ((words[bit >>> 5] & (1 << bit)) === 0) break
      }
      if (i === PROBES) return true
    }
    return this.#full
  }
}

/** FNV-1a. Keys that are chosen to collide only cost the reads that they would cost anyway. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5 | 0
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193)
  return hash
}

function probe(hash: number, i: number, words: Int32Array): number {
  let mixed = Math.imul(hash + Math.imul(i, 0x9e3779b9), 0x85ebca6b)
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35)
  return (mixed ^ (mixed >>> 16)) & (32 * words.length - 1)
}
