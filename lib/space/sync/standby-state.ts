import { equals } from '../../base/bytes.js'
import { mayOweEpoch } from '../../membership/epochs/hand-over.js'
import type { Access } from '../access.js'
import type { Projection } from '../projection/projection.js'
import { mayBeReinstated } from '../projection/withdrawals.js'
import { NO_ID } from '../volumes/rules/write.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import type { RemotePeer, Report } from './peer-channels.js'
import { heedsStandby, isRecalled, standbyOf, type Standby } from './standby.js'

interface StandbyParts {
  log: SpaceHistory
  access: Access
  projection: Projection
  peers(): RemotePeer[]
  changed(): void
}

/** Whether this device is on standby, and whether it has a reason to fetch all the same. */
export class StandbyState {
  /** What it tells its peers. Null while it is in the space. */
  current: Standby | null = null
  /** Whether it may hold the only key to its writes, and has to learn whom to give that. */
  mayOweEpoch = false
  readonly #parts: StandbyParts
  /** Whoever wants this device to catch up though it is out. */
  readonly #demands = new Set<object>()
  /** Whether the app was told of a rejection that a snapshot may yet overturn. */
  #mayBeReinstated = false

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
      if ((isOwed || this.mayOweEpoch) && hasNews && !report.standby) return true
      if (this.#mayBeReinstated && this.#hasLaterSnapshot(report)) return true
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
    const { log, access, projection } = this.#parts
    const was = [this.#mayBeReinstated, this.mayOweEpoch]
    this.mayOweEpoch =
      access.removed && !log.isSnapshotDisputed && mayOweEpoch(log.ledger, access.me)
    this.#mayBeReinstated = access.removed && (await mayBeReinstated(projection.disk, log.snapshot))
    const [before, now] = [this.current, access.removed ? await standbyOf(log, access.me) : null]
    this.current = now
    const hasMoved = before && now ? !equals(before.digest, now.digest) : before !== now
    return hasMoved || was[0] !== this.#mayBeReinstated || was[1] !== this.mayOweEpoch
  }

  /** A device whose own snapshot the members refuse can adopt none of theirs. */
  #hasLaterSnapshot({ standby, snapshot, volumes }: Report): boolean {
    const { log } = this.#parts
    if (standby || log.isSnapshotDisputed || volumes <= log.volumes.closed.count) return false
    return !equals(snapshot, NO_ID) && !equals(snapshot, log.snapshot?.id ?? NO_ID)
  }
}
