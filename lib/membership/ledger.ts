// lib/membership decides who is in a space, and with which role. It has no network, no storage and
// no clock. The ledger is the way in, and epochs/ decides who gets which key.
import { fromId, toId } from '../base/bytes.js'
import { LIMITS } from '../base/limits.js'
import { applyEntry, targetOf } from './apply-entry.js'
import { toEntry, type Constants, type Entry, type Owner, type Step } from './entry.js'
import { Facts } from './facts.js'
import { outranks } from './roles.js'
import { Roster, type RosterMember } from './roster.js'
import { authentic } from './signatures.js'
import type { Cut, Node, OpOf } from './steps.js'

type Cutter = OpOf<'remove' | 'rekey'>
/** By the position of a removal: the positions of the earlier entries that it undoes. */
type Undoings = Map<number, number[]>

export const MAX_STEPS = 8

const isCutter = (step: { type: string }): boolean =>
  step.type === 'remove' || step.type === 'rekey'

/** An entry is undone whole or not at all, so nothing may ride along with what cannot be undone. */
function isWellFormed(steps: Step[]): boolean {
  const weighty = steps.filter((step) => isCutter(step) || step.recovered || step.type === 'found')
  if (weighty.length === 0 || steps.length === 1) return true
  const [first, second] = steps
  return steps.length === 2 && first.type === 'enroll' && isCutter(second) && second.recovered
}

/**
 * The control entries of a space in Autobase's order, and the roster that follows from them.
 * It is pure: no clock, no secret, no input that makes it throw.
 */
export class Ledger {
  readonly entries: Entry[] = []
  facts = new Facts()
  roster: Roster
  /** How many entries this device knows to be confirmed. Peers differ in it, so no rule reads it. */
  confirmed = 0
  /** How many of those a final closing holds. A takeover can reorder what only Autobase has confirmed. */
  final = 0
  /** Set while a device on the first release keeps volume 0 from closing, and an embargo would wait for that. */
  staysOpen = false
  #undoings: Undoings = new Map()
  /** By member: how many of their entries had no effect. */
  #idle = new Map<string, number>()

  constructor(readonly space: Constants) {
    this.roster = new Roster(space.kind)
  }

  /** A new ledger of entries that `offer` accepted before. */
  static of(space: Constants, entries: Iterable<Entry>): Ledger {
    const ledger = new Ledger(space)
    for (const entry of entries) ledger.push(entry)
    return ledger
  }

  /** Takes a node from a peer. False if it is to be skipped, and then nothing has changed. */
  offer(writer: Uint8Array, length: number, node: Extract<Node, { type: 'control' }>): boolean {
    const entry = this.#check(writer, length, node)
    const owner = entry && this.facts.ownerOf(entry)
    if (!entry || !owner) return false
    // An entry with no effect is kept, since a later removal may undo what blocked it. The
    // limit keeps the removed from growing the ledger for ever.
    if ((this.#idle.get(owner.member) ?? 0) < LIMITS.idle) return this.push(entry)
    const trial = this.#fold(this.#undoings)
    return applyEntry(trial, entry, this.entries.length) && this.push(entry)
  }

  /** Takes an entry that `offer` accepted before. */
  push(entry: Entry): boolean {
    const owner = this.facts.ownerOf(entry)
    if (!owner) return false
    const index = this.entries.push(entry) - 1
    this.facts.add(entry, owner)
    if (!applyEntry(this.roster, entry, index)) {
      this.#idle.set(owner.member, (this.#idle.get(owner.member) ?? 0) + 1)
    }
    if (this.roster.cutters.has(index))
      this.#cut(index, entry.steps.find(isCutter) as Cutter, owner)
    return true
  }

  truncate(length: number): void {
    if (length >= this.entries.length) return
    const kept = this.entries.splice(0).slice(0, length)
    this.facts = new Facts()
    this.roster = new Roster(this.space.kind)
    this.#undoings = new Map()
    this.#idle = new Map()
    for (const entry of kept) this.push(entry)
  }

  /** How far this ledger has seen each writer that a removal would be aimed at. */
  cutsFor(step: Cutter): Cut[] {
    const isTarget = targetOf(step)
    const seen = new Map<string, number>()
    for (const entry of this.entries) {
      if (this.#stemsFrom(entry, isTarget)) seen.set(entry.writer, entry.length)
    }
    return Array.from(seen, ([writer, length]) => ({ writer: fromId(writer), length }))
  }

  #check(
    writer: Uint8Array,
    length: number,
    node: Extract<Node, { type: 'control' }>
  ): Entry | null {
    if (node.ops.length === 0 || node.ops.length > MAX_STEPS) return null
    try {
      const entry = toEntry(writer, length, node)
      const at = { writer, length }
      const valid =
        isWellFormed(entry.steps) &&
        entry.steps.every((step, i) => authentic(this.space, this.facts, at, step, node.ops[i]))
      return valid ? entry : null
    } catch {
      // The node is a peer's, so one that does not decode counts for nothing.
      return null
    }
  }

  /** Written by the target, or an admission by anyone on the target's invite. */
  #stemsFrom(entry: Entry, isTarget: (owner: Owner) => boolean): boolean {
    const owners = entry.steps.map((step) =>
      step.type === 'admit' ? this.facts.invites.get(toId(step.invite))?.owner : undefined
    )
    return [this.facts.writers.get(entry.writer), ...owners].some((o) => o && isTarget(o))
  }

  /** What the phrase signed beats any device, but not the removal of its member from a room. */
  #withstands({ writer, steps: [step] }: Entry, cutter: Cutter): boolean {
    if (step.type === 'rekey') return step.recovered && cutter.type === 'rekey'
    if (step.type !== 'remove' || step.recovered) return step.recovered || step.type === 'found'
    // Leaving is final. Else a former owner could deny having left, and take the room back.
    return toId(step.member) === this.facts.writers.get(writer)?.member
  }

  /** Undoes what the target did before this removal in the order, but unseen by its author. */
  #cut(index: number, step: Cutter, author: Owner): void {
    const isTarget = targetOf(step)
    const seen = new Map(step.cuts.map((cut) => [toId(cut.writer), cut.length]))
    const unseen: number[] = []
    for (let i = 0; i < index; i++) {
      const entry = this.entries[i]
      if (entry.length <= (seen.get(entry.writer) ?? 0)) continue
      if (this.#stemsFrom(entry, isTarget) && !this.#withstands(entry, step)) unseen.push(i)
    }
    if (unseen.length === 0) return

    // An earlier removal may fall with this one, and then what it undid stands again.
    const undoings: Undoings = new Map(this.#undoings).set(index, unseen)
    for (;;) {
      const roster = this.#fold(undoings)
      const fallen = [...undoings.keys()].findLast((at) => !roster.cutters.has(at))
      if (fallen === index) return
      if (fallen !== undefined) {
        undoings.delete(fallen)
        continue
      }
      if (this.#overreaches(roster, step, author.member)) return
      this.roster = roster
      this.#undoings = undoings
      return
    }
  }

  #fold(undoings: Undoings): Roster {
    const undone = new Set<number>()
    for (const [at, entries] of [...undoings].toReversed()) {
      if (!undone.has(at)) for (const index of entries) undone.add(index)
    }
    const roster = new Roster(this.space.kind)
    for (const [index, entry] of this.entries.entries()) {
      if (!undone.has(index)) applyEntry(roster, entry, index)
    }
    return roster
  }

  /** An author can lie about what they saw, so a cut must not do more than they could by hand. */
  #overreaches(after: Roster, step: Cutter, authorId: string): boolean {
    const before = this.roster.members
    const author = before.get(authorId)
    if (!author || !after.members.has(authorId)) return true
    if (after.kind === 'identity') return false
    // A stolen device could invite at its member's own rank, so a change of keys reaches that far.
    const isBeyond = (member: RosterMember): boolean =>
      step.type === 'rekey' ? outranks(member, author) : !outranks(author, member)
    for (const member of before.values()) {
      const now = after.members.get(member.id)
      if ((!now || outranks(member, now)) && (member === author || isBeyond(member))) return true
    }
    for (const member of after.members.values()) {
      const was = before.get(member.id)
      if ((!was || outranks(member, was)) && outranks(member, author)) return true
    }
    return false
  }
}
