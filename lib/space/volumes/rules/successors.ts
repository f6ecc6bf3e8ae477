// The voters of volume 0 follow from its archive, so two archives may name different ones, and each
// set could complete a closing. A change of voters takes the nodes of a majority, and so does a closing.
// It is therefore enough that no voter both signs a closing and backs successors whom its archive lacks.
import type { Examined } from './examine.js'

type Voters = readonly string[]

/** What `backedOf` gives if no closing of volume 0 is safe to sign. No set of voters is empty. */
const ANY: Voters = []

const areSame = (a: Voters, b: Voters): boolean => a.join() === b.join()

/** A device on Autobase: its writer, how many nodes that has, and the indexers by its ledger. */
interface Writer {
  id: string
  written: number
  indexers: Voters
}

/** A change that has one backer here may have a second elsewhere. */
export const mayPropose = ({ voters, backers }: Examined, me: string): boolean =>
  voters.includes(me) && !backers?.size

/** For a voter still on Autobase. The only voter's own proposal has all of its nodes. */
export function maySignProposal(
  { voters, backers }: Examined,
  me: string,
  indexers: () => Voters
): boolean {
  if (!backers || voters.length === 1) return true
  return !backers.has(me) && areSame(indexers(), voters)
}

/** The voters that a device may have backed when it leaves Autobase. Seeing a change is not enough: that takes a node. */
export function backedOf({ id, written, indexers }: Writer, examined: Examined): string[] {
  const { end, voters, backers } = examined
  // The voters may have changed and changed back, and another archive may end in between.
  if (backers?.has(id) && areSame(indexers, voters)) return [...ANY]
  const isWhole = written <= end.frontier.lengthOf(id)
  return [...(isWhole && backers?.has(id) === false ? voters : indexers)]
}

/**
 * For a voter that has left Autobase, and `backed` those voters there. `isSettled` tells whether the
 * archive has every change that anyone made in volume 0, and none is pending: the device was then only behind.
 */
export function maySignTakeover(voters: Voters, backed: Voters, isSettled: () => boolean): boolean {
  return !areSame(backed, ANY) && (areSame(backed, voters) || isSettled())
}
