import type { Corestore } from '../../../adapters/corestore.js'
import type { Queue } from '../../../async/queue.js'
import { noop } from '../../../async/wait.js'
import type { KeyPair } from '../../../base/crypto.js'
import type { Constants } from '../../../membership/entry.js'
import type { Ledger } from '../../../membership/ledger.js'
import type { AutobaseLog } from '../../log/autobase-log.js'
import { readFirstVolume } from '../first-volume.js'
import { mayTakeOver } from '../rules/choice.js'
import { witnessed, type Closing } from '../rules/closing.js'
import type { Examined } from '../rules/examine.js'
import { Frontier } from '../rules/frontier.js'
import type { FirstVolume, VolumeLog } from '../volume-log.js'
import type { Ballots } from './ballots.js'
import type { Chooser } from './chooser.js'
import type { ClosingInbox } from './closing-inbox.js'

interface ChangerParts {
  space: Constants
  keyPair: KeyPair
  store: Corestore
  ledger: Ledger
  volumes: VolumeLog
  inbox: ClosingInbox
  ballots: Ballots
  chooser: Chooser
  /** Those of this device's appends. */
  turns: Queue
  /** Null once volume 0 is left. */
  first(): AutobaseLog | null
  firstWriters(first: AutobaseLog): Uint8Array[]
  /** To be called in the step in which the volumes take over from Autobase. */
  leftFirst(): void
  hasOldSeat(): Promise<boolean>
  /** Resolves when the ledger is up to date. */
  refresh(): Promise<void>
}

/** Carries out what the chooser picks: adopts a closing or gives some up, and leaves Autobase on the way. */
export class ChainChanger {
  readonly #parts: ChangerParts

  constructor(parts: ChangerParts) {
    this.#parts = parts
  }

  /** Makes one change of the chain, and tells whether there was one. */
  async decide(): Promise<boolean> {
    const { inbox, ballots, volumes, chooser, turns, space, keyPair } = this.#parts
    await ballots.vote(inbox.pending)
    if (!this.#parts.first()) await this.#parts.refresh()
    const choice = chooser.next()
    if (!choice) {
      // Not while a better takeover may be on its way, since a vote cannot be taken back.
      if (inbox.awaitsRival) inbox.checkLater()
      else if (ballots.unsigned.length > 0) return ballots.signTakeovers().then(() => true)
      return false
    }
    if ('rewind' in choice) {
      const givenUp = volumes.closed.closings(choice.rewind)
      await turns.run(() => volumes.rewind(choice.rewind))
      // They may yet be chosen again, and their ids tell which writes were made after them.
      inbox.offer(givenUp)
      return true
    }
    const { adopt: candidate, examined } = choice
    const { closing: own } = candidate
    const closing = own.terms.snapshot ? witnessed(space.discoveryKey, own, keyPair) : own
    if (!(await turns.run(() => this.#adopt(closing, examined)))) {
      await ballots.withdraw()
      inbox.candidates.refuse(candidate)
      return false
    }
    inbox.candidates.adopted(candidate)
    return true
  }

  /**
   * False if this device has closed volume 0 alone, and the voters have changed since. The new ones
   * could close it too, and would take this closing for an outdated one. Nobody has seen it yet.
   */
  async #adopt(closing: Closing, examined: Examined): Promise<boolean> {
    const { volumes } = this.#parts
    const first = this.#parts.first()
    if (!first) return volumes.adopt(closing, examined, null, noop).then(() => true)
    const isAlone = (voters: readonly string[]): boolean => voters.join() === volumes.writer
    const isOwn = !closing.terms.takeover && !closing.terms.snapshot && isAlone(examined.voters)
    return this.#leave(first, examined.end.frontier, async (left, switched) => {
      if (!isOwn || isAlone(left.indexers)) await volumes.adopt(closing, examined, left, switched)
    })
  }

  /** Has `change` take over the nodes past `frontier`. Autobase is closed if that calls `switched`, and else goes on. */
  async #leave(
    first: AutobaseLog,
    frontier: Frontier,
    change: (left: FirstVolume, switched: () => void) => Promise<void>
  ): Promise<boolean> {
    const { space, store, inbox, firstWriters, leftFirst } = this.#parts
    const resume = await first.stopAppending()
    try {
      const writers = firstWriters(first)
      const nodes = await readFirstVolume(space, store, writers, (id) => frontier.lengthOf(id))
      await change(
        {
          late: [...nodes.values()].flat(),
          heads: first.heads(),
          indexers: await first.indexers(),
          written: first.written
        },
        leftFirst
      )
    } finally {
      if (this.#parts.first()) resume()
    }
    if (this.#parts.first()) return false
    inbox.candidates.forgetRefusals()
    await first.close()
    return true
  }

  /** Leaves Autobase with no closing, unless this device could make one, or the first release needs it. */
  async reopen(): Promise<void> {
    const { ledger, volumes, turns, hasOldSeat } = this.#parts
    if (mayTakeOver(ledger.roster, volumes.writer) || (await hasOldSeat())) return
    await turns.run(async () => {
      const first = this.#parts.first()
      if (first) await this.#leave(first, new Frontier(), (...args) => volumes.reopen(...args))
    })
  }
}
