// Seeded: every run makes the same choices. The keys inside the samples are new each time.
import test from 'brittle'
import { candidateRequest } from '../../../dist/lib/adapters/transport/blind-pairing.js'
import { muxOf } from '../../../dist/lib/adapters/transport/hyperswarm.js'
import { fromId, toId } from '../../../dist/lib/base/bytes.js'
import { hash } from '../../../dist/lib/base/crypto.js'
import { decode, encode, tryDecode } from '../../../dist/lib/base/encoding.js'
import { Ledger } from '../../../dist/lib/membership/ledger.js'
import { signOp } from '../../../dist/lib/membership/signatures.js'
import * as wire from '../../../dist/lib/membership/steps.js'
import { formatInvite, parseInvite } from '../../../dist/lib/space/joining/invite-code.js'
import * as records from '../../../dist/lib/space/log/blocks.js'
import * as layout from '../../../dist/lib/space/projection/layout.js'
import { provenBlocks } from '../../../dist/lib/space/log/proven-blocks.js'
import { report } from '../../../dist/lib/space/sync/peer-channels.js'
import { under } from '../../../dist/lib/store/keyspace.js'
import { snapshot } from '../../../dist/lib/yjs/trail.js'
import { spec, testnet } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import { appendBatch, encodeOps } from '../../helpers/raw.js'

function generator(seed) {
  return (n) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0
    return Math.floor((seed / 2 ** 32) * n)
  }
}

/** Small numbers and the markers of large ones get further into a decoder than other bytes do. */
const byte = (random) => [0, 1, 2, 253, 254, 255, random(256), random(256)][random(8)]
const noise = (random, size) => Buffer.from(Array.from({ length: size }, () => byte(random)))

/** Noise, or `sample` cut short, changed, or with bytes put in. */
function mutate(random, sample) {
  const bytes = Buffer.from(sample)
  const at = random(bytes.length)
  switch (random(5)) {
    case 0:
      return noise(random, random(400))
    case 1:
      return bytes.subarray(0, at)
    case 2:
      return Buffer.concat([
        bytes.subarray(0, at),
        noise(random, 1 + random(9)),
        bytes.subarray(at)
      ])
    default:
      bytes[at] = byte(random)
      return bytes
  }
}

/** A room whose history holds every common kind of operation. */
async function history(t) {
  const net = await testnet(t)
  const [alice, bob, carol] = await Promise.all([net.peer(), net.peer(), net.peer()])
  await alice.profile.set({ name: 'Alice', meta: { bio: ['hi'] } })
  const room = await alice.rooms.create({ name: 'Club' })
  const { invite } = await room.invites.create({ uses: 5 })
  const bobs = await bob.rooms.pair(invite, { credentials: { code: 1 } })
  await carol.rooms.pair(invite)
  await room.members.set(bob.id, { role: 'admin' })
  await room.members.delete(carol.id)
  await carol.close()
  await room.invites.delete((await room.invites.create()).id)
  await room.settings.set('topic', { a: [1, 'b'] })
  await room.incCounter('n')
  await room.dispatch('message', { id: 'a', text: 'Hello', time: 5 })
  await room.collection('messages').update('a', { pinned: true })
  await room.collection('messages').delete('a')
  await room.files.save(Buffer.from('bytes'), { name: 'a.txt' })
  const note = await room.text('notes')
  note.insertBefore(0, 'Hello')
  await note.flush()
  await net.settle()
  const { control, log } = room.space.log.first.base.view
  const blocksOf = (view) => Promise.all(Array.from({ length: view.length }, (_, i) => view.get(i)))
  const stored = async (prefix) => (await room.space.keys.scan(under(prefix))).map(([, v]) => v)
  const journals = await stored('j')
  const plains = journals.map((each) => decode(layout.journal, each).plain).filter((p) => p.length)
  const controls = await blocksOf(control)
  const nodes = controls.map((block) => decode(records.controlBlock, block))
  return {
    net,
    alice,
    bob,
    room,
    bobs,
    invite,
    stored,
    plains,
    controls,
    nodes,
    logs: await blocksOf(log)
  }
}

const rosterOf = ({ roster }) =>
  [...roster.members.values()].map(({ id, role }) => id + role).join()

test('records decode to something that encodes again, or are refused as CORRUPT', async (t) => {
  const { room, stored, plains, controls, logs, nodes } = await history(t)
  const signeds = nodes.flatMap(({ node }) => wire.decodeNode(node).ops)
  const steps = room.space.log.ledger.entries.flatMap((entry) => entry.steps)
  const [op] = decode(records.batch, plains[0]).ops
  const id = { origin: Buffer.alloc(16), seq: 7 }
  const trail = {
    start: 1,
    digest: id.origin,
    steps: [{ hash: id.origin, digest: id.origin, clean: true }]
  }
  const place = { writer: room.space.log.writer, length: 3 }
  const made = (encoding, values) => [encoding, values.map((value) => encode(encoding, value))]
  const decoders = {
    node: [wire.node, nodes.map(({ node }) => node.subarray(1, -2))],
    op: [wire.op, signeds.map(({ body }) => body)],
    signed: made(wire.signed, signeds),
    card: made(
      wire.card,
      steps.flatMap(({ card }) => card ?? [])
    ),
    controlBlock: [records.controlBlock, controls],
    logBlock: [records.logBlock, logs],
    batch: [records.batch, plains],
    cancel: made(records.cancel, [[id, id]]),
    position: [layout.position, await stored('p')],
    journal: [layout.journal, await stored('j')],
    undo: [layout.undo, await stored('u')],
    mark: made(layout.mark, [{ at: 300, from: 2 }]),
    failure: made(layout.failure, [
      { ...id, op, code: 'ABORT', message: 'No', details: '{}', node: place }
    ]),
    snapshot: made(snapshot, [{ trail, state: op.data }]),
    report: made(report, room.space.replication.reports)
  }
  // The first release's records end before these bytes, and are whole without them.
  const appended = { report: 86, failure: 34 }
  const random = generator(1)
  for (const [name, [encoding, samples]] of Object.entries(decoders)) {
    const outcomes = new Set()
    for (let i = 0; i < 1500; i++) {
      try {
        encode(encoding, decode(encoding, mutate(random, samples[random(samples.length)])))
        outcomes.add('decoded')
      } catch (error) {
        outcomes.add(error.code ?? error.message)
      }
    }
    t.alike([...outcomes].toSorted(), ['CORRUPT', 'decoded'], name)
    const [whole] = samples
    const cuts = Array.from({ length: whole.length - (appended[name] ?? 0) }, (_, at) =>
      whole.subarray(0, at)
    )
    t.absent(
      cuts.some((cut) => tryDecode(encoding, cut)),
      `no truncated ${name} passes`
    )
  }
})

test('a mistyped invite is never taken, and one with a right checksum never throws raw', async (t) => {
  const alice = await (await testnet(t)).peer()
  const { invite } = await (await alice.rooms.create()).invites.create()
  const random = generator(2)
  function outcomes(make) {
    const found = new Set()
    for (let i = 0; i < 3000; i++) {
      const text = make()
      try {
        // A stray character beside an intact invite is passed over.
        if (formatInvite(parseInvite(text, 'room')) !== invite) found.add('room')
      } catch (error) {
        found.add(error.code ?? error.message)
      }
    }
    return [...found].toSorted()
  }
  const typo = () => {
    const at = random(invite.length)
    const put = ['', 'y', 'b', '8', 'é', '\ud800', '\0', '0'][random(8)]
    return invite.slice(0, at) + put + (random(4) ? invite.slice(at + random(3)) : '')
  }
  t.alike(outcomes(typo), ['INVALID_INVITE'])

  const forged = () => {
    const body = mutate(random, fromId(invite).subarray(0, -4))
    return toId(Buffer.concat([body, hash('checksum', body).subarray(0, 4)]))
  }
  t.alike(outcomes(forged), ['INVALID_INVITE', 'UPGRADE_REQUIRED', 'room'])
})

test('the ledger takes any node without throwing, and a refusal changes nothing', async (t) => {
  const { room, nodes } = await history(t)
  const { constants, access } = room.space
  const { signers } = access.participant.papers()
  const random = generator(3)
  const counts = { true: 0, false: 0 }
  const faults = []
  for (let round = 0; round < 1500; round++) {
    const at = random(nodes.length)
    const ledger = new Ledger(constants)
    for (const entry of room.space.log.ledger.entries.slice(0, at)) ledger.push(entry)
    const before = rosterOf(ledger)
    const { writer, length, node } = nodes[at]
    let changed = wire.decodeNode(mutate(random, node))
    if (round % 2) {
      // Signed afresh, so that the change gets past the signatures and meets the rules.
      const ops = wire.decodeNode(node).ops.flatMap(({ body }) => {
        const draft = tryDecode(wire.op, random(2) ? mutate(random, body) : body)
        return draft
          ? signOp(constants.discoveryKey, { writer, length }, { ...draft, signers })
          : []
      })
      changed = { type: 'control', time: 1, ops }
    }
    if (changed?.type !== 'control') continue
    const taken = ledger.offer(writer, length, changed)
    counts[taken]++
    if (!taken && (ledger.entries.length !== at || rosterOf(ledger) !== before)) faults.push(round)
    for (const later of nodes.slice(at + 1, at + 3)) {
      ledger.offer(later.writer, later.length, wire.decodeNode(later.node))
    }
  }
  t.alike(faults, [])
  t.ok(counts.true > 100 && counts.false > 100, `${counts.true} taken, ${counts.false} refused`)
})

test("a member's garbled nodes, batches and operations leave all peers working and alike", async (t) => {
  const { net, room, bobs, plains, nodes } = await history(t)
  const ops = plains.flatMap((plain) => decode(records.batch, plain).ops)
  const random = generator(4)
  const pick = (list) => list[random(list.length)]
  const { base } = bobs.space.log.first
  for (let round = 0; round < 30; round++) {
    const garbled = Array.from({ length: 100 }, () => {
      const { name, data } = pick(ops)
      return { name: random(10) ? name : records.CANCEL, data: mutate(random, data) }
    })
    await appendBatch(bobs, encodeOps(garbled))
    await appendBatch(bobs, mutate(random, pick(plains)))
    // A node of no bytes is Autobase's own acknowledgement.
    const node = Buffer.concat([mutate(random, pick(nodes).node), Buffer.alloc(1)])
    await bobs.space.appender.turn(() => base.append(node))
  }
  await bobs.setCounter('after', 1)
  await net.settle()

  const stateOf = async (each) => ({
    after: await each.getCounter('after'),
    profile: await each.profile.get(),
    settings: await each.settings.list(),
    members: (await each.members.list()).map(({ id, name, role }) => ({ id, name, role })),
    files: await each.files.list({ all: true }),
    messages: await each.collection('messages').list(),
    log: await each.log.list(),
    text: (await each.text('notes')).toString()
  })
  const state = await stateOf(room)
  t.is(state.after, 1)
  t.ok(state.settings.length > 1, 'some of the changed operations were valid')
  t.alike(await stateOf(bobs), state)
})

test('garbled pairing and sync messages cost a connection at most', async (t) => {
  const { net, bob, room, bobs, invite } = await history(t)
  const random = generator(5)
  const code = parseInvite(invite, 'room')
  const { discoveryKey } = room
  const channelOf = (protocol) =>
    [...bob.network.swarm.connections]
      .flatMap((connection) => [...muxOf(connection)])
      .find(
        (each) =>
          each.protocol === protocol && each.opened && (!each.id || discoveryKey.equals(each.id))
      )

  const [card] = room.space.log.ledger.entries.flatMap((e) => e.steps.flatMap((s) => s.card ?? []))
  const body = encode(wire.card, card)
  const userData = encode(wire.signed, { body, device: null, seat: null, recovery: null })
  const [questions, replies] = channelOf('cero/1/pairing').messages
  let answers = 0
  replies.onmessage = () => answers++
  for (let id = 0; id < 400; id++) {
    const request = candidateRequest(code, id % 2 ? mutate(random, userData) : userData).encode()
    questions.send({ id, discoveryKey, request: id % 2 ? request : mutate(random, request) })
    replies.send({ id, response: noise(random, random(100)), extra: noise(random, random(100)) })
  }
  await until(() => answers === 400, 'an answer to every question')

  const [host] = bobs.space.replication.connected
  const blocks = encode(provenBlocks, await bobs.space.log.prove([bobs.space.log.writer]))
  for (let i = 0; i < 100; i++) {
    const value = tryDecode(provenBlocks, mutate(random, blocks))
    if (value) await room.space.log.takeProven(value)
    const { position: basis } = bobs.space.projection
    const [epoch, sealed] = [fromId(bobs.space.access.epoch.id), noise(random, random(100))]
    const content = { length: random(9), basis, controlLength: 0, epoch, sealed }
    host.sendPreview({ content, signature: noise(random, 64) })
    host.withdrawPreview(random(9))
  }

  const sample = encode(report, bobs.space.replication.reports[0])
  const [reports] = channelOf('cero/1/space').messages
  for (let i = 0; i < 400; i++) {
    const value = tryDecode(report, mutate(random, sample))
    if (value) reports.send(value)
  }

  for (const protocol of ['cero/1/space', 'cero/1/pairing']) {
    const channel = await until(() => channelOf(protocol), protocol, 60_000)
    const [message] = channel.messages
    // Protomux keeps the encoding of a message to itself, so the frame is made by hand.
    const cut = Buffer.from([channel._localId, message.type, 255, 1])
    channel._mux.stream.write(cut)
    await until(() => channel.closed, 'the connection to be dropped')
  }

  await bobs.incCounter('n')
  const dave = await net.peer(spec)
  const daves = await dave.rooms.pair(invite)
  await net.settle()
  t.alike(await Promise.all([room, bobs, daves].map((each) => each.getCounter('n'))), [2, 2, 2])
  t.is(await room.members.count(), 3)
})
