// This folder has documents: Yjs updates as operations of a room, the open Y.Doc that follows
// them (replica.ts), and plain text on top of it (text.ts).
import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { Queue } from '../async/queue.js'
import { closedError } from '../async/resource.js'
import { Abort, noop } from '../async/wait.js'
import { checkName } from '../base/args.js'
import { CeroError, rethrow } from '../base/errors.js'
import type { Scope } from '../data/scope.js'
import type { Space } from '../space/index.js'
import type { Replica, Watcher } from './replica.js'
import { Text } from './text.js'

/** One use of a shared Yjs document. All uses of a name on a device share one Y.Doc. */
export class Doc {
  /** The Yjs document. Edits to it are stored, and reach the other members. */
  readonly ydoc: Y.Doc
  /** @internal Aborts when this is closed. */
  readonly life = new Abort()
  /** @internal Called when the Y.Doc was given other content, which a copy must then be given too. */
  onReset: () => void = noop
  readonly #replica: Replica
  readonly #release: () => Promise<void>
  readonly #watcher: Watcher = {
    refused: (error) => this.refuse(error),
    reset: () => this.onReset()
  }
  #awareness: Awareness | null = null
  #refusal: CeroError | null = null
  #closing: Promise<void> | null = null

  /** @internal */
  constructor(replica: Replica, release: () => Promise<void>) {
    this.ydoc = replica.ydoc
    this.#replica = replica
    this.#release = release
    replica.watchers.add(this.#watcher)
  }

  /** For cursors: the states of all who have this document open. It ends with the last use. */
  get awareness(): Awareness {
    if (this.#awareness) return this.#awareness
    const awareness = (this.#awareness = this.sharedAwareness())
    if (awareness.getLocalState() === null) awareness.setLocalState({})
    return awareness
  }

  /** @internal The same with no state of its own, for a worker that only passes on those of UIs. */
  sharedAwareness(): Awareness {
    if (this.life.aborted) throw closedError()
    return this.#replica.awareness
  }

  /** Resolves when the edits so far are stored. Rejects if any since the last call was refused. */
  async flush(): Promise<void> {
    if (this.life.aborted) throw closedError()
    await this.#flush()
  }

  /** Flushes. Later edits are not stored. */
  close(): Promise<void> {
    // The first call was told of any failure.
    if (this.#closing) return this.#closing.catch(noop)
    this.life.abort(closedError())
    return (this.#closing = this.#flush().finally(() => {
      this.#replica.watchers.delete(this.#watcher)
      return this.#release().catch(rethrow)
    }))
  }

  /** @internal Has the next `flush` or `close` reject. */
  refuse(error: CeroError): void {
    this.#refusal ??= error
  }

  /** @internal Throws if an edit would be refused. */
  check(): void {
    if (this.life.aborted) throw closedError()
    if (this.#replica.writable) return
    throw CeroError.PERMISSION_DENIED('Editing takes the role member or higher', {
      needed: 'member'
    })
  }

  async #flush(): Promise<void> {
    await this.#replica.flush().catch(rethrow)
    const refusal = this.#refusal
    this.#refusal = null
    if (refusal) throw refusal
  }
}

/** The open documents of a room. */
export class Documents {
  readonly #scope: Scope<Space>
  readonly #replicas = new Map<string, Replica>()
  readonly #docs = new Map<Doc, Space>()
  readonly #texts = new Map<string, Promise<Text>>()
  readonly #turns = new Queue()
  #closed = false

  constructor(scope: Scope<Space>) {
    this.#scope = scope
  }

  async open(name: string): Promise<Doc> {
    checkName(name, 'name')
    const space = await this.#scope.open()
    return this.#turns.run(() => this.#open(space, name)).catch(rethrow)
  }

  async text(name: string): Promise<Text> {
    await this.#scope.open()
    const text = this.#texts.get(name) ?? this.open(name).then((doc) => new Text(doc))
    this.#texts.set(name, text)
    // The caller gets the failure, and the next call tries again.
    text.catch(() => this.#texts.delete(name))
    return text
  }

  /** Stores the edits so far of every document. */
  async settle(): Promise<void> {
    await Promise.all(Array.from(this.#replicas.values(), (one) => one.flush())).catch(rethrow)
  }

  /** A refusal that nobody has heard of is reported, since there will be no later `flush`. */
  async close(): Promise<void> {
    this.#closed = true
    await this.#turns.idle()
    await Promise.all(
      Array.from(this.#docs, ([doc, space]) => doc.close().catch((error) => space.report(error)))
    )
    await this.#turns.idle()
    // These have edits that could not be stored when their last use was closed.
    for (const replica of this.#replicas.values()) await replica.close().catch(replica.report)
    this.#replicas.clear()
  }

  async #open(space: Space, name: string): Promise<Doc> {
    if (this.#closed) throw closedError()
    const replica = this.#replicas.get(name) ?? (await load(space, name))
    this.#replicas.set(name, replica)
    const release = async (): Promise<void> => {
      this.#docs.delete(doc)
      if (replica.watchers.size > 0 || this.#replicas.get(name) !== replica) return
      // It stays open, and keeps trying, while it has edits that failed to be stored.
      if (replica.hasUnstored) return
      this.#replicas.delete(name)
      await replica.close()
    }
    const doc: Doc = new Doc(replica, () => this.#turns.run(release))
    this.#docs.set(doc, space)
    return doc
  }
}

async function load(space: Space, name: string): Promise<Replica> {
  // Yjs is loaded here, and nowhere sooner.
  const { Replica } = await import('./replica.js')
  const replica = new Replica(space, name)
  await replica.open()
  return replica
}
