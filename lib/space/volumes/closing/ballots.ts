import { Queue } from '../../../async/queue.js'
import { EMPTY, equals, toBinary } from '../../../base/bytes.js'
import type { KeyPair } from '../../../base/crypto.js'
import { decode, encode } from '../../../base/encoding.js'
import { indexersOf } from '../../../membership/indexers.js'
import { Ledger } from '../../../membership/ledger.js'
import type { Database } from '../../../store/database.js'
import { under, type Keyspace } from '../../../store/keyspace.js'
import { oustedOf } from '../rules/choice.js'
import {
  closing,
  shouldVote,
  voteFor,
  votesOf,
  writerOf,
  type Closing,
  type Vote
} from '../rules/closing.js'
import { maySignProposal, maySignTakeover } from '../rules/successors.js'
import { NO_ID } from '../rules/write.js'
import type { VolumeLog } from '../volume-log.js'
import { VOLUME_KEY } from '../volume-records.js'
import type { Candidate } from './candidates.js'

interface BallotsParts {
  db: Database
  keys: Keyspace
  keyPair: KeyPair
  ledger: Ledger
  log: VolumeLog
}

const keyOf = (parent: Uint8Array): string => VOLUME_KEY.ballot + toBinary(parent)

/**
 * What this device has proposed or voted for: one closing after each parent. A ballot stays until
 * its volume is final, since a provisional volume can become live again.
 */
export class Ballots {
  readonly #parts: BallotsParts
  readonly #stored = new Map<string, Closing>()
  readonly #turns = new Queue()
  #hasAskedOthers = false

  constructor(parts: BallotsParts) {
    this.#parts = parts
  }

  /** That of the live volume. */
  get current(): Closing | null {
    return this.#stored.get(keyOf(this.#parts.log.lastId)) ?? null
  }

  /** The adopted takeovers that lack this device's vote, and may have it. A kill can come between storing and adding one. */
  get unsigned(): Closing[] {
    const { closed, writer } = this.#parts.log
    return closed
      .closings(closed.final)
      .filter(({ terms: { takeover, volume, parent, author }, signature, votes }) => {
        const voters = closed.votersOf(volume)
        if (!takeover || !voters.includes(writer) || this.#isAmong(votes)) return false
        // Two voters who each signed their own takeover would leave both short for good.
        if (voters.length > 1 && votes.length === 0 && writerOf(author) === writer) return false
        if (volume === 0 && this.mayHaveRivals) return false
        const ballot = this.#stored.get(keyOf(parent))
        return !ballot || !this.#isAmong(ballot.votes) || equals(ballot.signature, signature)
      })
  }

  /** Whether this device knows of other voters than those of the adopted volume 0, who could close it too. */
  get mayHaveRivals(): boolean {
    const { ledger, log } = this.#parts
    const { closed, live, firstEnd } = log
    const voters = closed.votersOf(0)
    // The other two can complete that proposal.
    if (voters.length === 1 && this.#hasAskedOthers) return true
    return !maySignTakeover(voters, firstEnd?.backed ?? [], () => {
      const length = closed.controlLengthOf(0)
      if (live.controls.slice(length).some(({ volume }) => equals(volume, NO_ID))) return false
      const archived = live.controls.slice(0, length).map(({ entry }) => entry)
      return voters.join() === indexersOf(Ledger.of(ledger.space, archived)).join()
    })
  }

  async open(): Promise<void> {
    for (const [key, value] of await this.#parts.keys.scan(under(VOLUME_KEY.ballot)))
      this.#stored.set(key, decode(closing, value))
    this.#hasAskedOthers = (await this.#parts.keys.get(VOLUME_KEY.asked)) !== null
  }

  /** False if the volume has been closed meanwhile, or this device has a ballot for it. */
  propose(proposal: Closing, voters: readonly string[]): Promise<boolean> {
    return this.#turns.run(async () => {
      if (!equals(proposal.terms.parent, this.#parts.log.lastId) || this.current) return false
      if (proposal.terms.volume === 0 && voters.length > 1) {
        await this.#parts.keys.put(VOLUME_KEY.asked, EMPTY)
        this.#hasAskedOthers = true
      }
      await this.#keep(proposal)
      return true
    })
  }

  /** Adds this device's vote to one of the live volume's proposals, if it should and has not. */
  vote(candidates: Candidate[]): Promise<void> {
    const { log, ledger } = this.#parts
    return this.#turns.run(async () => {
      if (this.#isAmong(this.current?.votes ?? [])) return
      // A vote for one that has a vote already makes it final.
      const chosen = candidates
        .toSorted((a, b) => b.closing.votes.length - a.closing.votes.length)
        .find(({ closing: one, examined }) => {
          const voters = examined?.voters ?? []
          if (examined && !maySignProposal(examined, log.writer, () => indexersOf(ledger)))
            return false
          return shouldVote(one, voters, log.writer, oustedOf(voters, ledger))
        })
      if (!chosen) return
      const voted = await this.#sign(chosen.closing)
      // More votes may have come meanwhile.
      const votes = votesOf(
        [...voted.votes, ...chosen.closing.votes],
        chosen.examined?.voters ?? []
      )
      chosen.closing = { ...voted, votes }
    })
  }

  /** A voter who finds that others have gone on without it signs that, which can make it final. */
  signTakeovers(): Promise<void> {
    return this.#turns.run(async () => {
      for (const takeover of this.unsigned)
        await this.#parts.log.addVotes(await this.#sign(takeover))
    })
  }

  /** Takes back a ballot that no other device has seen. */
  withdraw(): Promise<void> {
    return this.#turns.run(async () => {
      const key = keyOf(this.#parts.log.lastId)
      await this.#parts.keys.put(key, null)
      this.#stored.delete(key)
    })
  }

  #isAmong(votes: readonly Vote[]): boolean {
    return votes.some(({ publicKey }) => equals(publicKey, this.#parts.keyPair.publicKey))
  }

  async #sign(value: Closing): Promise<Closing> {
    const { ledger, keyPair } = this.#parts
    const vote = voteFor(ledger.space.discoveryKey, value, keyPair)
    const voted = { ...value, votes: [...value.votes, vote] }
    await this.#keep(voted)
    return voted
  }

  async #keep(ballot: Closing): Promise<void> {
    const { db, keys, log } = this.#parts
    const key = keyOf(ballot.terms.parent)
    const old = [...this.#stored].filter(([, { terms }]) => terms.volume < log.closed.final)
    await keys.put(key, encode(closing, ballot))
    // A vote that a power cut took could be given again, to another closing.
    await db.flush()
    this.#stored.set(key, ballot)
    await keys.write(old.map(([name]) => [name, null]))
    for (const [name] of old) this.#stored.delete(name)
  }
}
