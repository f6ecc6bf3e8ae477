/** In milliseconds. Tests may change it. */
export const STALL = { after: 30_000 }

/** A longer gap between two looks means that the device slept, and could not have heard anything. */
const GAP = 10_000

/** A wait for what peers claim to have. One that never sends it must not hold things up for ever. */
export class Stall {
  #last: { progress: number; since: number; looked: number } | null = null

  /** Whether all is here, or peers have long brought no `progress`. To be asked every second or so. */
  isOver(wait: { hasAll: boolean; hasPeers: boolean; progress: number }): boolean {
    const { hasAll, hasPeers, progress } = wait
    const [last, now] = [this.#last, Date.now()]
    const since = last?.progress === progress && now - last.looked < GAP ? last.since : now
    this.#last = hasAll || !hasPeers ? null : { progress, since, looked: now }
    return hasAll || (hasPeers && now - since >= STALL.after)
  }
}
