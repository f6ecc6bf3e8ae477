// An epoch is one key that seals a space's content. This folder works out which epochs a device can
// open, which one to seal under, and who may be given it.
import { concat, equals, fromId, toId } from '../../base/bytes.js'
import * as crypto from '../../base/crypto.js'
import type { Owner } from '../entry.js'
import { digestOf, epochId } from '../facts.js'
import type { Ledger } from '../ledger.js'
import type { Box, Cut, OpOf, Wrap } from '../steps.js'
import { Embargo, type ExitNames } from './embargo.js'
import { owedEpochs } from './hand-over.js'

/** The epoch keys that this device can open. They are found again at each start, never stored. */
export class Keyring {
  readonly keys = new Map<string, Uint8Array>()
  readonly #ledger: Ledger
  readonly #tried = new WeakSet<Uint8Array>()
  readonly #opens = new WeakMap<Wrap, boolean>()
  /** The epochs that an unsafe one opens. */
  #exposed = new Set<string>()
  #embargo: Embargo | null = null

  constructor(ledger: Ledger) {
    this.#ledger = ledger
  }

  /** Opens all that `openers` lead to. Tells whether a key was new. */
  update(openers: crypto.KeyPair[]): boolean {
    const before = this.keys.size
    const { epochs } = this.#ledger.facts
    const holders = openers.map((pair) => ({ pair, id: toId(pair.publicKey) }))
    for (const [id, { boxes }] of epochs) {
      for (const holder of this.keys.has(id) ? [] : holders) {
        for (const { box } of boxes.get(holder.id) ?? []) {
          if (!this.#tried.has(box)) this.#accept(id, crypto.openBox(box, holder.pair))
          this.#tried.add(box)
        }
      }
    }
    const reached = new Set<string>()
    for (const id of this.keys.keys()) this.#reach(id, reached)
    this.#exposed = new Set()
    for (const id of this.keys.keys()) {
      if (!this.#ledger.roster.isSafe(id)) this.#reach(id, this.#exposed)
    }
    return this.keys.size > before
  }

  /**
   * The roster's test, and one that takes keys. While a merge had a removal undone, a member may
   * have wrapped this epoch under one that the removed hold. And they may have copied the record of
   * one under an embargo, to have it shared as the current one.
   */
  isSafe(id: string): boolean {
    return this.#ledger.roster.isSafe(id) && !this.#exposed.has(id) && this.#barred(id).size === 0
  }

  /** What a new epoch is behind. It is the same list until the ledger changes. */
  get exits(): Cut[] {
    return this.#currentEmbargo.standing
  }

  barredBehind(exits: ExitNames): Set<string> {
    return this.#currentEmbargo.barredBehind(exits)
  }

  /**
   * A new epoch for `recipients`, which opens all the history that this device can and may give. It is
   * behind the `earlier` exits too.
   */
  create(recipients: Iterable<string>, basis: string, earlier: Cut[] = []): OpOf<'epoch'> {
    const key = crypto.randomBytes(32)
    const behind = [...this.exits, ...earlier]
    const digest = digestOf(behind)
    const print = this.#printOf(key, digest)
    const id = epochId(print, digest)
    const boxes = seal(key, recipients)
    const wraps = this.#wrapRest(key, new Set())
    return { type: 'epoch', id, print, basis: fromId(basis), boxes, wraps, behind }
  }

  /** Gives a held epoch to `recipients`, and wraps under it the held ones that it does not open. */
  share(id: string, recipients: Iterable<string>): OpOf<'share'> | null {
    const key = this.keys.get(id)
    if (!key) return null
    const boxes = seal(key, recipients)
    const wraps = this.#wrapRest(key, this.#reach(id, new Set()))
    return boxes.length + wraps.length > 0 ? { type: 'share', id: fromId(id), boxes, wraps } : null
  }

  /** What `current` cannot open because of an embargo, boxed by `writer` to those who may have it. */
  shareApart(current: string, writer: string): OpOf<'share'>[] {
    const { facts, roster } = this.#ledger
    const reached = this.#reach(current, new Set())
    return [...facts.epochs].flatMap(([id, { boxes }]) => {
      const key = this.keys.get(id)
      const barred = key && !reached.has(id) && this.#barred(id)
      if (!barred || barred.size === 0) return []
      // Only its recipient can tell a box from garbage, so one from the removed does not count.
      const counts = (sealed: { writer: string }): boolean => {
        const seat = roster.seats.get(sealed.writer)
        return sealed.writer === writer || (!!seat && !barred.has(seat.member))
      }
      const missing = [...roster.members.values()]
        .filter((member) => !barred.has(member.id) && !boxes.get(member.holder)?.some(counts))
        .filter((member) => !roster.hasUnsafeKeys(member))
        .map((member) => member.holder)
      if (missing.length === 0) return []
      return [{ type: 'share', id: fromId(id), boxes: seal(key, missing), wraps: [] }]
    })
  }

  /** The epochs that `me`, who is out, owes the members. What was written under them would else be lost. */
  handOver(me: Owner): OpOf<'share'>[] {
    return [...owedEpochs(this.#ledger, me)].flatMap(([id, members]) => {
      const key = this.keys.get(id)
      if (!key) return []
      const holders = members.filter((one) => !this.#barred(id).has(one.id)).map((m) => m.holder)
      return holders.length > 0
        ? { type: 'share', id: fromId(id), boxes: seal(key, holders), wraps: [] }
        : []
    })
  }

  get #currentEmbargo(): Embargo {
    if (!this.#embargo?.isCurrent) this.#embargo = new Embargo(this.#ledger)
    return this.#embargo
  }

  #barred(id: string): Set<string> {
    return this.#currentEmbargo.barred(id)
  }

  /** Shows a bad box, and a box that was copied into a record with other exits. */
  #printOf(key: Uint8Array, digest: Uint8Array): Uint8Array {
    return crypto.hash('print', this.#ledger.space.discoveryKey, key, digest)
  }

  #accept(id: string, key: Uint8Array | null): boolean {
    const proof = this.#ledger.facts.epochs.get(id)?.proof
    if (key?.length !== 32 || !proof) return false
    if (!equals(proof.print, this.#printOf(key, proof.digest))) return false
    this.keys.set(id, key)
    return true
  }

  #context(epoch: Uint8Array): Uint8Array {
    return concat([this.#ledger.space.discoveryKey, epoch])
  }

  /** Adds to `reached` the epochs that `start` really opens, whatever its record claims. */
  #reach(start: string, reached: Set<string>): Set<string> {
    const pending = [start]
    for (let id = pending.pop(); id; id = pending.pop()) {
      const key = this.keys.get(id)
      if (!key || reached.has(id)) continue
      reached.add(id)
      for (const wrap of this.#ledger.facts.epochs.get(id)?.wraps ?? []) {
        const parent = toId(wrap.epoch)
        if (!this.#opens.has(wrap)) {
          const secret = crypto.derive(key, 'wrap')
          const opened = crypto.decrypt(wrap.sealed, secret, this.#context(wrap.epoch))
          this.#opens.set(wrap, this.#accept(parent, opened))
        }
        if (this.#opens.get(wrap)) pending.push(parent)
      }
    }
    return reached
  }

  #wrapRest(key: Uint8Array, reached: Set<string>): Wrap[] {
    const wraps: Wrap[] = []
    for (const id of [...this.#ledger.facts.epochs.keys()].toReversed()) {
      const parent = this.keys.get(id)
      if (!parent || reached.has(id) || this.#barred(id).size > 0) continue
      const epoch = fromId(id)
      const sealed = crypto.encrypt(parent, crypto.derive(key, 'wrap'), this.#context(epoch))
      wraps.push({ epoch, sealed })
      this.#reach(id, reached)
    }
    return wraps
  }
}

function seal(key: Uint8Array, recipients: Iterable<string>): Box[] {
  return Array.from(recipients, (id) => ({ to: fromId(id), box: crypto.sealBox(key, fromId(id)) }))
}
