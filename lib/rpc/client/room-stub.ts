import { Emitter } from '../../async/emitter.js'
import type { Text } from '../../yjs/text.js'
import { ROOM_ROUTES, type State } from '../protocol.js'
import { collectionOf, transactionOn } from './collection-stub.js'
import type { DocStub } from './doc-stub.js'
import type { ServerLink } from './server-link.js'
import { download, upload } from './upload.js'

const idOf = (room: unknown): unknown => (typeof room === 'string' ? room : Object(room).id)

/** A room of the worker, as the UI holds it. The routes give it most of its methods. */
export class RoomStub extends Emitter<Record<string, unknown[]>> {
  readonly handle: number
  readonly sync = { state: 'disconnected' }
  readonly files = {
    save: (input: unknown, options: unknown) => upload(this.#link, this.handle, input, options),
    createReadStream: (file: unknown, options: unknown) =>
      download(this.#link, this.handle, file, options)
  }
  writable = false
  closed = false
  readonly #texts = new Map<unknown, Promise<Text>>()
  readonly #link: ServerLink

  constructor(link: ServerLink, handle: number) {
    super()
    this.#link = link
    this.handle = handle
    link.mount(this, ROOM_ROUTES, (name) => ({ handle, name }))
    this.once('close', () => Object.assign(this, { closed: true, writable: false }))
  }

  assign(properties: State['properties'], sync: string): void {
    Object.assign(this, properties)
    this.sync.state = sync
  }

  override listened(name: string): void {
    this.#link.claim(this.handle, name, this.listenerCount(name))
  }

  override off(name: string, listener: (...args: never) => unknown): this {
    super.off(name, listener as () => unknown).listened(name)
    return this
  }

  collection(name: string): object {
    return collectionOf({ link: this.#link, handle: this.handle }, name)
  }

  transaction(fn: (db: object) => unknown): Promise<unknown> {
    return transactionOn({ link: this.#link, handle: this.handle }, fn)
  }

  extend(parent: unknown, options: unknown): Promise<unknown> {
    return this.#link.call({ handle: this.handle, name: 'extend' }, [idOf(parent), options])
  }

  unextend(parent: unknown): Promise<unknown> {
    return this.#link.call({ handle: this.handle, name: 'unextend' }, [idOf(parent)])
  }

  async doc(name: unknown): Promise<DocStub> {
    const { DocStub } = await import('./doc-stub.js')
    return new DocStub(this.#link, this).open(name)
  }

  text(name: unknown): Promise<Text> {
    const text = this.#texts.get(name) ?? this.doc(name).then((doc) => doc.asText())
    this.#texts.set(name, text)
    text.catch(() => this.#texts.delete(name))
    return text
  }

  async close(): Promise<void> {
    if (!this.closed) await this.#link.call({ handle: this.handle, name: 'close' }, [])
  }
}
