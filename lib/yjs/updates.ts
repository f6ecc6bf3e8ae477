// Reads and writes Yjs updates, in its first encoding.
import * as Y from '#yjs'
import { keepFormatting } from '../adapters/private/yjs-fields.js'

export type YjsStruct = Y.Item | Y.GC
export type Deletions = Y.Transaction['deleteSet']

/** Consecutive structs of one client, less the first `offset` clocks. */
export interface Run {
  structs: YjsStruct[]
  offset: number
}

/** The structs of a client from one clock on. */
export function runFrom(ydoc: Y.Doc, client: number, clock: number): Run {
  const all = ydoc.store.clients.get(client) ?? []
  const structs = all.slice(Y.findIndexSS(all, clock))
  return { structs, offset: clock - structs[0].id.clock }
}

/** Yjs itself can write only every deletion that a document has ever had. */
export function encodeUpdate(runs: Run[], deletions?: Deletions): Uint8Array {
  const encoder = new Y.UpdateEncoderV1()
  encoder.writeLen(runs.length)
  for (const { structs, offset } of runs) {
    encoder.writeLen(structs.length)
    encoder.writeClient(structs[0].id.client)
    encoder.writeLen(structs[0].id.clock + offset)
    structs.forEach((struct, i) => struct.write(encoder, i === 0 ? offset : 0))
  }
  encoder.writeLen(deletions?.clients.size ?? 0)
  for (const [client, ranges] of deletions?.clients ?? []) {
    encoder.writeClient(client)
    encoder.writeLen(ranges.length)
    for (const { clock, len } of ranges) {
      encoder.writeDsClock(clock)
      encoder.writeDsLen(len)
    }
  }
  return encoder.toUint8Array()
}

type Spans = Map<number, { from: number; to: number }>

/** The clocks that an update holds, by client. Null if no Y.Doc can have written it. */
function spansOf(update: Uint8Array): Spans | null {
  try {
    const { structs, ds } = Y.decodeUpdate(update)
    const spans: Spans = new Map()
    for (const struct of structs) {
      const { client, clock } = struct.id
      const span = spans.get(client) ?? { from: clock, to: clock }
      if (span.to !== clock || !isRange(client, clock, struct.length)) return null
      if (struct instanceof Y.Item && looksAhead(struct)) return null
      spans.set(client, { from: span.from, to: clock + struct.length })
    }
    for (const [client, ranges] of ds.clients) {
      if (!ranges.every(({ clock, len }) => isRange(client, clock, len))) return null
    }
    return spans
  } catch {
    return null
  }
}

function isRange(client: number, clock: number, length: number): boolean {
  return length > 0 && Number.isSafeInteger(client) && Number.isSafeInteger(clock + length)
}

function looksAhead({ id, origin, rightOrigin, parent }: Y.Item): boolean {
  return [origin, rightOrigin, parent].some(
    (other) => other instanceof Y.ID && other.client === id.client && other.clock >= id.clock
  )
}

/**
 * Applies an update, or skips a malformed one. True if it is clean: it takes up each client's
 * clocks where they stood, and neither waits for another update nor lets one in. Only then is its
 * place in the order of no account. If this throws, the document may be left half changed.
 */
export function integrate(ydoc: Y.Doc, update: Uint8Array): boolean {
  const spans = spansOf(update)
  if (!spans) return true
  const { store } = ydoc
  const waiting = store.pendingStructs?.update
  const follows = [...spans].every(([client, { from }]) => Y.getState(store, client) === from)
  Y.applyUpdate(ydoc, update)
  return follows && store.pendingStructs?.update === waiting
}

/** Whether an update builds on something that is neither in it nor in the Y.Doc. */
export function lacksBasis(ydoc: Y.Doc, update: Uint8Array): boolean {
  const spans: Spans = spansOf(update) ?? new Map()
  const lacks = (id: unknown): boolean =>
    id instanceof Y.ID &&
    id.clock >= Math.max(Y.getState(ydoc.store, id.client), spans.get(id.client)?.to ?? 0)
  if ([...spans].some(([client, { from }]) => from > Y.getState(ydoc.store, client))) return true
  return Y.decodeUpdate(update).structs.some(
    (one) => one instanceof Y.Item && [one.origin, one.rightOrigin, one.parent].some(lacks)
  )
}

/** What the updates make in this order, which is the same on every peer. */
export function replay(updates: Uint8Array[]): { ydoc: Y.Doc; clean: boolean[] } {
  for (const harmful = new Set<number>(); ;) {
    const ydoc = new Y.Doc()
    ydoc.on('afterTransaction', keepFormatting)
    const clean: boolean[] = []
    try {
      for (const [i, update] of updates.entries()) {
        clean.push(!harmful.has(i) && integrate(ydoc, update))
      }
      return { ydoc, clean }
    } catch {
      // The update broke the document, which is built again without it.
      harmful.add(clean.length)
    }
  }
}

/**
 * Updates that were made on top of a voided one wait for it for ever, and so does all that their
 * clients write later. This is an update that stands in for what `old` has and `fresh` has lost,
 * with the same places and no content. Null if nothing waits.
 */
export function tombstones(old: Y.Doc, fresh: Y.Doc): Uint8Array | null {
  const waiting = fresh.store.pendingStructs
  if (!waiting) return null
  const held = Y.decodeUpdateV2(waiting.update).structs.filter((one) => !(one instanceof Y.Skip))
  const runs: Run[] = []
  for (const client of old.store.clients.keys()) {
    const from = Y.getState(fresh.store, client)
    const next = held.find(({ id, length }) => id.client === client && id.clock + length > from)
    const to = Math.min(Y.getState(old.store, client), next?.id.clock ?? Infinity)
    if (to <= from) continue
    const { structs, offset } = runFrom(old, client, from)
    const lost = structs.filter(({ id }) => id.clock < to)
    runs.push({ offset, structs: lost.map((struct) => hollow(struct, to - struct.id.clock)) })
  }
  return runs.length > 0 ? encodeUpdate(runs) : null
}

function hollow(struct: YjsStruct, most: number): YjsStruct {
  const length = Math.min(struct.length, most)
  // As the last entry of a key, even an empty item would displace the value before it.
  if (!(struct instanceof Y.Item) || (struct.parentSub !== null && struct.right === null)) {
    return new Y.GC(struct.id, length)
  }
  const { id, origin, rightOrigin, parent, parentSub } = struct
  const content = new Y.ContentDeleted(length)
  return new Y.Item(id, null, origin, null, rightOrigin, parent, parentSub, content)
}
