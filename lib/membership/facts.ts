import { equals, toId } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { encode } from '../base/encoding.js'
import { nameOf, ownerOf, type Entry, type Owner } from './entry.js'
import { cuts, type Charter, type Cut, type OpOf, type Wrap } from './steps.js'

export interface EpochMaterial {
  /** By the id of the key that they are sealed to. */
  boxes: Map<string, { box: Uint8Array; writer: string }[]>
  wraps: Wrap[]
  /** What a key is checked against. Null until a record matches the id. */
  proof: { print: Uint8Array; digest: Uint8Array } | null
  /** The names of the exits that it was made behind. */
  behind: Set<string>
}

export function digestOf(behind: Cut[]): Uint8Array {
  return hash('behind', encode(cuts, behind))
}

/** Anyone can check an id, so nobody can misstate another's epoch. */
export function epochId(print: Uint8Array, digest: Uint8Array): Uint8Array {
  return hash('epoch', print, digest)
}

/**
 * All that the recorded entries ever said, whether or not it took effect. It only grows, so a
 * voided epoch still opens the content sealed under it, and a removed writer still has an owner.
 */
export class Facts {
  charter: Charter | null = null
  readonly members = new Set<string>()
  /** Whom a removal has named. */
  readonly targets = new Set<string>()
  /** Who has named someone else in a removal. */
  readonly removers = new Set<string>()
  /** The entries that change a member's keys. */
  readonly rekeys: Entry[] = []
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
    if (entry.steps[0].type === 'rekey') this.rekeys.push(entry)
    for (const step of entry.steps) {
      if (step.type === 'enroll') this.charter ??= step.charter
      if (step.type === 'invite' && !this.invites.has(toId(step.id))) {
        this.invites.set(toId(step.id), { ...step, owner })
      }
      if (step.type === 'admit' && step.card) this.members.add(toId(step.card.claim.member))
      if (step.type === 'remove') this.targets.add(toId(step.member))
      if (step.type === 'remove' && toId(step.member) !== owner.member)
        this.removers.add(owner.member)
      if (step.type === 'epoch' || step.type === 'share') this.#addMaterial(step, entry.writer)
    }
  }

  #addMaterial(step: OpOf<'epoch' | 'share'>, writer: string): void {
    const id = toId(step.id)
    const material: EpochMaterial = this.epochs.get(id) ?? {
      boxes: new Map(),
      wraps: [],
      proof: null,
      behind: new Set()
    }
    this.epochs.set(id, material)
    if (step.type === 'epoch') addProof(material, step)
    for (const wrap of step.wraps) material.wraps.push(wrap)
    for (const { to, box } of step.boxes) {
      const sealed = material.boxes.get(toId(to))
      if (sealed) sealed.push({ box, writer })
      else material.boxes.set(toId(to), [{ box, writer }])
    }
  }
}

function addProof(material: EpochMaterial, { id, print, behind }: OpOf<'epoch'>): void {
  const digest = digestOf(behind)
  if (!equals(id, epochId(print, digest))) return
  material.proof = { print, digest }
  for (const { writer, length } of behind) {
    material.behind.add(nameOf({ writer: toId(writer), length }))
  }
}
