import { formatTime } from './text.js'

const MESSAGE = '@chat/message'
// A message written offline may be placed among older ones. This is how far back we look for it.
const WINDOW = 200

/** Shows one open room: its messages, who comes and goes, and its sync state. */
export class RoomView {
  name = ''
  /** The sync state, or the problem that holds it up. */
  state = 'disconnected'
  #terminal
  #onChange
  #names = new Map()
  #shown = new Set()
  #fileIds = []
  #streams = []
  #reading = Promise.resolve()
  #queued = false
  #closed = false
  #listeners = {
    update: () => this.#refresh(),
    removed: () => this.#terminal.notice('You are no longer in this room'),
    rejected: ({ data, error }) => {
      this.#terminal.notice(`Not delivered (${error.message}): ${data?.text ?? 'a change'}`)
    }
  }

  constructor(room, terminal, onChange) {
    this.room = room
    this.#terminal = terminal
    this.#onChange = onChange
  }

  async open() {
    const { room } = this
    this.name = (await room.profile.get())?.name ?? 'unnamed'
    let members = await room.members.list()
    this.#learnNames(members)
    this.#terminal.notice(`You are in ${this.name}`)
    for (const { id } of await this.#latest(WINDOW)) this.#shown.add(id)
    await this.history(20)

    for (const [event, listener] of Object.entries(this.#listeners)) room.on(event, listener)
    this.#refresh()
    this.#watch(room.profile.subscribe(), (profile) => (this.name = profile?.name ?? 'unnamed'))
    this.#watch(room.sync.subscribe(), ({ state, problem }) => (this.state = problem ?? state))
    this.#watch(room.members.subscribe(), (all) => {
      // A member's name arrives just after they do.
      const named = all.filter((member) => member.name)
      const announce = (list, others, what) => {
        for (const { id } of list.filter((a) => !others.some((b) => a.id === b.id))) {
          this.#terminal.notice(`${this.nameOf(id)} ${what}`)
        }
      }
      this.#learnNames(named)
      announce(named, members, 'joined')
      announce(members, all, 'is no longer in the room')
      members = named
    })
  }

  async close() {
    this.#closed = true
    for (const [event, listener] of Object.entries(this.#listeners)) this.room.off(event, listener)
    for (const stream of this.#streams) stream.destroy()
    await this.#reading
  }

  async say(text, fileId) {
    const id = `${Date.now().toString(36)}-${Math.random().toString(36).slice(2)}`
    await this.room.dispatch(MESSAGE, { id, text, fileId })
    await this.#refresh()
  }

  async history(count) {
    for (const entry of await this.#latest(count)) this.#show(entry)
  }

  /** Anyone can take any name, so one that is shared comes with the start of the id. */
  nameOf(id) {
    const name = this.#names.get(id)
    if (!name) return id.slice(0, 8)
    const shared = [...this.#names].some(([other, theirs]) => other !== id && theirs === name)
    return shared ? `${name}#${id.slice(0, 8)}` : name
  }

  /** A short number for a file, which stays the same while the room is open. */
  numberOf(fileId) {
    return this.#fileIds.indexOf(fileId) + 1 || this.#fileIds.push(fileId)
  }

  #learnNames(members) {
    for (const { id, name } of members) if (name) this.#names.set(id, name.slice(0, 40))
  }

  async #latest(limit) {
    return (await this.room.log.list({ name: MESSAGE, limit, reverse: true })).toReversed()
  }

  #show({ id, memberId, time, data }) {
    this.#shown.add(id)
    const file = data.fileId ? ` (/get ${this.numberOf(data.fileId)})` : ''
    this.#terminal.print(`${formatTime(time)} <${this.nameOf(memberId)}> ${data.text}${file}`)
  }

  /** One read at a time, and one more for all the updates that came meanwhile. */
  #refresh() {
    if (!this.#queued) {
      this.#queued = true
      this.#reading = this.#reading.then(() => this.#showNew()).catch((e) => this.#report(e))
    }
    return this.#reading
  }

  async #showNew() {
    this.#queued = false
    let entries
    for (let limit = WINDOW; ; limit *= 2) {
      entries = await this.#latest(limit)
      if (entries.length < limit || entries.some(({ id }) => this.#shown.has(id))) break
    }
    // A widened read reaches back before the room was opened. That part is history, not news.
    const known = entries.findIndex(({ id }) => this.#shown.has(id))
    const start = entries.length > WINDOW ? Math.max(known, 0) : 0
    const fresh = entries.slice(start).filter(({ id }) => !this.#shown.has(id))
    if (fresh.some(({ memberId }) => !this.#names.has(memberId))) {
      this.#learnNames(await this.room.members.list())
    }
    if (!this.#closed) for (const entry of fresh) this.#show(entry)
  }

  async #watch(stream, onValue) {
    this.#streams.push(stream)
    try {
      for await (const value of stream) {
        onValue(value)
        this.#onChange()
      }
    } catch (error) {
      this.#report(error)
    }
  }

  #report(error) {
    if (!this.#closed) this.#terminal.error(error)
  }
}
