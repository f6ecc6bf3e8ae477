import { randomBytes } from '../../base/crypto.js'
import { decode, encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { LIMITS } from '../../base/limits.js'
import type { Owner } from '../../membership/entry.js'
import type { Role } from '../../membership/roles.js'
import { readOrdinal, under } from '../../store/keyspace.js'
import { Layer, type Disk, type Source } from '../../store/layer.js'
import {
  execute,
  prepare,
  type Author,
  type Operation,
  type Outcome,
  type Rules
} from '../../store/operation.js'
import { batch, cancel, CANCEL, idOf, tagOf } from '../log/blocks.js'
import { KEY } from './layout.js'
import { runPending, type Changes, type PendingBatch } from './pending-batch.js'
import { markSeen, undecided, type Preview } from './previews.js'

/** One stored record of the outbox. It is sent, and leaves the outbox, whole. */
export interface Group extends PendingBatch {
  key: string
  size: number
  sent: boolean
}

/** A batch is kept this small so that applying one does not hold up the event loop. */
export const BATCH = { ops: 2500, bytes: 384 * 1024 }

const OVERHEAD = 16

export const sizeOf = (op: Operation): number => op.data.length + op.name.length + OVERHEAD

/** Writes that are stored but not yet in the log, and the rows as they are with them on top. */
export class Outbox {
  groups: Group[] = []
  /** In the overlay, these lie below the groups. */
  previews: Preview[] = []
  overlay: Layer
  /** The role that the overlay was worked out with. */
  role: Role | null = null
  count = 0
  #size = 0
  readonly #disk: Disk
  readonly #rules: Rules
  readonly #me: Owner
  /** New at each start, so that a restored backup can never reuse an id. */
  readonly #origin = randomBytes(16)
  readonly #tag: string
  #seq = 1
  #index = 0

  constructor(disk: Disk, rules: Rules, me: Owner) {
    this.#disk = disk
    this.#rules = rules
    this.#me = me
    this.#tag = tagOf(me.member, me.device, this.#origin)
    this.overlay = new Layer(disk)
  }

  /** How many operations have been numbered since the start. */
  get written(): number {
    return this.#seq - 1
  }

  get isFull(): boolean {
    return this.count >= LIMITS.outbox || this.#size >= LIMITS.outboxBytes
  }

  /** Whether so much is unsent that waiting for more would not make a larger batch. */
  get hasBatch(): boolean {
    let [ops, size] = [this.count, this.#size]
    for (const group of this.groups) {
      if (!group.sent) break
      ops -= group.ops.length
      size -= group.size
    }
    return ops >= BATCH.ops || size >= BATCH.bytes || this.isFull
  }

  /** The ids of the operations that the cancels in here withdraw. */
  get withdrawn(): Set<string> {
    const { member, device } = this.#me
    const items = this.groups.filter(isCancel).flatMap(({ ops }) => decode(cancel, ops[0].data))
    return new Set(items.map(({ origin, seq }) => idOf(tagOf(member, device, origin), seq)))
  }

  async load(): Promise<void> {
    const groups = (await this.#disk.scan(under('O'))).map(([key, value]): Group => {
      const stored = decode(batch, value)
      const tag = tagOf(this.#me.member, this.#me.device, stored.origin)
      this.#index = readOrdinal(key) + 1
      return { ...stored, key, tag, size: value.length, sent: false, effects: [] }
    })
    this.#setGroups(groups)
  }

  /** Runs new operations on top of the overlay. Nothing is kept until `add` gets the groups. */
  async stage(
    ops: Operation[],
    role: Role
  ): Promise<{ groups: Group[]; outcomes: Outcome[]; ids: string[] }> {
    const layer = new Layer(this.overlay)
    const plans = await prepare(this.#rules, ops, layer)
    const author = this.#author(role)
    const staged = { groups: [] as Group[], outcomes: [] as Outcome[], ids: [] as string[] }
    for (let i = 0; i < ops.length; i++) {
      const op = ops[i]
      const id = idOf(this.#tag, this.#seq)
      const outcome = await execute(plans[i], layer, author, id, op.time, true)
      staged.ids.push(id)
      staged.outcomes.push(outcome)
      if (outcome.status !== 'applied') continue
      layer.merge(outcome.tx.source.changes)
      this.append(staged.groups, op, outcome.tx.source.changes)
    }
    return staged
  }

  /** Numbers an operation, and puts it in the last of `groups` or in a new one. */
  append(groups: Group[], op: Operation, effect: Changes | null): void {
    let group = groups.at(-1)
    if (!group || group.size + sizeOf(op) > BATCH.bytes) {
      const key = KEY.outbox(this.#index++)
      const [origin, tag, seq] = [this.#origin, this.#tag, this.#seq]
      group = { origin, tag, seq, key, ops: [], effects: [], size: 0, sent: false }
      groups.push(group)
    }
    group.ops.push(op)
    group.effects.push(effect)
    group.size += sizeOf(op)
    this.#seq++
  }

  static records(groups: Group[]): [string, Uint8Array][] {
    return groups.map((group) => [group.key, encode(batch, group)])
  }

  add(groups: Group[]): void {
    for (const group of groups) {
      this.#lay(group)
      this.groups.push(group)
      this.count += group.ops.length
      this.#size += group.size
    }
  }

  /** Runs a preview on the overlay, while there is no group. What it returns puts it in place. */
  async stagePreview(preview: Preview): Promise<() => void> {
    preview.effects = await runPending(
      this.#rules,
      new Layer(this.overlay),
      preview,
      preview.author
    )
    return () => {
      this.previews = [...this.previews, preview]
      this.#layPreview(preview)
    }
  }

  /** Works out the overlay anew, on `source`. What it returns puts the result in place. */
  async rebase(
    source: Source,
    groups: Group[],
    role: Role | null,
    previews = this.previews
  ): Promise<() => void> {
    const layer = new Layer(source)
    const left = await undecided(source, previews)
    const effects: Group['effects'][] = []
    for (const one of left) effects.push(await runPending(this.#rules, layer, one, one.author))
    for (const group of groups)
      effects.push(await runPending(this.#rules, layer, group, role && this.#author(role)))
    return () => {
      for (const [i, one] of [...left, ...groups].entries()) one.effects = effects[i]
      this.role = role
      this.previews = left
      this.keep(groups)
    }
  }

  /** Drops the other groups. The effects of these must still hold. */
  keep(groups: Group[]): void {
    this.overlay = new Layer(this.#disk)
    for (const preview of this.previews) this.#layPreview(preview)
    this.#setGroups(groups)
  }

  /** Drops the first groups, now that the disk holds just what they did to the overlay. */
  shift(count: number): void {
    const { changes } = this.overlay
    const gone = this.groups.slice(0, count)
    this.groups = this.groups.slice(count)
    for (const group of gone) {
      this.count -= group.ops.length
      this.#size -= group.size
      for (const effect of group.effects) {
        effect?.forEach((change, key) => changes.get(key) === change && changes.delete(key))
      }
    }
  }

  #author(role: Role): Author {
    return { memberId: this.#me.member, deviceId: this.#me.device, role }
  }

  #lay({ effects }: PendingBatch): void {
    const { changes } = this.overlay
    for (const effect of effects) effect?.forEach((change, key) => changes.set(key, change))
  }

  #layPreview(preview: Preview): void {
    this.#lay(preview)
    markSeen(this.overlay, preview)
  }

  #setGroups(groups: Group[]): void {
    this.groups = []
    this.count = 0
    this.#size = 0
    this.add(groups)
  }

  /** The next groups to send: as many as make one batch. */
  next(wanted: (group: Group) => boolean): Group[] {
    const taken: Group[] = []
    let [ops, size] = [0, 0]
    for (const group of this.groups) {
      if (group.sent || !wanted(group)) continue
      const first = taken[0]
      ops += group.ops.length
      size += group.size
      const follows = first?.tag === group.tag && first.seq + ops - group.ops.length === group.seq
      if (first && (!follows || ops > BATCH.ops || size > BATCH.bytes)) break
      taken.push(group)
    }
    return taken
  }
}

export const isCancel = (group: Group): boolean => group.ops[0].name === CANCEL

export function outboxFull(): CeroError {
  const message = 'Too many writes are waiting for this device to get its seat or its keys'
  return CeroError.LIMIT_EXCEEDED(message, { limit: 'outbox', max: LIMITS.outbox })
}
