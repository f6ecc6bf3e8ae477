import { toId } from '../base/bytes.js'
import { ownerOf, type Entry, type Owner } from './entry.js'
import type { Charter, Cut, OpOf, Wrap } from './wire.js'

export interface EpochMaterial {
  /** By the id of the key that they are sealed to. */
  boxes: Map<string, Uint8Array[]>
  wraps: Wrap[]
  /** What each record with this id says that it was made behind. The id commits to one of them. */
  behind: Cut[][]
}

/**
 * All that the recorded entries ever said, whether or not it took effect. It only grows, so a
 * voided epoch still opens the content sealed under it, and a removed writer still has an owner.
 */
export class Facts {
  charter: Charter | null = null
  readonly members = new Set<string>()
  readonly writers = new Map<string, Owner>()
  readonly invites = new Map<string, OpOf<'invite'> & { owner: Owner; writer: string }>()
  readonly epochs = new Map<string, EpochMaterial>()

  /** A writer has one owner for good, and only someone who was once admitted can claim one. */
  ownerOf(entry: Entry): Owner | null {
    let owner = this.writers.get(entry.writer) ?? null
    for (const step of entry.steps) {
      if (!('claim' in step)) continue
      const claimed = ownerOf(step.claim)
      const newcomer = step.type === 'found' || step.type === 'enroll'
      if (!newcomer && !this.members.has(claimed.member)) return null
      if (owner && (owner.member !== claimed.member || owner.device !== claimed.device)) return null
      owner = claimed
    }
    return owner
  }

  add(entry: Entry, owner: Owner): void {
    this.writers.set(entry.writer, owner)
    this.members.add(owner.member)
    for (const step of entry.steps) {
      if (step.type === 'enroll') this.charter ??= step.charter
      if (step.type === 'invite' && !this.invites.has(toId(step.id))) {
        this.invites.set(toId(step.id), { ...step, owner, writer: entry.writer })
      }
      if (step.type === 'admit' && step.card) this.members.add(toId(step.card.claim.member))
      if (step.type === 'epoch' || step.type === 'share') this.#addMaterial(step)
    }
  }

  #addMaterial(step: OpOf<'epoch' | 'share'>): void {
    const id = toId(step.id)
    const material: EpochMaterial = this.epochs.get(id) ?? {
      boxes: new Map(),
      wraps: [],
      behind: []
    }
    this.epochs.set(id, material)
    if (step.type === 'epoch') material.behind.push(step.behind)
    for (const wrap of step.wraps) material.wraps.push(wrap)
    for (const { to, box } of step.boxes) {
      const sealed = material.boxes.get(toId(to))
      if (sealed) sealed.push(box)
      else material.boxes.set(toId(to), [box])
    }
  }
}
