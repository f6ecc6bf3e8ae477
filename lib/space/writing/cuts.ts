import { fromId, toId } from '../../base/bytes.js'
import { decode, uint } from '../../base/encoding.js'
import { targetOf } from '../../membership/apply-entry.js'
import type { Ledger } from '../../membership/ledger.js'
import type { OpOf } from '../../membership/steps.js'
import type { Keyspace } from '../../store/keyspace.js'
import { KEY } from '../projection/layout.js'

/** Fills in how much this device has seen of every writer that the step is aimed at. */
export async function withCuts<Step extends OpOf<'remove' | 'rekey'>>(
  ledger: Ledger,
  keys: Keyspace,
  step: Step
): Promise<Step> {
  const isTarget = targetOf(step)
  const writers = [...ledger.facts.writers].filter(([, owner]) => isTarget(owner)).map(([id]) => id)
  const content = await keys.getMany(writers.map((writer) => KEY.seen(writer)))
  const seen = new Map(ledger.cutsFor(step).map((cut) => [toId(cut.writer), cut.length]))
  writers.forEach((writer, i) => {
    const length = content[i]
    if (length) seen.set(writer, Math.max(seen.get(writer) ?? 0, decode(uint, length)))
  })
  return {
    ...step,
    cuts: Array.from(seen, ([writer, length]) => ({ writer: fromId(writer), length }))
  }
}
