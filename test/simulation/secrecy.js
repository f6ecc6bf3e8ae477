// Whoever is out opens nothing that was written by someone who had them out. The only excuses are
// the rules that end a removal, and they are read from the recorded entries.
import assert from 'node:assert/strict'
import { fromId, toId } from '../../dist/lib/base/bytes.js'
import { targetOf } from '../../dist/lib/membership/apply-entry.js'
import { nameOf } from '../../dist/lib/membership/entry.js'
import { Keyring } from '../../dist/lib/membership/epochs/keyring.js'
import { RoomParticipant } from '../../dist/lib/room/room-participant.js'
import { openBatch, openSnapshotPage } from '../../dist/lib/space/log/blocks.js'
import { describeLedger, short } from './describe-ledger.js'

const cutterOf = ({ steps }) => steps.find(({ type }) => type === 'remove' || type === 'rekey')
const removes = (entry, id) => entry.steps.some((s) => s.type === 'remove' && toId(s.member) === id)
const admits = (entry, id) => entry.steps.some(({ card }) => card && toId(card.claim.member) === id)
const rekeys = (step, id) => step.type === 'rekey' && toId(step.claim.member) === id
const enrolls = (entry, id) =>
  entry.steps.some((step) => step.type === 'enroll' && toId(step.claim.member) === id)

/** A compaction erases batches, and whoever is out may have kept them. So all are noted as they are made. */
export function recordBatches({ log }, sealed) {
  const append = log.append.bind(log)
  log.append = (node, knock) => {
    if (node.type === 'batch') sealed.push({ ...node, writer: log.writer })
    return append(node, knock)
  }
}

export async function recordSnapshot({ log: { snapshot } }, sealed) {
  for await (const page of snapshot.pages()) sealed.push({ page, epoch: fromId(snapshot.epoch) })
}

/** What a device knows as it writes. */
export function knowledgeOf({ cero, room }) {
  const [home, { entries, roster }] = [cero.identity.space.log.ledger, room.space.log.ledger]
  const outOf = ({ facts, roster: { members } }) =>
    [...facts.members].filter((m) => !members.has(m))
  const banned = [...roster.banned.values()].flatMap((devices) => [...devices.keys()])
  return {
    out: new Set([...outOf(room.space.log.ledger), ...outOf(home), ...banned]),
    entries: new Set(entries.map(nameOf)),
    exits: entries.filter((entry) => roster.hasDeparted(entry))
  }
}

/** Whether someone else removed the author of `exit`, and had not seen it. */
function isDisputed({ entries, facts }, exit) {
  return entries.some((entry) => {
    const step = nameOf(entry) !== nameOf(exit) && cutterOf(entry)
    if (!step || !targetOf(step)(facts.writers.get(exit.writer))) return false
    const [author, target] = [entry, exit].map(({ writer }) => facts.writers.get(writer))
    // Neither leaving nor being removed twice disputes anything.
    if (step.type === 'remove' && author.member === target.member) return false
    if (step.type === 'remove' && removes(exit, target.member)) return false
    return !step.cuts.some((cut) => toId(cut.writer) === exit.writer && cut.length >= exit.length)
  })
}

/** The members who hosted or invited `id`, and so on up. */
function sponsorsOf({ entries, facts }, id) {
  const found = new Set([id])
  for (const guest of found) {
    for (const { writer, steps } of entries.filter((entry) => admits(entry, guest))) {
      found.add(facts.writers.get(writer).member)
      found.add(facts.invites.get(toId(steps[0].invite)).owner.member)
    }
  }
  return [...found]
}

function excuseOfMember(ledger, id, known, purged) {
  const isReturn = (entry) => admits(entry, id) && !known.entries.has(nameOf(entry))
  if ([...ledger.entries, ...purged].some(isReturn)) return 'invited again'
  const direct = known.exits.filter((exit) => removes(exit, id) || admits(exit, id))
  // With none, they went out with whoever had let them in.
  const hits = (exit, one) =>
    removes(exit, one) || admits(exit, one) || exit.steps.some((step) => rekeys(step, one))
  const indirect = known.exits.filter((exit) => sponsorsOf(ledger, id).some((s) => hits(exit, s)))
  const all = (test) => (direct.length > 0 ? direct.every(test) : indirect.some(test))
  const isVoid = (exit) => !ledger.roster.hasDeparted(exit)
  if (all(isVoid)) return 'void for good'
  return all((exit) => isVoid(exit) || isDisputed(ledger, exit)) ? 'remover removed' : null
}

function excuseOfDevice(home, room, id, known) {
  // Until it hears of its removal from the identity, a device with the phrase answers a room's ban.
  const isComeback = (entry) =>
    !known.entries.has(nameOf(entry)) &&
    entry.steps.some((s) => s.type === 'rekey' && s.recovered && toId(s.claim.device) === id)
  if (room.entries.some(isComeback)) return 'has the phrase'
  // Its member had left, and came back by an invite that this very device used.
  const isReturn = (entry) =>
    !known.entries.has(nameOf(entry)) &&
    entry.steps.some(({ card }) => card && toId(card.claim.device) === id)
  if (room.entries.some((entry, at) => isReturn(entry) && room.roster.admissions.has(at)))
    return 'invited again'
  const exits = home.entries.filter((entry) => removes(entry, id))
  const isByPhrase = (entry) => cutterOf(entry).recovered
  const later = home.entries.filter((entry) => enrolls(entry, id) && cutterOf(entry))
  if (later.length > 0 && exits.some((exit) => isDisputed(home, exit))) return 'has the phrase'
  return exits.some((exit) => !isByPhrase(exit) && isDisputed(home, exit))
    ? 'remover removed'
    : null
}

/** The batches that open with any key that `device` has, or can get out of all that was recorded. */
function readable({ cero, room }, { log, constants }, blocks) {
  const keyring = new Keyring(log.ledger)
  for (const [id, key] of room?.space.access.keyring.keys ?? []) keyring.keys.set(id, key)
  keyring.update(new RoomParticipant(cero.identity, constants.discoveryKey).openers())
  return blocks.flatMap((block) => {
    const key = keyring.keys.get(toId(block.epoch))
    if (!key) return []
    const space = constants.discoveryKey
    return (
      (block.page ? openSnapshotPage(block.page, key, space) : openBatch(block, key, space)) ?? []
    )
  })
}

/** Counts in `world.closed` the writes that were closed to someone, and in `opened` the excuses. */
export async function checkSecrecy(world, insider, outsiders, last) {
  const { space } = insider.room
  const start = space.log.snapshot?.batches ?? 0
  const blocks = [...world.sealed, ...(await space.log.batches(start, space.log.length - start))]
  const canRead = (batches, key) => batches.some((plain) => plain.includes(key))
  if (last) assert.ok(canRead(readable(insider, space, blocks), last), 'a member opens nothing')

  for (const device of outsiders) {
    const { name, cero } = device
    const batches = readable(device, space, blocks)
    assert.ok(!last || !canRead(batches, last), `${name} is out, and reads the last write`)
    for (const { key, device: author, known } of world.writes) {
      const out = [cero.id, cero.deviceId].filter((id) => known.out.has(id))
      if (author === device || out.length === 0) continue
      if (!canRead(batches, key)) {
        world.closed++
        continue
      }
      const excuses = out.map((id) =>
        id === cero.id
          ? excuseOfMember(space.log.ledger, id, known, world.purged)
          : excuseOfDevice(cero.identity.space.log.ledger, space.log.ledger, id, known)
      )
      if (!excuses.every(Boolean)) {
        const { epoch } = blocks.find((block) => canRead(readable(device, space, [block]), key))
        const ledger = describeLedger(world, space.log.ledger, known)
        assert.fail(`${name} is out, and reads ${key} under ${short(epoch)}\n${ledger}`)
      }
      world.opened.push(excuses[0])
    }
  }
}
