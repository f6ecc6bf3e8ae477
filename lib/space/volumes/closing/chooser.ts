import { EMPTY, equals, toId } from '../../../base/bytes.js'
import { nameOf, type Constants } from '../../../membership/entry.js'
import type { Roster } from '../../../membership/roster.js'
import { seenBy } from '../../../membership/steps.js'
import type { ChainedLedger } from '../../log/chained-ledger.js'
import { arrivingRosters } from '../../snapshot/arriving-rosters.js'
import { judgeSnapshot } from '../../snapshot/judge-snapshot.js'
import {
  choose,
  isStruck,
  ledgerWith,
  rosterWith,
  type Contender,
  type Outside
} from '../rules/choice.js'
import { hasMajority, writerOf, type Closing } from '../rules/closing.js'
import type { Examined, VolumeEnd } from '../rules/examine.js'
import type { Control } from '../rules/stamper.js'
import type { VolumeLog } from '../volume-log.js'
import type { Candidate, Candidates } from './candidates.js'

/** The next change of the chain. */
export type Choice = { adopt: Candidate; examined: Examined } | { rewind: number }

type Rival = Contender & { candidate: Candidate | null }

/** Applies the rule of choice to the provisional volumes and the live one. */
export class Chooser {
  readonly #space: Constants
  readonly #log: VolumeLog
  readonly #chained: ChainedLedger
  readonly #candidates: Candidates
  /** By closing: whether it was struck, and by which entries it was judged. */
  readonly #verdicts = new WeakMap<Closing['terms'], { outside: string; struck: boolean }>()

  constructor(log: VolumeLog, chained: ChainedLedger, candidates: Candidates) {
    this.#space = chained.ledger.space
    this.#log = log
    this.#chained = chained
    this.#candidates = candidates
  }

  /** Null if the chain stays as it is. It also marks the candidates that are beaten. */
  next(): Choice | null {
    const { closed } = this.#log
    const snapshot = this.#snapshot()
    if (snapshot) return snapshot
    const late = this.#lateControls()
    for (let volume = closed.final; volume <= closed.count; volume++) {
      const own = volume < closed.count ? [this.#adopted(volume, late)] : []
      const rivals = [...own, ...this.#rivals(volume)]
      const chosen = this.#choose(volume, rivals)
      for (const { candidate } of rivals)
        if (candidate) candidate.isBeaten = candidate !== chosen?.candidate
      if (own.length > 0 && chosen !== own[0]) return { rewind: volume }
      const { candidate } = chosen ?? {}
      if (candidate?.examined) return { adopt: candidate, examined: candidate.examined }
    }
    return null
  }

  #choose(volume: number, rivals: Rival[]): Rival | null {
    const { closed } = this.#log
    // Ranks matter only between two, and take a fold of the ledger.
    const count = rivals.length > 1 ? closed.controlLengthOf(volume - 1) : 0
    const start = rosterWith(this.#space, closed.end.controls.slice(0, count))
    return choose(rivals, start, volume === closed.final)
  }

  #rivals(volume: number): Rival[] {
    const { closed } = this.#log
    return this.#candidates.of(volume).flatMap((candidate) => {
      const { id, closing, examined } = candidate
      const { terms, votes } = closing
      if (!examined || terms.snapshot || !closed.has(volume - 1, terms.parent)) return []
      const isBacked = hasMajority(votes, examined.voters)
      if (!isBacked && !terms.takeover) return []
      const isFinal = isBacked && volume === closed.final
      const { end } = examined
      const struck = !isFinal && this.#isStruck(closing, end.controls, this.#outside(id, end))
      return { id, author: writerOf(terms.author), hasMajority: isBacked, struck, candidate }
    })
  }

  /**
   * For each control entry after the final volumes: the last of this chain's closings that its
   * author had adopted, or had adopted a descendant of. It is outside of every later one.
   */
  #lateControls(): { control: Control; index: number; follows: number }[] {
    const { closed, live } = this.#log
    if (closed.final === closed.count) return []
    const volumes = new Map(closed.ids(closed.final).map((id, i) => [toId(id), closed.final + i]))
    for (const { id, closing } of this.#candidates.all) {
      const fork = volumes.get(toId(closing.terms.parent))
      if (fork !== undefined && !volumes.has(id)) volumes.set(id, fork)
    }
    const start = closed.controlLengthOf(closed.final)
    return live.controls.slice(start).map((control, i) => ({
      control,
      index: start + i,
      follows: volumes.get(toId(control.volume)) ?? -1
    }))
  }

  #adopted(volume: number, late: { control: Control; index: number; follows: number }[]): Rival {
    const { closed } = this.#log
    const [closing] = closed.closings(volume, volume + 1)
    const length = closed.controlLengthOf(volume)
    const outside = late
      .filter(({ index, follows }) => index >= length && follows < volume)
      .map(({ control }) => outsideOf(control))
    return {
      id: toId(closed.ids(volume, volume + 1)[0]),
      author: writerOf(closing.terms.author),
      hasMajority: hasMajority(closing.votes, closed.votersOf(volume)),
      // With nothing outside, it stands as it did when it was adopted.
      struck:
        outside.length > 0 &&
        this.#isStruck(closing, closed.end.controls.slice(0, length), outside),
      candidate: null
    }
  }

  /** The held control entries that a candidate lacks, and that were not made after it. */
  #outside(id: string, { frontier }: VolumeEnd): Outside[] {
    const lacks = ({ entry }: Pick<Outside, 'entry'>): boolean =>
      !frontier.holds({ id: entry.writer, length: entry.length })
    if (!this.#log.firstEnd) {
      const { ledger, nodes } = this.#chained
      const held = ledger.entries.map((entry) => ({ entry, node: nodes.get(entry) ?? EMPTY }))
      return held.filter(lacks).map(outsideOf)
    }
    const line = this.#candidates.lineOf(id)
    return this.#log.live.controls
      .filter((control) => lacks(control) && !line.has(toId(control.volume)))
      .map(outsideOf)
  }

  #isStruck({ terms }: Closing, history: readonly Control[], entries: Outside[]): boolean {
    const outside = entries.map(({ entry }) => nameOf(entry)).join()
    const known = this.#verdicts.get(terms)
    if (known?.outside === outside) return known.struck
    const struck = isStruck(this.#space, writerOf(terms.author), history, entries)
    this.#verdicts.set(terms, { outside, struck })
    return struck
  }

  #snapshot(): Choice | null {
    const { closed } = this.#log
    const { ledger, digests } = this.#chained
    for (const candidate of this.#candidates.all.toReversed()) {
      const { id, closing, examined, witnesses } = candidate
      if (!closing.terms.snapshot || !examined) continue
      const { end, kept = new Set<string>() } = examined
      const count = Math.min(ledger.confirmed, digests.length)
      const last = end.controls[count - 1]
      const verdict = judgeSnapshot(
        { id, terms: closing.terms, end, kept, witnesses },
        {
          start: closed.start,
          ledger,
          keepsFinal: count === 0 || (!!last && equals(last.digest, digests[count - 1])),
          isFirst: this.#log.firstEnd === null,
          merged: () => rosterWith(this.#space, end.controls, this.#outside(id, end)),
          arriving: () => this.#rostersOnTopOf(id, end)
        }
      )
      if (verdict === 'adopt') return { adopt: candidate, examined }
      if (verdict === 'never') this.#candidates.refuse(candidate)
      else candidate.isBeaten = true
    }
    return null
  }

  *#rostersOnTopOf(id: string, end: VolumeEnd): Generator<Roster> {
    const { live, waiting, signatures } = this.#log
    const ledger = ledgerWith(this.#space, end.controls, this.#outside(id, end))
    const line = this.#candidates.lineOf(id)
    for (const { entry, volume } of live.controls) {
      const isHeld = end.frontier.holds({ id: entry.writer, length: entry.length })
      if (line.has(toId(volume)) && !isHeld && ledger.push(entry)) yield ledger.roster
    }
    yield* arrivingRosters(ledger, [end.frontier, live.frontier], waiting, signatures)
  }
}

const outsideOf = ({ entry, node }: Pick<Control, 'entry' | 'node'>): Outside => ({
  entry,
  seen: seenBy(node)
})
