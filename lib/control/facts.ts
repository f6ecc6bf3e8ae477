import { toId } from '../base/bytes.js'
import { ownerOf, type Entry, type Owner } from './entry.js'
import type { Box, Charter, OpOf, Wrap } from './wire.js'

export interface EpochMaterial {
  /** By the id of the key that they are sealed to. */
  boxes: Map<string, Uint8Array[]>
  wraps: Wrap[]
}

/**
 * All that the recorded entries ever said, whether or not it took effect. It only grows, so a
 * voided epoch still opens the content sealed under it, and a removed writer still has an owner.
 */
export class Facts {
  charter: Charter | null = null
  readonly members = new Set<string>()
  readonly writers = new Map<string, Owner>()
  readonly invites = new Map<string, OpOf<'invite'> & { owner: Owner }>()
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
        this.invites.set(toId(step.id), { ...step, owner })
      }
      if (step.type === 'admit' && step.card) this.members.add(toId(step.card.claim.member))
      if (step.type === 'epoch' || step.type === 'share') {
        this.#addMaterial(toId(step.id), step.boxes, step.wraps)
      }
    }
  }

  #addMaterial(id: string, boxes: Box[], wraps: Wrap[]): void {
    const material: EpochMaterial = this.epochs.get(id) ?? { boxes: new Map(), wraps: [] }
    this.epochs.set(id, material)
    for (const wrap of wraps) material.wraps.push(wrap)
    for (const { to, box } of boxes) {
      const sealed = material.boxes.get(toId(to))
      if (sealed) sealed.push(box)
      else material.boxes.set(toId(to), [box])
    }
  }
}
