import type { Space } from '../../../space/index.js'
import type { Volume } from '../../views.js'

/** What is read here of the engine's history, which `Space` does not offer. */
interface History {
  length: number
  volumes: {
    closed: {
      final: number
      closings(): Closing[]
      votersOf(volume: number): readonly string[]
    }
  }
}

interface Closing {
  terms: {
    volume: number
    batches: number
    author: Uint8Array
    takeover: boolean
    snapshot: unknown
  }
  votes: unknown[]
}

/** Oldest first. The chain is shown up to the first closing whose author `isForeign`. */
export function volumesOf(space: Space, isForeign?: (author: Uint8Array) => boolean): Volume[] {
  const { log } = space as unknown as { log: History }
  const { closed } = log.volumes
  const volumes: Volume[] = []
  let [next, before] = [0, 0]
  for (const { terms, votes } of closed.closings()) {
    if (isForeign?.(terms.author)) break
    volumes.push({
      number: terms.volume,
      state: terms.volume < closed.final ? 'final' : 'provisional',
      kind: terms.snapshot ? 'snapshot' : terms.takeover ? 'takeover' : 'closing',
      batches: terms.batches - before,
      votes: votes.length,
      voters: closed.votersOf(terms.volume).length
    })
    next = terms.volume + 1
    before = terms.batches
  }
  const live = { number: next, batches: log.length - before }
  return [...volumes, { ...live, state: 'live', kind: null, votes: null, voters: null }]
}
