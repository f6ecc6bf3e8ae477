// For the message of a failure: where one device stands in a space.
import { toId } from '../../dist/lib/base/bytes.js'
import { Embargo } from '../../dist/lib/membership/epochs/embargo.js'

export function describeSpace(space) {
  const { role, able, seated, removed, ledger } = space.access
  const { first, volumes, inbox, isIndexer, isFetching } = space.log
  const writable = first?.base.writable
  const lengths = [ledger.entries.length, space.log.length, space.log.confirmed]
  const flags = {
    able,
    seated,
    removed,
    isIndexer,
    isFetching,
    writable,
    idle: space.isIdle,
    closing: space.log.closer.hasWork,
    deciding: inbox.isDeciding
  }
  const set = Object.keys(flags).filter((flag) => flags[flag])
  const writers = first
    ? Array.from(first.base.activeWriters, progressOf).join(' ')
    : `voters ${volumes.closed.end.voters.map((id) => id.slice(0, 3))}, waiting ${volumes.waiting.length}`
  const heads = (first?.heads() ?? volumes.live.frontier.ends).map(
    ({ key, length }) => `${toId(key).slice(0, 3)}:${length}`
  )
  const state = `${role} ${set.join(' ')} ${lengths.join('/')} ${space.status().state} ${toId(space.log.writer).slice(0, 3)} in volume ${volumes.closed.count} after ${toId(volumes.lastId).slice(0, 4)}, ${volumes.closed.final} final, snapshot ${volumes.closed.start?.closing.terms.volume}, heard of [${inbox.candidates.all.map(describeClosing)}]`
  const closed = [...ledger.facts.epochs.keys()].filter((id) => !space.access.epochKeys.has(id))
  const embargo = new Embargo(ledger)
  const isBarred = (id) => embargo.barred(id).has(space.access.me.member)
  const lacks = closed.map((id) => `${id.slice(0, 4)}${isBarred(id) ? ' (embargo)' : ''}`)
  return `${state}\n      heads ${heads.join(' ')}; writers ${writers}; lacks keys [${lacks}]`
}

/** Applied, held, known to exist and heard of; then how many peers serve it. */
function progressOf({ core, length, seenLength, frozen }) {
  const lengths = [length, core.contiguousLength, core.length, seenLength].join('/')
  return `${core.id.slice(0, 3)}:${lengths}@${core.peers.length}${frozen ? ' frozen' : ''}`
}

function describeClosing({ id, standing, examined, closing: { terms, votes } }) {
  const flags = { takeover: terms.takeover, snapshot: terms.snapshot, examined }
  const set = Object.keys(flags).filter((flag) => flags[flag])
  return `${terms.volume}:${id.slice(0, 4)} ${standing} ${votes.length} votes ${set.join(' ')}`
}
