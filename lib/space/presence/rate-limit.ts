/** A token bucket that starts full. */
export class RateLimit {
  readonly #perSecond: number
  readonly #burst: number
  #tokens: number
  #time = Date.now()

  constructor(perSecond: number, burst: number) {
    this.#perSecond = perSecond
    this.#burst = this.#tokens = burst
  }

  allows(cost = 1): boolean {
    const now = Date.now()
    const earned = (Math.max(0, now - this.#time) * this.#perSecond) / 1000
    this.#tokens = Math.min(this.#burst, this.#tokens + earned)
    this.#time = now
    return this.#tokens >= cost
  }

  /** False if there are too few tokens, and then none is taken. */
  take(cost = 1): boolean {
    if (!this.allows(cost)) return false
    this.#tokens -= cost
    return true
  }
}
