// A snapshot may hold the only copy of a device's last writes. If its author was removed meanwhile, the
// members refuse it and those writes are lost. So each device keeps their ids, and none of their content.
import { equals, toHex } from '../../base/bytes.js'
import { decode, encode } from '../../base/encoding.js'
import { under, type Writes } from '../../store/keyspace.js'
import { scanPages, type Source } from '../../store/layer.js'
import type { Operation } from '../../store/operation.js'
import { batch } from '../log/blocks.js'
import type { Snapshot } from '../log/history.js'
import { CHUNK } from './applied-log.js'
import * as layout from './layout.js'
import { JOURNAL, KEY, type Failure, type Journal, type Undelivered } from './layout.js'

/** This device's writer, and how many of its nodes someone else holds. */
export interface Delivery {
  writer: Uint8Array
  length: number
}

/** How many of its last nodes count as undelivered in any case: whoever has them may be out too, or lost. */
export const IN_DOUBT = 1024

type Run = Undelivered['runs'][number]

const nameOf = (origin: Uint8Array, seq: number): string => `${toHex(origin)} ${seq}`
const nodeOf = ({ node, step }: Run, index: number): number => node + index * step

/** The stored records, each with its key. */
export async function readUndelivered(source: Source): Promise<[string, Undelivered][]> {
  const pairs = await source.scan(under(KEY.undelivered('')))
  return pairs.map(([key, value]) => [key, decode(layout.undelivered, value)])
}

/** The operations of a record that are in nodes beyond `delivered`. */
export function* opsPast(
  { writer, runs }: Undelivered,
  delivered: Delivery
): Generator<Pick<Run, 'origin' | 'seq' | 'name'>> {
  for (const run of equals(writer, delivered.writer) ? runs : []) {
    for (let i = 0; i < run.count; i++)
      if (nodeOf(run, i) > delivered.length) yield { ...run, seq: run.seq + i }
  }
}

/** What to store before the journal makes way for a snapshot. `failed` are told of anyway. */
export async function noteUndelivered(
  source: Source,
  snapshot: Snapshot,
  delivered: Delivery,
  failed: readonly Failure[]
): Promise<Writes> {
  const told = new Set(failed.map(({ origin, seq }) => nameOf(origin, seq)))
  const writes = (await readUndelivered(source))
    .filter(([, record]) => opsPast(record, delivered).next().done)
    .map(([key]): [string, Uint8Array | null] => [key, null])
  const isOwed = ({ writer, length }: Journal): boolean =>
    equals(writer, delivered.writer) && length > delivered.length && snapshot.holds(writer, length)

  for await (const pairs of scanPages(source, JOURNAL, CHUNK.entries)) {
    const entries = pairs.map(([, value]) => decode(layout.journal, value)).filter(isOwed)
    const runs = runsOf(entries, told)
    if (runs.length === 0) continue
    const [{ writer, digest }] = entries
    writes.push([KEY.undelivered(toHex(digest)), encode(layout.undelivered, { writer, runs })])
  }
  return writes
}

/** The operations in this device's nodes beyond `delivered` that have taken effect here. */
export async function* appliedPast(
  source: Source,
  delivered: Delivery
): AsyncGenerator<{ origin: Uint8Array; seq: number; op: Operation }> {
  for await (const pairs of scanPages(source, JOURNAL, CHUNK.entries)) {
    for (const [, value] of pairs) {
      const { writer, length, plain, skipped } = decode(layout.journal, value)
      if (!equals(writer, delivered.writer) || length <= delivered.length || plain.length === 0)
        continue
      const { origin, seq, ops } = decode(batch, plain)
      for (const [at, op] of ops.entries())
        if (!skipped.includes(at)) yield { origin, seq: seq + at, op }
    }
  }
}

function runsOf(entries: Journal[], told: ReadonlySet<string>): Run[] {
  const runs: Run[] = []
  for (const { plain, skipped, length: node } of entries) {
    if (plain.length === 0) continue
    const { origin, seq, ops } = decode(batch, plain)
    for (const [at, { name }] of ops.entries()) {
      if (skipped.includes(at) || told.has(nameOf(origin, seq + at))) continue
      const last = runs.at(-1)
      const follows =
        last?.name === name && equals(last.origin, origin) && last.seq + last.count === seq + at
      if (follows && last.count === 1) last.step = node - last.node
      if (follows && nodeOf(last, last.count) === node) last.count++
      else runs.push({ origin, seq: seq + at, count: 1, name, node, step: 0 })
    }
  }
  return runs
}
