/** In milliseconds. Tests may change it. */
export const STALL = { after: 30_000 }

/** A longer gap between two looks means that the device slept, and could not have heard anything. */
const GAP = 10_000

/** Tells a wait that is getting nowhere, as one for what a peer claims to have and never sends. */
export class Stall {
  #last: { progress: number; since: number; looked: number } | null = null

  /** To be asked every second or so. `progress` is null while nothing can be expected. */
  isLong(progress: number | null): boolean {
    const [last, now] = [this.#last, Date.now()]
    const since = last?.progress === progress && now - last.looked < GAP ? last.since : now
    this.#last = progress === null ? null : { progress, since, looked: now }
    return now - since >= STALL.after
  }
}
