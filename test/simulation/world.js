// Plays the steps of a history on real peers, and keeps what the checks need to know.
import { toId } from '../../dist/lib/base/bytes.js'
import { RANK } from '../../dist/lib/membership/roles.js'
import { until } from '../helpers/index.js'
import { isAble, isOpen } from './inside.js'
import { Team } from './people.js'
import { knowledgeOf, recordBatches } from './secrecy.js'
import { compact, lose } from './upkeep.js'

const MAX_DEVICES = 6
/** What a step may be told, since its author acts on what they know. */
const REFUSALS = new Set(['PERMISSION_DENIED', 'NOT_FOUND', 'LAST_MEMBER', 'INVALID_INVITE'])

/** The start of every value that is written. */
export const WRITTEN = 'a value by '
const KEY = /write \d+ at \d+\./

const among = (list, n) => list[n % list.length]

export class World {
  wires = null
  /** `{ name, cero, room }` */
  devices = []
  /** `{ key, device, known }` */
  writes = []
  rejected = new Set()
  /** Writes that were reported rejected to someone who is out, and stayed. */
  revived = new Set()
  /** Writes whose authors were told that a snapshot has kept them after all. */
  reinstated = new Set()
  left = new Set()
  /** The identities that have purged the room, and those that have used a second invite. */
  unlisted = new Set()
  rejoined = new Set()
  /** The entries that devices held as they purged the room. Some may have reached nobody else. */
  purged = []
  /** How often a device was left with a length whose blocks nobody near it had. */
  stranded = 0
  /** How often a write was closed to someone whom its author had out, and why when it was not. */
  closed = 0
  opened = []
  /** The devices that are gone for good, and what was deleted before each compaction of the room. */
  lost = []
  deleted = []
  /** Every batch and every page of a snapshot that any device has sealed for the room. */
  sealed = []
  /** How many members had to be invited again, since an embargo had outlasted the voters. */
  embargoed = 0
  /** Set if the history has open invites and a child room. */
  team = null
  trace = []
  /** The longest step. With the times in the trace, it tells a stall from a busy machine. */
  slowest = { seconds: 0, type: 'any' }
  /** `{ identity, by, target }` for each removal of a device that the phrase has not settled. */
  #unlinks = []
  #invites = []
  #target = null
  #phrases = new Map()
  /** The key of each write by its id, which is all that is told of one that was compacted. */
  #keys = new Map()

  async play({ cast, shared, steps, team }) {
    const founder = await this.#device()
    this.#hold(founder, await founder.cero.rooms.create())
    this.roomId = founder.room.id
    this.founder = founder.cero.id
    if (team) await (this.team = new Team()).start(founder, team)
    for (const [i, role] of cast.entries()) {
      const link = { type: 'link', who: steps[i].who, keepsPhrase: steps[i].answers }
      await this.#step(role ? { type: 'join', who: 0, role, fresh: true } : link)
    }
    if (shared) await this.invite(founder, { role: 'member', open: team && true })
    await until(
      async () => {
        await this.reopen()
        const sizes = this.devices.map(
          (one) => isAble(one) && one.room.space.log.ledger.entries.length
        )
        return sizes.every((size) => size && size === sizes[0])
      },
      'the cast to know each other',
      90_000
    )
    for (const step of steps) await this.#step(step)
  }

  /** Takes hold of the room on the devices that list it and do not have it open. */
  async reopen() {
    for (const device of this.devices) {
      if (isOpen(device)) continue
      const space = (await device.cero.spaces()).find(
        ({ constants }) => toId(constants.key) === this.roomId
      )
      if (!space?.access.member && !space?.access.removed) continue
      await this.#try(async () => this.#hold(device, await device.cero.rooms.open(this.roomId)))
    }
  }

  /** Devices that remove each other can win in different spaces. Only the phrase settles that. */
  async endContests() {
    const fights = this.#unlinks.filter(({ by }) => this.#unlinks.some((one) => one.target === by))
    if (fights.length === 0) return
    const identities = new Set(fights.map(({ identity }) => identity))
    this.#unlinks = this.#unlinks.filter(({ identity }) => !identities.has(identity))
    await this.wires.heal()
    for (const id of identities) {
      const { name, cero } = await this.#add()
      this.trace.push(`healed, and ${name} recovers ${this.nameOf(id)}`)
      await cero.recover(this.#phrases.get(id))
    }
  }

  async write(device) {
    const key = `write ${this.writes.length} at ${this.trace.length}.`
    const known = knowledgeOf(device)
    await device.room.settings.set(key, WRITTEN + device.name)
    this.writes.push({ key, device, known })
    return key
  }

  /** Each write is a node of its own. With `home`, the identity gets as many. */
  async chat(device, { writes, home }) {
    const { identity } = device.cero
    for (let n = 0; n < writes; n++) {
      await this.write(device)
      await device.room.space.drain()
      if (!home) continue
      await identity.incCounter('chats')
      await identity.space.drain()
    }
    return writes
  }

  async invite(device, { role, uses, open }) {
    const own = device.room.space.access.role
    const offered = RANK[role] > RANK[own] ? own : role
    const { id, invite } = await device.room.invites.create({ role: offered, uses, open })
    this.#invites.push({ id, invite })
    if (open) this.team.codes.parent.add(invite)
  }

  async revoke({ room }, { invite }) {
    const { id } =
      among(
        (await room.invites.list()).filter(({ open }) => open),
        invite
      ) ?? {}
    if (id) await room.invites.delete(id)
    return id ? 'an open invite' : 'no open invite'
  }

  note(device) {
    return this.team.write(device)
  }

  async join(host, step) {
    const listed = async () => {
      const ids = (await host.room.invites.list()).map(({ id }) => id)
      return this.#invites.filter(({ id }) => ids.includes(id))
    }
    if (step.fresh || (await listed()).length === 0) await this.invite(host, step)
    const { invite } = step.fresh
      ? this.#invites.at(-1)
      : (among(await listed(), step.invite) ?? {})
    if (!invite) return 'no invite'
    const { members } = host.room.space.access.ledger.roster
    const isOutside = (one) =>
      (!members.has(one.cero.id) || (one.hasPurged && !isOpen(one))) &&
      !one.cero.identity.space.access.removed
    const guest = this.#near(host).find(isOutside) ?? (await this.#device(host))
    if (!guest) return 'full'
    if (members.has(guest.cero.id) || guest.room) this.rejoined.add(guest.cero.id)
    const hopeless = () => !isAble(host) || guest.cero.identity.space.access.removed
    const room = await unless(hopeless, (signal) => guest.cero.rooms.pair(invite, { signal }))
    if (room) this.#hold(guest, room)
    return room ? guest.name : `${guest.name} gave up`
  }

  /** Takes a member out and lets them in again, with the role that they had. */
  async readmit(guest, host) {
    const { id } = guest.cero
    const { roster, me } = host.room.space.access
    const { role } = roster.members.get(id)
    this.trace.push(`${host.name} invites ${guest.name} again`)
    if (roster.mayRemove(roster.members.get(me.member), roster.members.get(id)))
      await host.room.members.delete(id)
    else await this.leave(guest)
    await this.wires.settle()
    await this.inviteBack(guest, host, role)
  }

  async inviteBack(guest, host, role) {
    await this.invite(host, { role })
    this.rejoined.add(guest.cero.id)
    this.#hold(guest, await guest.cero.rooms.pair(this.#invites.at(-1).invite))
  }

  async role(device, { whom, role }) {
    const id = await this.#other(device, whom)
    if (id) await device.room.members.set(id, { role })
    return `${this.nameOf(id)} ${role}`
  }

  async remove(device, { whom }) {
    const id = await this.#other(device, whom)
    if (id) await device.room.members.delete(id)
    return this.nameOf(id)
  }

  async leave(device) {
    this.left.add(device.cero.id)
    await device.room.leave()
  }

  async purge(device, { leaves }) {
    const stalled = () => !isAble(device) && !device.room.space.access.removed
    if (leaves && !(await unless(stalled, () => this.leave(device).then(() => true))))
      return 'gave up'
    this.unlisted.add(device.cero.id)
    this.purged.push(...device.room.space.log.ledger.entries)
    await device.cero.rooms.delete(this.roomId, { purge: true })
    device.hasPurged = true
    for (const write of this.writes) write.purged ||= write.device === device
    return leaves ? 'after leaving' : ''
  }

  /** A link to another group comes up, and is cut in mid-transfer. */
  async flicker(device, { whom, messages }) {
    const near = this.#near(device)
    const other = among(
      this.devices.filter((one) => !near.includes(one)),
      whom
    )
    if (other) await this.wires.flicker(device.cero, other.cero, messages)
    return other ? `${other.name} for ${messages} messages` : 'nobody is apart'
  }

  /** The device's group gets some of its writes. Another device learns only the length of more. */
  async vanish(device, { whom }) {
    const other = among(
      this.devices.filter((one) => one !== device && isAble(one)),
      whom
    )
    if (!other) return 'alone'
    const { wires } = this
    const { space } = device.room
    const stay = wires
      .groupOf(device.cero)
      .filter((cero) => ![device.cero, other.cero].includes(cero))
    const writeSome = async () => {
      for (let i = 0; i < 3; i++) {
        await this.write(device)
        await space.within(1000, () => space.status().pending === 0, space.life)
      }
    }
    await wires.split([device.cero, ...stay], [other.cero])
    await writeSome()
    const delivered = () => space.status().state !== 'sending'
    await space.within(1000, delivered, space.life)
    await wires.split([device.cero], stay, [other.cero])
    await writeSome()

    const core = other.cero.identity.slot.db.store.get({ key: space.log.writer, active: false })
    await core.ready()
    await wires.cutAtLength(other.cero, device.cero, core)
    const isStranded = core.contiguousLength < core.length
    await core.close()
    this.stranded += Number(isStranded)
    await wires.split([device.cero], [other.cero, ...stay])
    if (isStranded) await this.sync()
    return `${other.name} ${isStranded ? 'lacks blocks' : 'lacks nothing'}`
  }

  lose(device) {
    return lose(this, device, this.#unlinks)
  }

  compact(device, step) {
    return compact(this, device, step)
  }

  rotate(device) {
    return device.room.rotate()
  }

  async link(host, { byPhrase, keepsPhrase }) {
    const guest = await this.#device(host)
    if (!guest) return 'full'
    const { cero } = guest
    const invite = byPhrase ? null : (await host.cero.invites.create()).invite
    await unless(
      () => host.cero.identity.space.access.removed,
      (signal) =>
        invite ? cero.pair(invite, { signal }) : cero.recover(this.#phrases.get(host.cero.id))
    )
    if (!keepsPhrase) for (const peer of [host.cero, cero]) await peer.seed.clear()
    return `${guest.name}${byPhrase ? ' by phrase' : ''}${keepsPhrase ? '' : ', cleared'}`
  }

  async unlink({ cero }, { whom }) {
    const others = (await cero.devices.list()).filter(({ isCurrent }) => !isCurrent)
    const { id } = among(others, whom) ?? {}
    if (!id) return 'alone'
    this.#unlinks.push({ identity: cero.id, by: cero.deviceId, target: id })
    this.#target = id
    await cero.devices.delete(id)
    return this.nameOf(id)
  }

  async split(_, { sides }) {
    const groups = [0, 1, 2].map((side) => this.devices.filter((__, i) => sides[i] === side))
    await this.wires.split(...groups.map((group) => group.map(({ cero }) => cero)))
    return groups.map((group) => group.map(({ name }) => name).join('')).join('|')
  }

  heal() {
    return this.wires.heal()
  }

  async sync() {
    await this.endContests()
    await this.wires.settle()
  }

  async restart(device) {
    device.cero = await this.wires.restart(device.cero)
  }

  nameOf(id) {
    return [...this.devices, ...this.lost].find(
      ({ cero }) => cero.id === id || cero.deviceId === id
    )?.name
  }

  async #step(step) {
    await this.reopen()
    await this.team?.noteInvites(this.devices)
    const actors = this.#actors(step.type)
    const isTarget = ({ cero }) => [cero.id, cero.deviceId].includes(this.#target)
    const device = (step.answers && actors.find(isTarget)) || among(actors, step.who)
    if (!device) return
    const at =
      this.trace.push(`${device.name} ${step.type} ${step.open ? 'open ' : ''}${step.role ?? ''}`) -
      1
    // A device may lose its seat half-way, and would wait for it until the network heals.
    const waits = /^(invite|revoke|role|remove|leave|rotate)$/.test(step.type)
    const stalled = () => waits && !isAble(device)
    const began = Date.now()
    const outcome = await unless(stalled, () =>
      this.#try(() => this[step.type](device, step), device)
    )
    const seconds = Math.round((Date.now() - began) / 1000)
    this.trace[at] += `: ${outcome ?? ''}${seconds > 0 ? ` (${seconds} s)` : ''}`
    if (seconds > this.slowest.seconds) this.slowest = { seconds, type: step.type }
  }

  /** Steps go to those who can take them, where there are any. */
  #actors(type) {
    if (/^(restart|split|flicker|heal|sync)$/.test(type)) return this.devices
    if (/^(write|note|chat|vanish)$/.test(type))
      return this.devices.filter((one) => isOpen(one) && one.room.writable)
    const able = this.devices.filter(isAble)
    const fits = ({ cero, room }) => {
      if (type === 'unlink') return cero.identity.space.access.ledger.roster.members.size > 1
      if (type === 'join') return room.writable
      if (type === 'lose') return room.space.log.isIndexer
      if (type === 'compact') return room.space.access.role === 'owner'
      return !/^(role|remove)$/.test(type) || /owner|admin/.test(room.space.access.role)
    }
    return able.some(fits) ? able.filter(fits) : able
  }

  async #try(action, device) {
    const room = device?.room
    try {
      return await action()
    } catch (error) {
      if (REFUSALS.has(error.code)) return error.code
      // Another device of the identity has taken the room off the list meanwhile.
      const isClosed = error.code === 'CLOSED' && room?.life.aborted && !device.cero.life.aborted
      if (isClosed && !(await device.cero.rooms.get(this.roomId))) return error.code
      throw error
    }
  }

  #device(near) {
    return this.devices.length < MAX_DEVICES ? this.#add(near) : null
  }

  async #add(near) {
    const cero = await this.wires.peer({ near: near?.cero })
    const device = {
      name: String.fromCharCode(65 + this.devices.length + this.lost.length),
      cero,
      room: null
    }
    this.#phrases.set(cero.id, cero.seed.get())
    this.devices.push(device)
    return device
  }

  #hold(device, room) {
    if (device.room === room) return
    device.room = room
    recordBatches(room.space, this.sealed)
    const write = room.space.write.bind(room.space)
    room.space.write = async (name, data) => {
      const written = await write(name, data)
      this.#keys.set(written.id, KEY.exec(Buffer.from(data).toString('latin1'))?.[0])
      return written
    }
    room.on('rejected', ({ id, data }) => this.rejected.add(data?.key ?? this.#keys.get(id)))
    room.on('reinstated', ({ id }) => {
      this.rejected.delete(this.#keys.get(id))
      this.reinstated.add(this.#keys.get(id))
    })
  }

  #near({ cero }) {
    return this.devices.filter((device) => this.wires.groupOf(cero).includes(device.cero))
  }

  async #other({ cero, room }, whom) {
    const others = (await room.members.list()).filter(({ id }) => id !== cero.id)
    const own = RANK[room.space.access.role]
    const below = others.filter(({ role }) => RANK[role] < own || own === RANK.owner)
    return (this.#target = among(below.length > 0 ? below : others, whom)?.id)
  }
}

/** The result of `task`, or nothing if it becomes hopeless first. */
async function unless(hopeless, task) {
  const controller = new AbortController()
  let over = false
  const result = task(controller.signal).finally(() => (over = true))
  let looks = 0
  const given = until(() => over || (hopeless() && ++looks > 40), 'a step', 150_000)
  await Promise.race([result, given])
  if (over) return result
  controller.abort()
}
