import type { LogBlock } from '../log/blocks.js'
import type { VolumeEnd } from './rules/examine.js'
import type { Frontier } from './rules/frontier.js'
import { LiveOrder } from './rules/live-order.js'
import type { Control, Stamper } from './rules/stamper.js'
import { sizeOfWrite, type Write } from './rules/write.js'

/** The writes since the last closing, in memory: in order, and stamped. */
export class LiveVolume {
  readonly order: LiveOrder
  /** Its batches. */
  readonly batches: LogBlock[] = []
  /** The control writes of the whole history. */
  readonly controls: Control[]
  frontier: Frontier
  bytes = 0
  readonly #start: VolumeEnd
  readonly #stamper: Stamper
  /** For each write in order: how many batches and controls there are with it. */
  readonly #counts: { batches: number; controls: number }[] = []

  constructor(start: VolumeEnd, stamper: Stamper) {
    this.#start = start
    this.#stamper = stamper
    this.order = new LiveOrder(start.voters[0] ?? '')
    this.controls = [...start.controls]
    this.frontier = start.frontier
  }

  /** How many of its batches the lead voter has confirmed. */
  get confirmed(): number {
    return this.batchesIn(this.order.confirmed)
  }

  /** How many of its first `count` writes are batches. */
  batchesIn(count: number): number {
    return this.#counts[count - 1]?.batches ?? 0
  }

  /** The most writes from its start that hold just `count` batches. */
  writesWith(count: number): Write[] {
    return this.order.slice(0, this.#counts.findLastIndex(({ batches }) => batches === count) + 1)
  }

  /** Takes writes that were accepted into `frontier`. Tells whether earlier batches were stamped anew. */
  add(frontier: Frontier, writes: readonly Write[]): boolean {
    const kept = this.order.add(writes)
    const counts = this.#counts[kept - 1] ?? { batches: 0, controls: this.#start.controls.length }
    const undone = this.batches.splice(counts.batches)
    this.controls.splice(counts.controls)
    this.#counts.splice(kept)
    this.#stamper.resume(this.controls, this.batches.at(-1)?.digest ?? this.#start.digest)
    for (const write of this.order.slice(kept)) {
      const stamped = this.#stamper.stamp(write)
      if (stamped && 'entry' in stamped) this.controls.push(stamped)
      else if (stamped) this.batches.push(stamped)
      this.#counts.push({ batches: this.batches.length, controls: this.controls.length })
    }
    this.frontier = frontier
    for (const write of writes) this.bytes += sizeOfWrite(write)
    return undone.length > 0
  }
}
