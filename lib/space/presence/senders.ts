// What a device remembers of those who send to it: which messages it has had, and how fast they came.
import { byteLength, toHex } from '../../base/bytes.js'
import { LIMITS } from '../../base/limits.js'
import type { Content, Message } from './messages.js'
import { RateLimit } from './rate-limit.js'

/** A device sends its state at most this often, in milliseconds. */
export const STATE_EVERY = 50
/** Messages take different paths, so one may be overtaken by this many. */
const WINDOW = 1024
const SESSIONS = 16
/** The network can bunch up this many seconds of an honest sender's messages. */
const BUNCHING = 4
const UNIT = 4096

/** Broadcasts count by each 4 KiB, so that their rate limits their bytes too. */
export function costOf(content: Content): number {
  return content.type === 'broadcast' ? Math.ceil(byteLength(content.json ?? '') / UNIT) || 1 : 1
}

/** One other device. */
export class Sender {
  readonly #sessions = new Map<string, { highest: number; seen: Set<number> }>()
  readonly #broadcasts = new RateLimit(LIMITS.broadcasts, BUNCHING * LIMITS.broadcasts)
  readonly #states = new RateLimit(1000 / STATE_EVERY + 5, (BUNCHING * 1000) / STATE_EVERY)

  hasSent({ session, seq }: Message): boolean {
    const known = this.#sessions.get(toHex(session))
    return !!known && (seq <= known.highest - WINDOW || known.seen.has(seq))
  }

  isWithinRate({ content }: Message): boolean {
    return this.#limitOf(content).allows(costOf(content))
  }

  /** Only for a message whose signature holds. Else a forger could use up another's rate. */
  note({ session, seq, content }: Message): void {
    this.#limitOf(content).take(costOf(content))
    const id = toHex(session)
    const known = this.#sessions.get(id) ?? { highest: 0, seen: new Set() }
    // A Map keeps the order of insertion, so the first is the one that has been silent longest.
    this.#sessions.delete(id)
    this.#sessions.set(id, known)
    if (this.#sessions.size > SESSIONS) this.#sessions.delete([...this.#sessions.keys()][0])
    known.highest = Math.max(known.highest, seq)
    known.seen.add(seq)
    if (known.seen.size <= 2 * WINDOW) return
    for (const old of known.seen) if (old <= known.highest - WINDOW) known.seen.delete(old)
  }

  #limitOf(content: Content): RateLimit {
    return content.type === 'broadcast' ? this.#broadcasts : this.#states
  }
}
