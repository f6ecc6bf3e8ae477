import { progressBar } from './text.js'
import { RoomView } from './view.js'

/** What the commands share: the room on screen, unread marks and running transfers. */
export class Chat {
  unread = new Set()
  #view = null
  #transfers = new Map()

  constructor(cero, terminal, downloads) {
    this.cero = cero
    this.terminal = terminal
    this.downloads = downloads
    cero.on('error', (error) => terminal.error(error))
    cero.on('rooms:updated', ({ roomId }) => this.unread.add(roomId))
    cero.on('identity:removed', () => terminal.notice('This device was removed from your identity'))
  }

  get view() {
    if (!this.#view) throw new Error('No room is open: use /new, /join or /open')
    return this.#view
  }

  get room() {
    return this.view.room
  }

  get roomId() {
    return this.#view?.room.id ?? null
  }

  /** Opens the room that was on screen last, or else the first. */
  async resume() {
    const last = await this.cero.settings.get('room')
    const rooms = await this.cero.rooms.list()
    const room = rooms.find(({ id }) => id === last) ?? rooms[0]
    if (room) await this.show(room.id)
  }

  async show(id) {
    await this.hide()
    const room = await this.cero.rooms.activate(id)
    this.unread.delete(id)
    this.#view = new RoomView(room, this.terminal, () => this.#updateStatus())
    await this.#view.open()
    await this.cero.settings.set('room', id)
  }

  async hide() {
    const view = this.#view
    if (!view) return
    this.#view = null
    this.#updateStatus()
    await view.close()
    await this.cero.rooms.deactivate(view.room.id)
  }

  /** Runs `work(onProgress)` under a progress bar. At a terminal, the chat goes on meanwhile. */
  async transfer(name, work) {
    let drawn = null
    const onProgress = (progress) => {
      const bar = progressBar(progress)
      this.#transfers.set(work, bar)
      this.#updateStatus()
      // A pipe has no line to redraw, so it gets one for each quarter.
      const quarter = Math.floor((4 * progress.done) / (progress.total || 1))
      if (!this.terminal.interactive && quarter !== drawn) this.terminal.notice(`${bar} ${name}`)
      drawn = quarter
    }
    const running = work(onProgress)
      .catch((error) => this.terminal.error(error))
      .finally(() => {
        this.#transfers.delete(work)
        this.#updateStatus()
      })
    if (!this.terminal.interactive) await running
  }

  async close() {
    await this.#view?.close()
    await this.cero.close()
  }

  #updateStatus() {
    const room = this.#view ? [`${this.#view.name.slice(0, 24)} (${this.#view.state})`] : []
    this.terminal.setStatus([...room, ...this.#transfers.values()].join(' '))
  }
}
