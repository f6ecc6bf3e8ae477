import {
  applyAwarenessUpdate,
  encodeAwarenessUpdate,
  removeAwarenessStates,
  type Awareness
} from '#awareness'
import { clientsOf, type AwarenessChange } from '../../yjs/awareness.js'

/** Shows one UI's state in the worker's Awareness, and sends that UI all the others. */
export class AwarenessRelay {
  readonly #awareness: Awareness
  readonly #send: (update: Uint8Array) => void
  readonly #own = new Set<number>()

  constructor(awareness: Awareness, send: (update: Uint8Array) => void) {
    this.#awareness = awareness
    this.#send = send
    awareness.on('update', this.#updated)
    send(encodeAwarenessUpdate(awareness, [...awareness.states.keys()]))
  }

  receive(update: Uint8Array): void {
    applyAwarenessUpdate(this.#awareness, update, this)
  }

  /** A window that is gone without a word takes its cursor with it. */
  close(): void {
    this.#awareness.off('update', this.#updated)
    removeAwarenessStates(this.#awareness, [...this.#own], this)
  }

  readonly #updated = (change: AwarenessChange, origin: unknown): void => {
    const clients = clientsOf(change)
    if (origin !== this) return this.#send(encodeAwarenessUpdate(this.#awareness, clients))
    for (const client of clients) this.#own.add(client)
  }
}
