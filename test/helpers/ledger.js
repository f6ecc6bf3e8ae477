// People with real keys who write to a Ledger directly, with no storage and no network.
import {
  candidateRequest,
  inviteKeys,
  memberRequest
} from '../../dist/lib/adapters/transport/blind-pairing.js'
import { attestFirstDevice } from '../../dist/lib/attestation/attestation.js'
import { EMPTY, fromId, toId } from '../../dist/lib/base/bytes.js'
import { boxKeyPair, randomBytes, signingKeyPair } from '../../dist/lib/base/crypto.js'
import { Ledger } from '../../dist/lib/membership/ledger.js'
import { signCard, signOp } from '../../dist/lib/membership/signatures.js'

export const newPair = () => signingKeyPair(randomBytes(32))
const newKeys = () => ({ seat: newPair(), box: boxKeyPair(randomBytes(32)) })

/** One device of one person. Its methods append to the room, and tell whether that was recorded. */
export class Device {
  writer = randomBytes(32)
  length = 0
  pair = newPair()

  constructor(room, name, { identity = newPair(), recovery = newPair(), keys = newKeys() } = {}) {
    Object.assign(this, { room, name, identity, recovery, keys })
    this.id = toId(identity.publicKey)
    room.names.set(this.id, name)
  }

  get papers() {
    const { identity, pair, keys, recovery } = this
    const attestation = attestFirstDevice(identity, pair.publicKey)
    return {
      claim: { member: identity.publicKey, device: pair.publicKey, attestation },
      keys: {
        seatKey: keys.seat.publicKey,
        boxKey: keys.box.publicKey,
        recoveryKey: recovery.publicKey
      },
      signers: { device: pair, seat: keys.seat }
    }
  }

  get seated() {
    return this.room.ledger.roster.seats.has(toId(this.writer))
  }

  append(...drafts) {
    const at = { writer: this.writer, length: this.length + 1 }
    return this.offer(drafts.map((draft) => signOp(this.room.space.discoveryKey, at, draft)))
  }

  offer(ops) {
    this.lastOps = ops
    return this.room.ledger.offer(this.writer, ++this.length, { type: 'control', time: 0, ops })
  }

  seat() {
    return this.append({ type: 'seat', ...this.papers, seatKey: this.keys.seat.publicKey })
  }

  /** Another device of the same person, seated. */
  link() {
    const device = new Device(this.room, this.name, this)
    device.seat()
    return device
  }

  invite(role, uses = 1) {
    const invite = this.room.draftInvite(role, uses)
    this.append(invite)
    return invite
  }

  /** The step by which a host lets this device in. */
  admission(invite) {
    const { discoveryKey } = this.room.space
    const { signers, ...papers } = this.papers
    const card = { ...papers, nonce: randomBytes(32), credentials: EMPTY }
    const userData = signCard(discoveryKey, invite.id, card, signers)
    const request = memberRequest(candidateRequest(invite, userData).encode())
    request.open(invite.publicKey)
    return {
      type: 'admit',
      invite: invite.id,
      receipt: request.receipt,
      attestation: EMPTY,
      grant: EMPTY
    }
  }

  /** `guest` is a name or a device; `invite` a role, or an invite that exists. */
  admit(guest, invite) {
    const device = typeof guest === 'string' ? new Device(this.room, guest) : guest
    this.append(device.admission(typeof invite === 'string' ? this.invite(invite) : invite))
    device.seat()
    return device
  }

  setRole({ id }, role) {
    return this.append({ type: 'role', member: fromId(id), role, parent: EMPTY })
  }

  /** `cuts` is how much the author claims to have seen: by default, everything. */
  remove({ id }, cuts = this.room.seen()) {
    return this.append({ type: 'remove', member: fromId(id), cuts })
  }

  leave() {
    return this.remove(this)
  }

  /** New keys, with this person's other devices shut out, but for those to `keep`. */
  rekeying({ phrase = false, keep = [], banned = [], cuts = this.room.seen() } = {}) {
    this.keys = newKeys()
    const { signers, ...papers } = this.papers
    const devices = {
      keep: [this, ...keep].map((one) => one.pair.publicKey),
      banned: banned.map((one) => one.pair.publicKey)
    }
    const recovery = phrase ? this.recovery : null
    return { type: 'rekey', ...papers, ...devices, cuts, signers: { ...signers, recovery } }
  }

  rekey(options) {
    return this.append(this.rekeying(options))
  }
}

export class PaperRoom {
  names = new Map()

  constructor() {
    this.alice = new Device(this, 'alice')
    const [discoveryKey, outerKey] = [randomBytes(32), randomBytes(32)]
    this.space = { kind: 'room', key: this.alice.writer, discoveryKey, outerKey }
    this.ledger = new Ledger(this.space)
    this.alice.append({ type: 'found', ...this.alice.papers })
  }

  /** By name. */
  get roles() {
    const members = [...this.ledger.roster.members.values()]
    return Object.fromEntries(members.map(({ id, role }) => [this.names.get(id), role]))
  }

  /** The cuts of someone who has seen all that there is now. */
  seen() {
    const lengths = new Map(this.ledger.entries.map(({ writer, length }) => [writer, length]))
    return Array.from(lengths, ([writer, length]) => ({ writer: fromId(writer), length }))
  }

  draftInvite(role, uses = 1) {
    const secret = { seed: randomBytes(32), discoveryKey: this.space.discoveryKey }
    const { id, ...seat } = inviteKeys(secret)
    const terms = { role, uses, expires: 0, nonce: id, epoch: id }
    return { type: 'invite', ...secret, ...terms, id, publicKey: seat.publicKey, signers: { seat } }
  }
}

/** Alice, who owns a new room, and those whom she lets in, as `{ name: role }`. */
export function cast(roles = {}) {
  const room = new PaperRoom()
  const people = Object.entries(roles).map(([name, role]) => [name, room.alice.admit(name, role)])
  return { room, alice: room.alice, ...Object.fromEntries(people) }
}
