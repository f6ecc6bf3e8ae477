// A closing fixes the order of one volume. It names the archive that holds the volume's writes, and
// is final once a majority of the volume's voters have signed it and its parent is final.
import { coreKeyOf } from '../../../adapters/corestore.js'
import { toId } from '../../../base/bytes.js'
import { hash, sign, verify, type KeyPair } from '../../../base/crypto.js'
import * as e from '../../../base/encoding.js'
import { isMajority } from './majority.js'

const terms = e.struct({
  /** The number of the volume that it closes. */
  volume: e.uint,
  /** The id of the closing before, or zeros. */
  parent: e.key,
  /** The root of the archive's Merkle tree, and how many blocks that has. */
  archive: e.struct({ hash: e.key, length: e.uint }),
  /** How many batches the history holds at the volume's end. */
  batches: e.uint,
  /** The public key of the writer that made it. */
  author: e.key,
  /** The writes at its end on which no other depends. Whoever has them has all that it holds. */
  heads: e.list(e.struct({ key: e.key, length: e.uint })),
  /** It holds without votes for as long as no rival beats it, and makes its author the voter. */
  takeover: e.bool,
  /** Set if the archive stands for the whole history: see lib/space/snapshot. */
  snapshot: e.optional(
    e.framed(
      e.struct({
        /** Of the app that made its rows, and the epoch that seals them. */
        version: e.uint,
        epoch: e.key,
        /** How many blocks hold the membership, and how many the failed operations. */
        skeleton: e.uint,
        failures: e.uint
      })
    )
  )
})

const vote = e.struct({ publicKey: e.key, signature: e.signature })

export const closing = e.framed(
  e.struct({
    terms: e.framed(terms),
    signature: e.signature,
    votes: e.list(vote),
    /** Of a snapshot: a device that has adopted it, and so no longer has the history before. */
    witness: e.optional(vote)
  })
)

export type Terms = e.Of<typeof terms>
export type Vote = e.Of<typeof vote>
export type Closing = e.Of<typeof closing>

/** A volume has one voter or three, so a longer list is not from an honest peer. */
const MAX_VOTES = 3

export const writerOf = (publicKey: Uint8Array): string => toId(coreKeyOf(publicKey))

/** `space` is the discovery key, here and below. */
export function closingId(space: Uint8Array, { terms: value }: Pick<Closing, 'terms'>): Uint8Array {
  return hash('closing', space, e.encode(terms, value))
}

/** An author's signature is no vote: a voter who makes a closing may yet sign another's. */
export function propose(space: Uint8Array, value: Omit<Terms, 'author'>, author: KeyPair): Closing {
  const proposed = { terms: { ...value, author: author.publicKey } }
  const signature = sign(closingId(space, proposed), author.secretKey)
  return { ...proposed, signature, votes: [], witness: null }
}

export function voteFor(
  space: Uint8Array,
  value: Closing,
  { publicKey, secretKey }: KeyPair
): Vote {
  return { publicKey, signature: sign(hash('vote', closingId(space, value)), secretKey) }
}

export function witnessed(space: Uint8Array, value: Closing, pair: KeyPair): Closing {
  const signature = sign(hash('witness', closingId(space, value)), pair.secretKey)
  return { ...value, witness: { publicKey: pair.publicKey, signature } }
}

/** Whether its author, each of its votes and its witness signed it. It says nothing of who they are. */
export function isSigned(space: Uint8Array, value: Closing): boolean {
  const id = closingId(space, value)
  const { witness } = value
  return (
    (!witness || verify(hash('witness', id), witness.signature, witness.publicKey)) &&
    value.votes.length <= MAX_VOTES &&
    verify(id, value.signature, value.terms.author) &&
    value.votes.every(({ publicKey, signature }) => verify(hash('vote', id), signature, publicKey))
  )
}

/** One vote of each voter who gave any. */
export function votesOf(votes: readonly Vote[], voters: readonly string[]): Vote[] {
  return voters.flatMap(
    (voter) => votes.find(({ publicKey }) => writerOf(publicKey) === voter) ?? []
  )
}

export function hasMajority(votes: readonly Vote[], voters: readonly string[]): boolean {
  return isMajority(votesOf(votes, voters), voters)
}

/**
 * Whether a voter who has not voted yet should sign. It follows another's vote, or an earlier
 * voter's proposal. So two who are online never each sign the other's and leave both short. It
 * follows nobody who is `ousted`, who could leave its own removal out of one archive after another.
 */
export function shouldVote(
  value: Closing,
  voters: readonly string[],
  me: string,
  ousted: readonly string[] = []
): boolean {
  const [own, author] = [me, writerOf(value.terms.author)].map((id) => voters.indexOf(id))
  if (own === -1 || author === -1) return false
  const backers = votesOf(value.votes, voters).map(({ publicKey }) => writerOf(publicKey))
  if (author < own) backers.push(voters[author])
  return voters.length === 1 || backers.some((id) => !ousted.includes(id))
}

/** The first of the earlier closings that an archive starts with. A walk back takes few steps. */
export function firstAncestor(volume: number): number {
  let step = 1
  while (step < volume && volume % (2 * step) === 0) step *= 2
  return Math.max(0, volume - step)
}
