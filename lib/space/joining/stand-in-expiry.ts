import { Job } from '../../async/job.js'
import { Stall } from '../../async/stall.js'
import type { Draft } from '../../membership/signatures.js'
import type { Access } from '../access.js'

interface ExpiryHost {
  /** Whether this device has heard of the joins that were made in time. Removing undoes the others. */
  isInformed(): boolean
  hasPeers(): boolean
  control(build: () => Promise<Draft[]>): Promise<void>
  removalOf(member: string): Promise<Draft>
  failed(error: unknown): void
}

/** Timers stand still while a device sleeps, so a far expiry is looked at again this often. */
const LOOK = 60_000
const LOOK_OVERDUE = 1000

/** Removes the stand-ins of open invites that have expired. The ledger has no clock to do that by. */
export class StandInExpiry {
  readonly #access: Access
  readonly #host: ExpiryHost
  readonly #job: Job
  readonly #stall = new Stall()
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(access: Access, host: ExpiryHost) {
    this.#access = access
    this.#host = host
    this.#job = new Job(() => this.#remove(), host.failed)
  }

  /** To be called when the members or the sync state may have changed. */
  check(): void {
    clearTimeout(this.#timer)
    const next = this.#next()
    if (!next) return
    const wait = next.expires - Date.now()
    const isDue = wait <= 0 && this.#mayAct()
    const again = wait > 0 ? Math.min(wait, LOOK) : LOOK_OVERDUE
    if (!isDue) this.#timer = setTimeout(() => this.check(), again)
    else if (!this.#job.isFailing) this.#job.request()
  }

  stop(): Promise<void> {
    clearTimeout(this.#timer)
    return this.#job.stop()
  }

  /** A peer that claims to have more and sends none must not keep an invite alive. */
  #mayAct(): boolean {
    const [hasAll, hasPeers] = [this.#host.isInformed(), this.#host.hasPeers()]
    return this.#stall.isOver({ hasAll, hasPeers, progress: this.#access.ledger.entries.length })
  }

  /** The first to expire, of those that this device may remove. */
  #next(): { id: string; expires: number } | undefined {
    const { roster, role } = this.#access
    if (roster.standIns.size === 0 || role === 'reader' || !this.#access.able) return undefined
    return [...roster.standIns]
      .map(([id, invite]) => ({ id, expires: roster.invites.get(invite)?.expires ?? 0 }))
      .filter(({ expires }) => expires > 0)
      .toSorted((a, b) => a.expires - b.expires)[0]
  }

  #remove(): Promise<void> {
    return this.#host.control(async () => {
      const next = this.#next()
      const isDue = next && next.expires <= Date.now() && this.#mayAct()
      return isDue ? [await this.#host.removalOf(next.id)] : []
    })
  }
}
