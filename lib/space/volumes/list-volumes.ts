import type { SpaceHistory } from './space-history.js'

export interface Volume {
  number: number
  state: 'live' | 'provisional' | 'final'
  kind: 'closing' | 'takeover' | 'snapshot' | null
  /** How many batches of writes it holds, or a snapshot stands for. */
  batches: number
  votes: number | null
  voters: number | null
}

/** Oldest first. The chain is shown up to the first closing whose author `isForeign`. */
export function listVolumes(
  log: SpaceHistory,
  isForeign?: (author: Uint8Array) => boolean
): Volume[] {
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
