import type { Core } from '../../../adapters/corestore.js'
import { equals, toId } from '../../../base/bytes.js'
import { CeroError } from '../../../base/errors.js'
import type { Constants } from '../../../membership/entry.js'
import { MAX_ARCHIVE_BLOCKS } from '../archives.js'
import {
  closingId,
  hasMajority,
  isSigned,
  votesOf,
  writerOf,
  type Closing,
  type Vote
} from '../rules/closing.js'
import type { Examined } from '../rules/examine.js'
import type { VolumeLog } from '../volume-log.js'

/**
 * Where a closing stands to this device's chain:
 *
 *   new      not looked at yet
 *   next     it may be adopted: its parent is in the chain, or it is a snapshot and needs none
 *   ahead    it follows one that is `next` or an `orphan`
 *   orphan   its parent is not known
 *   lost     it cannot be adopted as things are, nor can those that follow it. Its writes still count.
 */
export type Standing = 'new' | 'next' | 'ahead' | 'orphan' | 'lost'

/** A closing that this device has heard of, and has not adopted. */
export interface Candidate {
  readonly id: string
  closing: Closing
  standing: Standing
  /** The writers that have said that they adopted it, if it is a snapshot. */
  readonly witnesses: Set<string>
  /** `ancestors` fetches block 0 of its archive, and `whole` all of it. */
  download: { core: Core; extent: 'ancestors' | 'whole'; range: { destroy(): void } } | null
  /** Whether the closings in block 0 have been taken in. */
  isTraced: boolean
  /** Set once its archive is here and has been found sound. */
  examined: Examined | null
  /** Set while the last choice went against it. */
  isBeaten: boolean
  /** Whether its writes have been handed to the live volume. */
  isCarried: boolean
}

interface CandidatesParts {
  space: Constants
  log: VolumeLog
  isSeated(writer: string): boolean
  failed(error: unknown): void
}

/** How many closings of one volume are kept, and of how many volumes. */
const MOST = { ofVolume: 8, volumes: 65_536, refused: 1024, witnesses: 64 }

/** The closings that peers and mirrors have told of. */
export class Candidates {
  /** Those that have been taken out, and whose archives have yet to be tidied away. */
  readonly dropped: Candidate[] = []
  /** By id: copies of adopted closings that have votes which the chain lacks. */
  readonly revoted = new Map<string, Closing>()
  readonly #parts: CandidatesParts
  readonly #byVolume = new Map<number, Candidate[]>()
  /** The ids of closings that have been refused or reported. */
  readonly #refused = new Set<string>()
  /** Those that were of no use. A peer that is out keeps sending them. */
  readonly #discarded = new Set<string>()

  constructor(parts: CandidatesParts) {
    this.#parts = parts
  }

  get isEmpty(): boolean {
    return this.#byVolume.size + this.dropped.length + this.revoted.size === 0
  }

  /** Parents come before their children. */
  get all(): Candidate[] {
    return [...this.#byVolume].toSorted(([a], [b]) => a - b).flatMap(([, list]) => list)
  }

  of(volume: number): Candidate[] {
    return this.#byVolume.get(volume) ?? []
  }

  /** The id of a closing, and those of all that are known to follow it. */
  lineOf(id: string): Set<string> {
    const line = new Set([id])
    for (const one of this.all) if (line.has(toId(one.closing.terms.parent))) line.add(one.id)
    return line
  }

  /** Tells whether it was new. */
  add(closing: Closing): boolean {
    const { log, space } = this.#parts
    const { volume, archive } = closing.terms
    const key = closingId(space.discoveryKey, closing)
    const id = toId(key)
    if (this.#refused.has(id)) return false
    if (log.closed.has(volume, key)) return this.#noteVotes(id, closing)
    if (this.#isReplaced(closing)) return false
    const known = this.of(volume).find((one) => one.id === id)
    if (known) return this.#merge(known, closing)
    if (!isSigned(space.discoveryKey, closing) || this.#isDoubleVote(id, closing)) return false
    if (volume > log.closed.count && this.#byVolume.size >= MOST.volumes) return false
    if (archive.length < 2 || archive.length > MAX_ARCHIVE_BLOCKS) return false

    const all = [...this.of(volume), candidateOf(id, closing)]
    this.#byVolume.set(volume, all)
    if (all.length > MOST.ofVolume)
      this.drop(all.reduce((least, one) => (this.#worth(one) < this.#worth(least) ? one : least)))
    return !this.#discarded.has(id)
  }

  /** Drops it. If it comes again it is looked at, and is no news. */
  discard(candidate: Candidate): void {
    if (this.#discarded.size >= MOST.refused) this.#discarded.clear()
    this.#discarded.add(candidate.id)
    this.drop(candidate)
  }

  drop(candidate: Candidate): void {
    const { volume } = candidate.closing.terms
    if (!this.of(volume).includes(candidate)) return
    const rest = this.of(volume).filter((one) => one !== candidate)
    if (rest.length > 0) this.#byVolume.set(volume, rest)
    else this.#byVolume.delete(volume)
    this.dropped.push(candidate)
  }

  /** Takes out one that is in the chain now. A second with a majority is a double vote. */
  adopted(candidate: Candidate): void {
    const { volume, snapshot } = candidate.closing.terms
    this.drop(candidate)
    for (const other of snapshot ? this.all : this.of(volume)) {
      // They were judged against a chain that is gone, or are of the history that it has replaced.
      if (snapshot) other.isBeaten = false
      if (this.#isReplaced(other.closing) || this.#isDoubleVote(other.id, other.closing))
        this.drop(other)
    }
  }

  /** Drops it, and ignores it from now on. */
  refuse(candidate: Candidate): void {
    this.#refuse(candidate.id)
    this.drop(candidate)
  }

  /** For when the reason for a refusal may have ended. */
  forgetRefusals(): void {
    this.#refused.clear()
  }

  #refuse(id: string): void {
    if (this.#refused.size >= MOST.refused) this.#refused.clear()
    this.#refused.add(id)
  }

  /** Whether the snapshot that the chain starts with stands for all that it holds. */
  #isReplaced({ terms: { volume, heads, snapshot } }: Closing): boolean {
    const { start } = this.#parts.log.closed
    if (!start || (snapshot && volume >= start.closing.terms.volume)) return false
    return start.end.frontier.holdsAll(heads)
  }

  #noteVotes(id: string, closing: Closing): false {
    const { log, space } = this.#parts
    const { volume } = closing.terms
    if (volume < log.closed.final) return false
    const own = this.revoted.get(id) ?? log.closed.closings(volume, volume + 1)[0]
    if (freshVotes(own, closing).length === 0 || !isSigned(space.discoveryKey, closing))
      return false
    const votes = votesOf([...own.votes, ...closing.votes], log.closed.votersOf(volume))
    this.revoted.set(id, { ...own, votes })
    return false
  }

  #merge(candidate: Candidate, copy: Closing): false {
    const { log, space } = this.#parts
    const { closing, examined, witnesses } = candidate
    const fresh = freshVotes(closing, copy)
    const witness = copy.witness && writerOf(copy.witness.publicKey)
    const isNewWitness = witness !== null && !witnesses.has(witness)
    if ((fresh.length === 0 && !isNewWitness) || !isSigned(space.discoveryKey, copy)) return false
    if (isNewWitness && witnesses.size < MOST.witnesses) witnesses.add(witness)
    const { volume, parent } = closing.terms
    const hasParent = log.closed.has(volume - 1, parent)
    const voters = examined?.voters ?? (hasParent ? log.closed.rivalVotersOf(volume) : [])
    const all = [...fresh, ...closing.votes]
    // Strangers can add votes too, and the voters of a later volume are not known yet.
    const votes = voters.length > 0 ? votesOf(all, voters) : all.slice(0, 32)
    candidate.closing = { ...closing, votes }
    return false
  }

  /** Reports a second closing with a majority, beside one that is final. */
  #isDoubleVote(id: string, { terms, votes }: Closing): boolean {
    const { log, failed } = this.#parts
    const { closed } = log
    const { volume, parent } = terms
    if (terms.snapshot || volume >= closed.final || !closed.has(volume - 1, parent)) return false
    if (!hasMajority(votes, closed.votersOf(volume))) return false
    this.#refuse(id)
    const message =
      'A voter has signed two closings of one volume, so some peers may have another order'
    failed(CeroError.CORRUPT(message, { reason: 'double-vote', volume }))
    return true
  }

  /**
   * Anyone who has had the outer key can sign closings. They must not push out a voter's, and least
   * of all this device's ballot, whose archive would be erased.
   */
  #worth({ closing: { terms, votes }, examined }: Candidate): number {
    const { log, isSeated } = this.#parts
    const author = writerOf(terms.author)
    if (author === log.writer || votes.some(({ publicKey }) => writerOf(publicKey) === log.writer))
      return 4
    const isVoter = log.closed.votersOf(terms.volume).includes(author)
    return Number(isVoter) + Number(isSeated(author)) + Number(examined !== null)
  }
}

function candidateOf(id: string, closing: Closing): Candidate {
  return {
    id,
    closing,
    standing: 'new',
    witnesses: new Set(closing.witness ? [writerOf(closing.witness.publicKey)] : []),
    download: null,
    isTraced: false,
    examined: null,
    isBeaten: false,
    isCarried: false
  }
}

function freshVotes(own: Closing, copy: Closing): Vote[] {
  return copy.votes.filter(
    (vote) => !own.votes.some(({ publicKey }) => equals(publicKey, vote.publicKey))
  )
}
