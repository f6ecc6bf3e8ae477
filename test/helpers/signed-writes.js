// Devices that sign writes and pass them to each other, with no storage and no network.
import fc from 'fast-check'
import { coreKeyOf } from '../../dist/lib/adapters/corestore.js'
import { EMPTY, toHex, toId } from '../../dist/lib/base/bytes.js'
import { randomBytes } from '../../dist/lib/base/crypto.js'
import { encodeNode } from '../../dist/lib/membership/steps.js'
import { LiveVolume } from '../../dist/lib/space/volumes/live-volume.js'
import { acceptAny, SignatureCache, writeNext } from '../../dist/lib/space/volumes/rules/accept.js'
import { examine, noHistory } from '../../dist/lib/space/volumes/rules/examine.js'
import { paginate } from '../../dist/lib/space/volumes/rules/page.js'
import { Stamper } from '../../dist/lib/space/volumes/rules/stamper.js'
import {
  headerOf,
  linksAfter,
  NO_ID,
  NO_LINKS,
  refOf,
  signWrite
} from '../../dist/lib/space/volumes/rules/write.js'
import { Device, newPair, PaperRoom } from './ledger.js'

export const nameOf = ({ id, length }) => `${id.slice(0, 8)}:${length}`
export const namesOf = (writes) => writes.map(nameOf).join(' ')

/** Checks a property, and counts as one assertion. A failure prints its seed. */
export function holds(t, numRuns, ...parts) {
  fc.assert(fc.property(...parts), { numRuns, endOnFailure: true })
  t.pass(`${numRuns} cases`)
}

/** Numbers to shuffle and to pick with. */
export const dice = fc.array(fc.nat(9999), { minLength: 31, maxLength: 31 })

export function shuffle(items, rolls) {
  const keyed = items.map((item, i) => [(rolls[i % rolls.length] * (i + 7)) % 1009, item])
  return keyed.toSorted(([a], [b]) => a - b).map(([, item]) => item)
}

/** The items in order, in runs of one to `most`. */
export function chop(items, rolls, most = 6) {
  const [rest, runs] = [[...items], []]
  while (rest.length > 0) runs.push(rest.splice(0, 1 + (rolls[runs.length % rolls.length] % most)))
  return runs
}

/** Whether each write follows those among them that it depends on. */
export function isCausal(writes) {
  const at = new Map(writes.map((write, i) => [nameOf(write), i]))
  return writes.every(({ id, length, heads }, i) =>
    [{ id, length: length - 1 }, ...heads].every((ref) => (at.get(nameOf(ref)) ?? -1) < i)
  )
}

/** A key that signs what it likes. `next` gives the write and goes on after it, however `spoil` left it. */
export function stranger(space, links = NO_LINKS, length = 0, keyPair = newPair()) {
  return {
    keyPair,
    next({ heads = [], payload = EMPTY, spoil = (write) => write } = {}) {
      const content = { length: ++length, heads, payload }
      const write = spoil(signWrite(space, keyPair, NO_ID, content, links))
      links = linksAfter(write, headerOf(space, write, write.origin, links), links)
      return write
    }
  }
}

export const unsigned = (write) => ({
  ...write,
  origin: { ...write.origin, signature: randomBytes(64) }
})

/** A device with a history of its own. Until that has a closed volume, it writes nodes of volume 0. */
export class Author extends Device {
  keyPair = newPair()
  writer = coreKeyOf(this.keyPair.publicKey)
  writerId = toId(this.writer)

  /** Starts from the end of a volume. */
  begin(start) {
    this.start = start
    this.stamper = new Stamper(this.room.space)
    this.live = new LiveVolume(start, this.stamper)
    this.live.add(start.frontier, [])
    return this
  }

  get writes() {
    return this.live.order.slice()
  }

  take(writes) {
    const frontier = this.live.frontier.copy()
    this.live.add(frontier, acceptAny(frontier, writes, this.room.signatures).accepted)
    return this
  }

  write(payload = EMPTY) {
    const frontier = this.live.frontier.copy()
    const writes =
      this.start.voters.length > 0
        ? writeNext(frontier, payload, this.keyPair, NO_ID, this.room.signatures)
        : acceptAny(frontier, [this.#node(payload)], this.room.signatures).accepted
    this.live.add(frontier, writes)
    this.length = writes.at(-1).length
    return writes.at(-1)
  }

  offer(ops) {
    return this.write(encodeNode({ type: 'control', time: 0, ops }, this.live.controls.length))
  }

  post() {
    const sealed = randomBytes(48)
    return this.write(encodeNode({ type: 'batch', epoch: this.room.epoch, sealed }))
  }

  remove(target) {
    const cuts = this.live.frontier.ends.map(({ key, length }) => ({ writer: key, length }))
    return super.remove(target, cuts)
  }

  /** Lets someone in, and has seen their seat. */
  welcome(name, role) {
    const guest = new Author(this.room, name).begin(this.start)
    this.append(guest.admission(this.invite(role)))
    guest.take(this.writes).seat()
    this.take(guest.writes)
    return guest
  }

  /** A proof is checked when a page is decoded, so the rules need none. */
  #node(payload) {
    const ref = refOf({ key: this.writer, length: this.length + 1 })
    const origin = { type: 'block', proof: EMPTY, knock: true }
    return { ...ref, heads: this.live.frontier.heads, payload, origin }
  }
}

/** Volume 0 of Alice's room, with those whom she lets in as `{ name: role }`. All have seen all. */
export function found(roles = {}) {
  const room = { names: new Map(), epoch: randomBytes(32) }
  const alice = new Author(room, 'alice')
  const [discoveryKey, outerKey] = [randomBytes(32), randomBytes(32)]
  room.space = { kind: 'room', key: alice.writer, discoveryKey, outerKey }
  room.signatures = new SignatureCache(discoveryKey)
  room.draftInvite = PaperRoom.prototype.draftInvite
  alice.begin(noHistory()).append({ type: 'found', ...alice.papers })
  const keys = { id: room.epoch, print: NO_ID, basis: NO_ID, boxes: [], wraps: [], behind: [] }
  alice.append({ type: 'epoch', ...keys })
  const guests = Object.entries(roles).map(([name, role]) => alice.welcome(name, role))
  alice.write()
  for (const guest of guests) guest.take(alice.writes)
  return { room, people: [alice, ...guests] }
}

/** As a newcomer checks an archive. */
export function check({ space }, start, writes, pages = paginate(writes)) {
  return examine(space, start, pages, new Stamper(space), new SignatureCache(space.discoveryKey))
}

/** A room whose volume 0 is closed. Alice, Bob and Carol are the voters. */
export function lived() {
  const { room, people } = found({ bob: 'admin', carol: 'admin', dave: 'member' })
  const start = check(room, noHistory(), people[0].writes).end
  return { room, people, start, first: people[0].writes }
}

export const steps = fc.array(
  fc.record({
    act: fc.constantFrom(...'post post post post take take take ack role remove'.split(' ')),
    who: fc.nat(3),
    whom: fc.nat(3)
  }),
  { minLength: 8, maxLength: 30, size: 'max' }
)

/** Has the people take these steps from `start`. Gives every write, in the order of their making. */
export function play({ people, start }, list) {
  const writes = []
  for (const person of people) person.begin(start).length = start.frontier.lengthOf(person.writerId)
  for (const { act, who, whom } of list) {
    const [author, other] = [people[who], people[whom]]
    if (act === 'take') author.take(other.writes)
    else if (act === 'post') writes.push(author.post())
    else if (act === 'ack') writes.push(author.write())
    else if (act === 'remove') writes.push(author.remove(other))
    else writes.push(author.setRole(other, writes.length % 2 ? 'admin' : 'reader'))
  }
  return [...writes, people[0].post()]
}

export const digestsOf = (blocks) => blocks.map(({ digest }) => toHex(digest)).join()
