// For the message of a failure: the changes of membership, as one device has them.
import { toId } from '../../dist/lib/base/bytes.js'
import { nameOf } from '../../dist/lib/membership/entry.js'

export const short = (key) => toId(key).slice(0, 4)

/** One line for each entry: `*` if the author of a write had it, and `!` if it shuts someone out. */
export function describeLedger(world, { entries, facts, roster }, known) {
  const names = (ids) => ids.map((id) => world.nameOf(toId(id)))
  const describeStep = ({ type, member, card, id, boxes, wraps, behind, ...step }) => {
    const who = member ?? card?.claim.member
    if (type === 'rekey')
      return `rekey${step.recovered ? ' by phrase' : ''} keeps [${names(step.keep)}] bans [${names(step.banned)}]`
    if (!boxes) return who ? `${type} ${world.nameOf(toId(who))}` : type
    const wrapped = wraps.map(({ epoch }) => short(epoch))
    const exits = behind?.map(({ writer, length }) => `${short(writer)}:${length}`) ?? []
    return `${type} ${short(id)} to ${boxes.length} wraps [${wrapped}] behind [${exits}]`
  }
  const lines = entries.map((entry) => {
    const marks = `${known?.entries.has(nameOf(entry)) ? '*' : ' '}${roster.hasDeparted(entry) ? '!' : ' '}`
    const author = world.nameOf(facts.writers.get(entry.writer)?.device)
    const at = `${entry.writer.slice(0, 4)}:${entry.length}`
    return `    ${marks} ${author} ${at} ${entry.steps.map(describeStep).join(', ')}`
  })
  return lines.join('\n')
}
