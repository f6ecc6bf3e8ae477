// A write is accepted if it is its writer's next, its writer signed it after the ones before, and
// its heads have been accepted. Whoever passes writes on can therefore only delay them.
import { EMPTY, equals } from '../../../base/bytes.js'
import { verify, type KeyPair } from '../../../base/crypto.js'
import { writerOf } from './closing.js'
import type { Frontier } from './frontier.js'
import {
  headerOf,
  linksAfter,
  MAX_HEADS,
  NO_LINKS,
  signWrite,
  type Links,
  type Write,
  type WriteRef
} from './write.js'

/** Remembers which writes are authentic after which links, so that each is checked once. */
export class SignatureCache {
  readonly #known = new WeakMap<Write, { before: Uint8Array; after: Links | null }>()
  readonly #trusted = new WeakSet<Write>()

  /** `space` is the discovery key. */
  constructor(readonly space: Uint8Array) {}

  /**
   * For writes that this device made, or checked before it stored them. It holds for their first
   * check alone, since a closing may put another past before them.
   */
  trust(writes: readonly Write[]): void {
    for (const write of writes) this.#trusted.add(write)
  }

  /** The links after `write`, or null if it is forged. */
  check(write: Write, before: Links): Links | null {
    const { origin } = write
    const known = this.#known.get(write)
    if (known && equals(known.before, before.prev)) return known.after
    if (origin.type === 'block') return linksAfter(write, null, before)
    const header = headerOf(this.space, write, origin, before)
    const isSigned =
      this.#trusted.delete(write) || verify(header, origin.signature, origin.publicKey)
    const after = isSigned ? linksAfter(write, header, before) : null
    this.#known.set(write, { before: before.prev, after })
    return after
  }
}

/**
 * Accepts writes in just this order, as an archive has them. Each writer's last signature vouches
 * for those before. After false, `frontier` is of no use.
 */
export function acceptInOrder(
  frontier: Frontier,
  writes: readonly Write[],
  { space }: SignatureCache
): boolean {
  /** By writer: the check of its last envelope. */
  const checks = new Map<string, () => boolean>()
  for (const write of writes) {
    const { id, origin } = write
    if (!frontier.isReadyFor(write)) return false
    const before = frontier.endOf(id) ?? NO_LINKS
    if (origin.type === 'envelope') {
      const header = headerOf(space, write, origin, before)
      checks.set(id, () => verify(header, origin.signature, origin.publicKey))
      frontier.add(write, linksAfter(write, header, before))
      continue
    }
    // The links after a block do not cover the envelopes before it.
    if (checks.get(id)?.() === false) return false
    checks.delete(id)
    frontier.add(write, linksAfter(write, null, before))
  }
  return [...checks.values()].every((isSigned) => isSigned())
}

/** One writer's writes, with the next one last, and how many of that one's heads are known to be held. */
interface Backlog {
  writes: Write[]
  held: number
}

const nameOf = ({ id, length }: WriteRef): string => `${id} ${length}`

/**
 * Accepts what it can of writes in any order, with repeats. `accepted` is in a causal order, and
 * `waiting` are those that more writes may yet make acceptable. Every signature is checked, since
 * any of these may come to be its writer's last in an archive.
 */
export function acceptAny(
  frontier: Frontier,
  writes: readonly Write[],
  signatures: SignatureCache
): { accepted: Write[]; waiting: Write[] } {
  const backlogs = new Map<string, Backlog>()
  for (const write of writes.toSorted((a, b) => a.length - b.length).toReversed()) {
    const backlog = backlogs.get(write.id)
    if (backlog) backlog.writes.push(write)
    else backlogs.set(write.id, { writes: [write], held: 0 })
  }
  const accepted: Write[] = []
  const ready = [...backlogs.values()]
  /** By the head that they wait for. */
  const blocked = new Map<string, Backlog[]>()

  const takeFrom = (backlog: Backlog): void => {
    for (let write; (write = backlog.writes.at(-1)); backlog.writes.pop(), backlog.held = 0) {
      if (frontier.holds(write)) continue
      if (write.length > frontier.lengthOf(write.id) + 1) return
      // Before its heads, so that a forgery with heads that never come cannot hold up the real one.
      const links = signatures.check(write, frontier.endOf(write.id) ?? NO_LINKS)
      if (!links) continue
      for (; backlog.held < write.heads.length; backlog.held++) {
        const head = write.heads[backlog.held]
        if (frontier.holds(head)) continue
        const others = blocked.get(nameOf(head)) ?? []
        others.push(backlog)
        blocked.set(nameOf(head), others)
        return
      }
      frontier.add(write, links)
      accepted.push(write)
      for (const other of blocked.get(nameOf(write)) ?? []) ready.push(other)
    }
  }
  for (const backlog of ready) takeFrom(backlog)
  return { accepted, waiting: [...backlogs.values()].flatMap((one) => one.writes.toReversed()) }
}

/**
 * Signs and accepts a write that follows all of `frontier`. Heads that do not fit into it go into
 * empty writes before it: a batch that left one out could be ordered before its epoch.
 */
export function writeNext(
  frontier: Frontier,
  payload: Uint8Array,
  keyPair: KeyPair,
  volume: Uint8Array,
  signatures: SignatureCache
): Write[] {
  const writer = writerOf(keyPair.publicKey)
  const heads = frontier.heads.filter(({ id }) => id !== writer)
  const writes: Write[] = []
  do {
    const content = {
      length: frontier.lengthOf(writer) + 1,
      heads: heads.splice(0, MAX_HEADS),
      payload: heads.length > 0 ? EMPTY : payload
    }
    const links = frontier.endOf(writer) ?? NO_LINKS
    const write = signWrite(signatures.space, keyPair, volume, content, links)
    signatures.trust([write])
    acceptAny(frontier, [write], signatures)
    writes.push(write)
  } while (heads.length > 0)
  return writes
}
