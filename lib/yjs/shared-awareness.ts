import {
  applyAwarenessUpdate,
  encodeAwarenessUpdate,
  removeAwarenessStates,
  type Awareness
} from '#awareness'
import type * as Y from 'yjs'
import { byteLength, fromUtf8, toId, toUtf8 } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { fromJson, isPlainObject } from '../base/json.js'
import { checkLimit } from '../base/limits.js'
import { PRESENCE_TOPIC, type Space } from '../space/index.js'
import { clientsOf, createAwareness, type AwarenessChange } from './awareness.js'

type States = [client: number, state: object][]

const PREFIX = 'doc '
/** One for the device, and one for each of its windows. More are not from an honest device. */
const MAX_CLIENTS = 64

function parse(bytes: Uint8Array | undefined): States {
  const isState = (item: unknown): boolean =>
    Array.isArray(item) && item[0] === item[0] >>> 0 && isPlainObject(item[1])
  try {
    const list: unknown = bytes && fromJson(toUtf8(bytes), 'awareness')
    return Array.isArray(list) ? list.slice(0, MAX_CLIENTS).filter(isState) : []
  } catch {
    // No honest device sends this, so it counts as no state.
    return []
  }
}

/**
 * Carries a document's Awareness as a part of this device's presence. Each client id belongs to the
 * device that showed it first, so nobody moves another's cursor.
 */
export class SharedAwareness {
  readonly awareness: Awareness
  readonly #space: Space
  readonly #topic: string
  /** The clients of other devices, each with its device and the bytes that it was last read from. */
  readonly #remote = new Map<number, { device: string; bytes: Uint8Array | undefined }>()
  readonly #unwatch: () => void
  #clock = 0

  constructor(space: Space, name: string, ydoc: Y.Doc) {
    this.#space = space
    this.#topic = PREFIX + toId(hash('doc', fromUtf8(name)).subarray(0, 10))
    this.awareness = createAwareness(ydoc)
    this.awareness.on('update', (change: AwarenessChange, origin: unknown) => {
      if (origin === this || clientsOf(change).every((client) => this.#remote.has(client))) return
      this.#guarded(() => this.#publish())
    })
    this.#unwatch = space.hub.watch([PRESENCE_TOPIC], () => this.#guarded(() => this.#follow()))
    this.#follow()
  }

  close(): void {
    this.#unwatch()
    this.#guarded(() => removeAwarenessStates(this.awareness, [...this.#remote.keys()], this))
    this.#guarded(() => this.awareness.destroy())
    this.#space.online.set(this.#topic, null)
  }

  /** A state that is too large, or a listener of the app's that throws, has no caller to go to. */
  #guarded(task: () => void): void {
    try {
      task()
    } catch (error) {
      this.#space.report(error)
    }
  }

  #publish(): void {
    const { online } = this.#space
    const states = [...this.awareness.states].filter(([client]) => !this.#remote.has(client))
    const bytes = states.length > 0 ? fromUtf8(JSON.stringify(states)) : null
    let size = bytes ? bytes.length + byteLength(this.#topic) : 0
    for (const [topic, data] of online.own) {
      if (topic !== this.#topic && topic.startsWith(PREFIX)) size += data.length + topic.length
    }
    checkLimit('awareness', size, "The awareness of this room's open documents")
    online.set(this.#topic, bytes)
  }

  #follow(): void {
    const { awareness } = this
    const present = new Set<number>()
    const news = new Map<number, object>()
    for (const { device, topics } of this.#space.online.list()) {
      const bytes = topics.get(this.#topic)
      const known = [...this.#remote].filter(([, one]) => one.device === device)
      if (known.length > 0 && known.every(([, one]) => one.bytes === bytes)) {
        for (const [client] of known) present.add(client)
        continue
      }
      for (const [client, state] of parse(bytes)) {
        const owner = this.#remote.get(client)?.device
        const isOwn = client === awareness.clientID || (!owner && awareness.states.has(client))
        if (isOwn || (owner ?? device) !== device) continue
        this.#remote.set(client, { device, bytes })
        present.add(client)
        news.set(client, state)
      }
    }
    const gone = [...this.#remote.keys()].filter((client) => !present.has(client))
    for (const client of gone) this.#remote.delete(client)
    removeAwarenessStates(awareness, gone, this)
    if (news.size > 0) applyAwarenessUpdate(awareness, this.#updateOf(news), this)
  }

  /** Presence has put the states in order already, so the clock is this device's own. */
  #updateOf(states: Map<number, object>): Uint8Array {
    const clients = [...states.keys()]
    // One for all, so that it rises also for a client that only a window still remembers.
    const known = clients.map((client) => this.awareness.meta.get(client)?.clock ?? 0)
    const clock = (this.#clock = Math.max(this.#clock, ...known) + 1)
    const meta = new Map(clients.map((client) => [client, { clock, lastUpdated: 0 }]))
    return encodeAwarenessUpdate({ meta } as Awareness, clients, states)
  }
}
