import { equals } from '../../base/bytes.js'
import type { Access } from '../access.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import type { RemotePeer } from './peer-channels.js'
import { heedsStandby, isRecalled, standbyOf, type Standby } from './standby.js'

interface StandbyParts {
  log: SpaceHistory
  access: Access
  peers(): RemotePeer[]
  changed(): void
}

/** Whether this device is on standby, and whether it has a reason to fetch all the same. */
export class StandbyState {
  /** What it tells its peers. Null while it is in the space. */
  current: Standby | null = null
  readonly #parts: StandbyParts
  /** Whoever wants this device to catch up though it is out. */
  readonly #demands = new Set<object>()

  constructor(parts: StandbyParts) {
    this.#parts = parts
  }

  /** False while this device is out, and has no reason to think that this has changed. */
  get isFetching(): boolean {
    const { log, access, peers } = this.#parts
    const { current } = this
    if (!current || !access.removed || this.#demands.size > 0) return true
    const retired = access.participant.retired()
    if (!retired && access.participant.awaitsAdmission(log.ledger)) return true
    return peers().some(({ report, recall }) => {
      const isBehind = report.controlLength < log.ledger.entries.length
      if (report.standby && !heedsStandby(recall, isBehind)) return false
      const hasNews = !log.hasControlDigest(report.controlDigest)
      // Its identity was the first to tell it. The room has yet to say which of its writes are lost.
      const isOwed = access.seated && !!log.snapshot && !equals(log.snapshot.id, report.snapshot)
      if (isOwed && hasNews && !report.standby) return true
      return isRecalled(current, { recall: report.revision > 0 ? recall : null, hasNews }, retired)
    })
  }

  /** Catches up even if this device is out, until the function that it returns is called. */
  demand(): () => void {
    const demand = {}
    this.#demands.add(demand)
    this.#parts.changed()
    return () => {
      this.#demands.delete(demand)
      this.#parts.changed()
    }
  }

  /** Tells whether that was a change. */
  async update(): Promise<boolean> {
    const { log, access } = this.#parts
    const [before, now] = [this.current, access.removed ? await standbyOf(log, access.me) : null]
    this.current = now
    return before && now ? !equals(before.digest, now.digest) : before !== now
  }
}
