// The set-up that stories about volumes share. Importing it makes volumes small in this process.
import { toHex } from '../../dist/lib/base/bytes.js'
import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { CLOSE_AT, isUnconfirmed, TAKE_OVER_AT } from '../../dist/lib/space/volumes/rules/due.js'
import { testnet } from './app.js'
import { describeSpace } from './describe-space.js'
import { until } from './index.js'
import { optional, required } from './schema.js'

// Volume 0 has room for the set-up, so that a story decides what happens before its closing.
Object.assign(CLOSE_AT, { first: 32, writes: 10 })
TAKE_OVER_AT.unconfirmed = 1.25

export const KINDS = ['room', 'identity']

/** `later` adds an index, so the rows are made again. */
export function notesSpec({ later = false } = {}) {
  const scope = ({ register }) => {
    register.type({ name: 'note', fields: [required('id', 'string'), optional('times', 'uint')] })
    register.collection({ name: 'notes', schema: 'note', key: ['id'] })
    register.dispatch({ name: 'note', requestType: 'note' })
    if (later) register.index({ name: 'by-times', collection: 'notes', key: ['times'] })
  }
  return defineSpec('story', { room: scope, identity: scope })
}

const spec = notesSpec()

/** One Cero, and its side of the story's space. */
class Device {
  /** How often the handler has run here. */
  runs = 0
  cero = null
  /** The Room or the Identity. */
  data = null

  get space() {
    return this.data.space
  }

  get log() {
    return this.space.log
  }

  /** How many volumes are closed. */
  get closed() {
    return this.log.volumes.closed.count
  }

  get voters() {
    return this.log.volumes.closed.end.voters
  }

  /** Whether all of its closings are final. */
  get isFinal() {
    return this.log.volumes.closed.final === this.closed
  }

  get writer() {
    return this.space.access.writer
  }

  notes() {
    return this.data.collection('notes').list()
  }

  /** It confirms what it has, and then nothing until the result is called, even if its timer is set. */
  async stopConfirming() {
    const { log, space } = this
    const confirm = log.confirm.bind(log)
    log.confirm = async () => {}
    await space.appender.turn(confirm)
    return () => space.appender.turn((log.confirm = confirm))
  }
}

/** A room of Alice's, or her identity. It remembers every write that resolved. */
export class Story {
  promised = []
  mirrors = []
  devices = []

  /** `others` are members of the room, or devices of the identity, that Alice can close without. */
  static async start(t, kind, { others = 0, mirror = false } = {}) {
    const story = Object.assign(new Story(), { t, kind, net: await testnet(t) })
    if (mirror) story.mirrors.push(await story.net.mirror())
    const alice = (story.alice = await story.device())
    alice.data = kind === 'room' ? await alice.cero.rooms.create() : alice.cero.identity
    story.id = alice.data.id
    // Three devices of an identity all vote, so Alice needs a second one for a majority.
    story.closers = kind === 'identity' && others > 1 ? [alice, await story.join()] : [alice]
    story.others = []
    while (story.others.length < others) story.others.push(await story.join())
    await story.settle()
    if (alice.closed > 0) throw new Error('The set-up has filled volume 0')
    return story
  }

  /** A Cero that is not in the space yet. */
  async device(options) {
    const device = new Device()
    await this.#start(device, options)
    this.devices.push(device)
    return device
  }

  async join({ host = this.alice, role, ...options } = {}) {
    const device = await this.device(options)
    const { invite } = await host.data.invites.create({ role })
    if (this.kind === 'room') device.data = await device.cero.rooms.pair(invite)
    else await device.cero.pair(invite).then(() => this.open(device))
    return device
  }

  /** A new device that has only the phrase. */
  async recover(phrase) {
    const device = await this.device()
    await device.cero.recover(phrase)
    return this.open(device)
  }

  async open(device) {
    const { cero } = device
    device.data = this.kind === 'room' ? await cero.rooms.open(this.id) : cero.identity
    return device
  }

  async restart(device, options) {
    await device.cero.close()
    await this.#start(device, { dir: device.cero.dir, ...options })
    return this.open(device)
  }

  /** Each note is a write of its own in the log. */
  async write(device, count = 1) {
    for (let i = 0; i < count; i++) {
      const id = `note-${String(this.promised.length).padStart(4, '0')}`
      this.promised.push(id)
      await device.data.dispatch('note', { id })
      await device.space.sender.drain()
    }
  }

  /** Writes until `count` more volumes are closed. */
  async close(count = 1, device = this.alice) {
    for (const target = device.closed + count; device.closed < target;) {
      const { closed, log } = device
      const size = log.first
        ? log.length + log.ledger.entries.length
        : log.volumes.live.order.length
      if (size < (log.first ? CLOSE_AT.first : CLOSE_AT.writes)) await this.write(device)
      else await until(() => device.closed > closed, `volume ${closed} to close`)
    }
  }

  /** Writes until `device` has closed the live volume without its voters. */
  async takeOver(device) {
    const { closed, log } = device
    const isDue = () =>
      log.first
        ? isUnconfirmed(log.length - log.confirmed)
        : log.volumes.live.order.length >= TAKE_OVER_AT.size * CLOSE_AT.writes
    while (device.closed === closed && !isDue()) await this.write(device)
    await until(() => device.closed > closed, 'a takeover')
  }

  async disconnect(...devices) {
    for (const { cero } of devices) await this.net.disconnect(cero)
  }

  async connect(...devices) {
    for (const { cero } of devices) await this.net.connect(cero)
  }

  settle() {
    return this.net.settle({ timeout: 40_000 }).catch((error) => {
      const states = this.devices.flatMap(({ cero, data }) =>
        data && !data.life.aborted ? `${cero.dir} ${describeSpace(data.space)}` : []
      )
      throw new Error([`${error.message}: ${error.details?.waitingFor}`, ...states].join('\n'))
    })
  }

  /** These devices come to the same closings, and have applied each promised write once. */
  async agree(...devices) {
    await this.settle()
    const expected = this.promised.map((id) => `${id} 1`)
    for (const device of devices) {
      const notes = (await device.notes()).map(({ id, times }) => `${id} ${times}`)
      this.t.alike(notes, expected, 'each write has been applied once')
    }
    const chains = new Set(devices.map(({ log }) => toHex(log.volumes.lastId)))
    this.t.is(chains.size, 1, 'all have the same last closing')
  }

  async #start(device, { spec: given = spec, ...options } = {}) {
    const handlers = {
      async '@story/note'({ id }, { db }) {
        const notes = db.collection('notes')
        device.runs++
        await notes.put({ id, times: ((await notes.get(id))?.times ?? 0) + 1 })
      }
    }
    const mirrors = this.mirrors.map(({ key }) => key)
    device.cero = await this.net.peer(given, { handlers, mirrors, ...options })
  }
}
