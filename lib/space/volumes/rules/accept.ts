// A write is accepted if it is its writer's next, its writer signed it after the ones before, and
// its heads have been accepted. Whoever passes writes on can therefore only delay them.
import { equals } from '../../../base/bytes.js'
import { verify } from '../../../base/crypto.js'
import type { Frontier } from './frontier.js'
import { headerOf, linksAfter, NO_LINKS, type Links, type Write } from './write.js'

/** Remembers which writes are authentic after which links, so that each is checked once. */
export class Signatures {
  readonly #space: Uint8Array
  readonly #known = new WeakMap<Write, { before: Uint8Array; after: Links | null }>()
  readonly #trusted = new WeakSet<Write>()

  /** `space` is the discovery key. */
  constructor(space: Uint8Array) {
    this.#space = space
  }

  /** For writes that this device made, or checked before it stored them. */
  trust(writes: readonly Write[]): void {
    for (const write of writes) this.#trusted.add(write)
  }

  /**
   * The links after `write`, or null if it is forged. `later` gives its writer's next writes, of
   * which the last one's signature vouches for all.
   */
  check(write: Write, before: Links, later: () => Write[]): Links | null {
    const known = this.#known.get(write)
    if (known && equals(known.before, before.prev)) return known.after
    if (write.origin.type === 'block') return linksAfter(write, null, before)

    const run: { write: Write; before: Links; after: Links; isSigned(): boolean }[] = []
    for (const next of [write, ...later()]) {
      const { origin } = next
      if (next.length < write.length + run.length) continue
      if (origin.type === 'block' || next.length > write.length + run.length) break
      const links = run.at(-1)?.after ?? before
      const header = headerOf(this.#space, next, origin, links)
      const isSigned = (): boolean =>
        this.#trusted.has(next) || verify(header, origin.signature, origin.publicKey)
      run.push({ write: next, before: links, after: linksAfter(next, header, links), isSigned })
    }
    const forged = run[run.length - 1].isSigned() ? -1 : run.findIndex((one) => !one.isSigned())
    for (const [i, one] of run.entries()) {
      this.#known.set(one.write, {
        before: one.before.prev,
        after: i === forged ? null : one.after
      })
      if (i === forged) break
    }
    return forged === 0 ? null : run[0].after
  }
}

/** Accepts writes in just this order, as an archive has them. False at the first that cannot be. */
export function acceptInOrder(
  frontier: Frontier,
  writes: readonly Write[],
  signatures: Signatures
): boolean {
  return writes.every((write, i) => {
    if (!frontier.isReadyFor(write)) return false
    const later = (): Write[] => writes.slice(i + 1).filter(({ id }) => id === write.id)
    const links = signatures.check(write, frontier.endOf(write.id) ?? NO_LINKS, later)
    if (links) frontier.add(write, links)
    return links !== null
  })
}

/**
 * Accepts what it can of writes in any order, with repeats. `accepted` is in a causal order, and
 * `waiting` are those that more writes may yet make acceptable.
 */
export function acceptAny(
  frontier: Frontier,
  writes: readonly Write[],
  signatures: Signatures
): { accepted: Write[]; waiting: Write[] } {
  /** Each writer's writes, with the next one last. */
  const stacks = new Map<string, Write[]>()
  for (const write of writes.toSorted((a, b) => a.length - b.length).toReversed()) {
    const stack = stacks.get(write.id)
    if (stack) stack.push(write)
    else stacks.set(write.id, [write])
  }
  const accepted: Write[] = []
  const takeFrom = (stack: Write[]): void => {
    for (let write; (write = stack.at(-1)); stack.pop()) {
      if (frontier.holds(write)) continue
      if (write.length > frontier.lengthOf(write.id) + 1) return
      // Before its heads, so that a forgery with heads that never come cannot hold up the real one.
      const links = signatures.check(write, frontier.endOf(write.id) ?? NO_LINKS, () =>
        stack.toReversed()
      )
      if (!links) continue
      if (!frontier.isReadyFor(write)) return
      frontier.add(write, links)
      accepted.push(write)
    }
  }
  for (let before = -1; before < accepted.length;) {
    before = accepted.length
    for (const stack of stacks.values()) takeFrom(stack)
  }
  return { accepted, waiting: [...stacks.values()].flatMap((stack) => stack.toReversed()) }
}
