import * as Y from '#yjs'
import { applyAwarenessUpdate, encodeAwarenessUpdate, type Awareness } from '#awareness'
import { keepFormatting } from '../../adapters/private/yjs-fields.js'
import { closedError } from '../../async/resource.js'
import { Abort, noop } from '../../async/wait.js'
import { CeroError } from '../../base/errors.js'
import { clientsOf, createAwareness, type AwarenessChange } from '../../yjs/awareness.js'
import { resetDoc } from '../../yjs/reset-doc.js'
import { Text } from '../../yjs/text.js'
import { Command, FACADE, type Edit } from '../protocol.js'
import type { ServerLink } from './server-link.js'

/** What a document needs of its room's stub. */
interface DocRoom {
  handle: number
  writable: boolean
  on(event: 'close', listener: () => void): unknown
  off(event: 'close', listener: () => void): unknown
  report(error: unknown): void
}

/** The UI's copy of a document. Each edit goes to the worker at once, which groups them. */
export class DocStub {
  readonly ydoc = new Y.Doc()
  readonly life = new Abort()
  readonly #link: ServerLink
  readonly #room: DocRoom
  readonly #id: number
  #awareness: Awareness | null = null
  #resets = 0
  /** Of an edit that never left this copy. */
  #refusal: CeroError | null = null

  constructor(link: ServerLink, room: DocRoom) {
    this.#link = link
    this.#room = room
    this.#id = link.nextId()
  }

  async open(name: unknown): Promise<this> {
    this.ydoc.on('afterTransaction', keepFormatting)
    this.ydoc.on('update', this.#send)
    this.#link.listeners.set(this.#id, {
      edit: (edit) => this.#receive(edit),
      awareness: (update) => this.#receiveAwareness(update)
    })
    this.#room.on('close', this.#abandon)
    try {
      await this.#link.call({ handle: this.#room.handle, name: 'doc' }, [name], undefined, this.#id)
      return this
    } catch (error) {
      this.#stop()
      throw error
    }
  }

  /** The worker sends the others' states once it has had this one's first. */
  get awareness(): Awareness {
    if (this.#awareness) return this.#awareness
    if (this.life.aborted) throw closedError()
    const awareness = (this.#awareness = createAwareness(this.ydoc))
    awareness.on('update', (change: AwarenessChange) => {
      if (!clientsOf(change).includes(awareness.clientID)) return
      const update = encodeAwarenessUpdate(awareness, [awareness.clientID])
      this.#link.notify(Command.awareness, [this.#id, update])
    })
    awareness.setLocalState({})
    return awareness
  }

  asText(): Text {
    return new Text(this)
  }

  check(): void {
    if (this.life.aborted) throw closedError()
    if (this.#room.writable) return
    throw CeroError.PERMISSION_DENIED('Editing takes the role member or higher', {
      needed: 'member'
    })
  }

  async flush(): Promise<void> {
    if (this.life.aborted) throw closedError()
    await this.#finish('doc.flush')
  }

  async close(): Promise<void> {
    if (this.life.aborted) return
    this.#stop()
    await this.#finish('doc.close')
  }

  async #finish(name: 'doc.flush' | 'doc.close'): Promise<void> {
    await this.#link.call({ handle: FACADE, name }, [this.#id])
    const refusal = this.#refusal
    this.#refusal = null
    if (refusal) throw refusal
  }

  readonly #abandon = (): void => {
    if (this.#refusal) this.#room.report(this.#refusal)
    // The worker closes a room's documents with it, and reports what it could not store.
    this.close().catch(noop)
  }

  readonly #send = (update: Uint8Array, origin: unknown): void => {
    if (origin === this) return
    this.#link.notify(Command.edit, [this.#id, { update, resets: this.#resets }])
  }

  #receive({ update, resets }: Edit): void {
    // One of the app's observers threw, which must not cost the UI its connection.
    const failed = (error: unknown): void => this.#room.report(error)
    try {
      if (resets === this.#resets) return Y.applyUpdate(this.ydoc, update, this)
      this.#resets = resets
      resetDoc(this.ydoc, update, this, { failed, refused: (error) => (this.#refusal ??= error) })
    } catch (error) {
      failed(error)
    }
  }

  #receiveAwareness(update: Uint8Array): void {
    try {
      if (this.#awareness) applyAwarenessUpdate(this.#awareness, update, this)
    } catch (error) {
      // One of the app's listeners threw.
      this.#room.report(error)
    }
  }

  #stop(): void {
    this.#awareness?.destroy()
    this.life.abort(closedError())
    this.ydoc.off('update', this.#send)
    this.#link.listeners.delete(this.#id)
    this.#room.off('close', this.#abandon)
  }
}
