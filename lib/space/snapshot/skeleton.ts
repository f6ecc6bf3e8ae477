// What a snapshot keeps of the history: every control write, and each writer's last signature. With
// them a newcomer checks the membership itself, and sees if a control write has been left out.
import { EMPTY, fromId, toId } from '../../base/bytes.js'
import { hash, verify } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { nameOf, type Constants } from '../../membership/entry.js'
import { indexersOf } from '../../membership/indexers.js'
import { RANK } from '../../membership/roles.js'
import { isControlNode } from '../../membership/steps.js'
import { readNode } from '../log/stamp.js'
import type { Archives } from '../volumes/archives.js'
import { rankOf } from '../volumes/rules/choice.js'
import { writerOf, type Terms } from '../volumes/rules/closing.js'
import type { Examined } from '../volumes/rules/examine.js'
import { Frontier, type WriterEnd } from '../volumes/rules/frontier.js'
import { decodePage, encodePage, paginate } from '../volumes/rules/page.js'
import { Stamper, type Control } from '../volumes/rules/stamper.js'
import { headerOf, linksAfter, NO_LINKS, refOf, type Write } from '../volumes/rules/write.js'

const summary = e.struct({
  /** Of the batches that the snapshot stands for. */
  digest: e.short,
  idle: e.list(e.key),
  /** The writers whose last write is a batch of volume 0, which has no signature of its own. */
  unsigned: e.list(e.struct({ key: e.key, length: e.uint, prev: e.key }))
})

/** `payload` is the hash of an erased one. */
const link = e.struct({ prev: e.key, payload: e.optional(e.key) })
const keptPage = e.struct({ page: e.bytes, links: e.list(link) })

export type KeptWrite = e.Of<typeof link> & { write: Write }

export interface Skeleton extends e.Of<typeof summary> {
  /** The control writes in order, and then the last writes without their payloads. */
  writes: KeptWrite[]
}

/** Goes through a history in order, and keeps its skeleton. */
export class SkeletonBuilder {
  readonly #space: Uint8Array
  readonly #frontier: Frontier
  readonly #controls: KeptWrite[]
  /** By writer, unless its last write is a control write. */
  readonly #lasts = new Map<string, KeptWrite>()
  readonly #unsigned = new Map<string, Skeleton['unsigned'][number]>()

  /** `earlier` is the skeleton of the snapshot that the history starts with, and ends at `frontier`. */
  constructor(space: Constants, frontier: Frontier, earlier: Skeleton | null) {
    const kept = earlier?.writes ?? []
    this.#space = space.discoveryKey
    this.#frontier = frontier.copy()
    this.#controls = kept.filter(({ payload }) => payload === null)
    for (const one of kept) if (one.payload) this.#lasts.set(one.write.id, one)
    for (const end of earlier?.unsigned ?? []) this.#unsigned.set(toId(end.key), end)
  }

  add(write: Write): void {
    const { id, key, length, origin, payload } = write
    const before = this.#frontier.endOf(id) ?? NO_LINKS
    const digest = hash('payload', payload)
    const header =
      origin.type === 'envelope' ? headerOf(this.#space, write, origin, before, digest) : null
    const after = linksAfter(write, header, before)
    this.#frontier.add(write, after)
    this.#lasts.delete(id)
    this.#unsigned.delete(id)
    if (isControlNode(payload) || (!header && readNode(payload)?.type === 'control'))
      this.#controls.push({ write, prev: before.prev, payload: null })
    else if (header)
      this.#lasts.set(id, {
        write: { ...write, payload: EMPTY },
        prev: before.prev,
        payload: digest
      })
    else this.#unsigned.set(id, { key, length, prev: after.prev })
  }

  finish(digest: Uint8Array, idle: Iterable<string>): Skeleton {
    return {
      digest,
      idle: Array.from(idle, (id) => fromId(id)),
      unsigned: [...this.#unsigned.values()],
      writes: [...this.#controls, ...this.#lasts.values()]
    }
  }
}

export function encodeSkeleton(skeleton: Skeleton): Uint8Array[] {
  const { writes } = skeleton
  let at = 0
  const pages = paginate(writes.map(({ write }) => write)).map((page) =>
    e.encode(keptPage, { page: encodePage(page), links: writes.slice(at, (at += page.length)) })
  )
  return [e.encode(summary, skeleton), ...pages]
}

/** Null for garbage. It checks the proofs of volume 0, unless the blocks are `trusted`. */
export async function decodeSkeleton(
  space: Constants,
  blocks: (Uint8Array | null)[],
  trusted: boolean
): Promise<Skeleton | null> {
  const head = blocks[0] && e.tryDecode(summary, blocks[0])
  if (!head) return null
  const writes: KeptWrite[] = []
  for (const block of blocks.slice(1)) {
    const kept = block && e.tryDecode(keptPage, block)
    const page = kept && (await decodePage(space, kept.page, trusted))
    if (!kept || page?.length !== kept.links.length) return null
    for (const [i, write] of page.entries()) writes.push({ ...kept.links[i], write })
  }
  return { ...head, writes }
}

export async function readSkeleton(
  space: Constants,
  archives: Archives,
  { archive, snapshot }: Terms,
  trusted: boolean
): Promise<Skeleton | null> {
  if (!snapshot || snapshot.skeleton + snapshot.failures >= archive.length) return null
  const blocks: (Uint8Array | null)[] = []
  for await (const block of archives.blocks(archive, 0, snapshot.skeleton)) blocks.push(block)
  return decodeSkeleton(space, blocks, trusted)
}

/** Null unless every kept write is authentic, none is missing between them, and its author is an owner. */
export function examineSnapshot(
  space: Constants,
  { author, heads, batches }: Pick<Terms, 'author' | 'heads' | 'batches'>,
  skeleton: Skeleton
): Examined | null {
  const ends = new Map<string, WriterEnd>()
  /** By writer: how much of it the writes so far have named as their past. */
  const named = new Map<string, number>()
  const stamper = new Stamper(space)
  const controls: Control[] = []
  for (const { write, prev, payload } of skeleton.writes) {
    const { id, key, length, origin } = write
    const last = ends.get(id)
    const before = { prev, prevControl: (last ?? NO_LINKS).prevControl }
    if (length <= (last?.length ?? 0) || (payload && write.payload.length > 0)) return null
    let header = null
    if (origin.type === 'envelope') {
      header = headerOf(space.discoveryKey, write, origin, before, payload ?? undefined)
      if (!verify(header, origin.signature, origin.publicKey)) return null
    }
    ends.set(id, { key, id, length, ...linksAfter(write, header, before) })
    if (payload) continue
    if (length <= (named.get(id) ?? 0)) return null
    for (const head of write.heads)
      named.set(head.id, Math.max(head.length, named.get(head.id) ?? 0))
    const stamped = stamper.stamp(write)
    if (stamped && 'entry' in stamped) controls.push(stamped)
  }
  for (const end of skeleton.unsigned) {
    const ref = refOf(end)
    const last = ends.get(ref.id)
    if (ref.length <= (last?.length ?? 0)) return null
    ends.set(ref.id, { ...ref, prev: end.prev, prevControl: (last ?? NO_LINKS).prevControl })
  }

  const ids = heads.map(({ key }) => toId(key))
  const frontier = new Frontier(ends.values(), ids)
  const isWhole =
    ids.every((id) => ends.has(id)) &&
    skeleton.writes.every(({ write }) => write.heads.every((head) => frontier.holds(head)))
  const { ledger } = stamper
  if (!isWhole || rankOf(ledger.roster, writerOf(author)) < RANK.owner) return null
  const idle = new Set(skeleton.idle.map((key) => toId(key)))
  const voters = indexersOf(ledger, idle)
  const end = { frontier, controls, batches, digest: skeleton.digest, voters, idle }
  const names = skeleton.writes.flatMap(({ write: { id, length }, payload }) =>
    payload ? [] : nameOf({ writer: id, length })
  )
  return { end, voters: [writerOf(author)], pages: [], kept: new Set(names) }
}
