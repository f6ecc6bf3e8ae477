// A UI uses this too, so it imports no native module, and of Yjs only types.
import type * as Y from 'yjs'
import { inTransaction } from '../adapters/private/yjs-fields.js'
import { Subscription } from '../async/subscription.js'
import type { Signal } from '../async/wait.js'
import { invalid } from '../base/args.js'
import { byteLength } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import { LIMITS } from '../base/limits.js'
import { diff, type TextChange } from './diff.js'

/** @internal The document that a text is in. */
export interface TextSource {
  ydoc: Y.Doc
  /** Aborts when the document is closed. */
  life: Signal
  /** Throws if an edit would be refused. */
  check(): void
  flush(): Promise<void>
}

/** Bytes of one insertion. It shares an operation with what was typed just before. */
const LARGEST = LIMITS.operation - 512 * 1024

/** A plain text that several people edit. Positions are those of a JavaScript string. */
export class Text {
  readonly #source: TextSource
  readonly #ytext: Y.Text
  /** Kept, since Yjs walks the whole text to tell what is at one position. */
  #string: string | null = null

  /** @internal */
  constructor(source: TextSource) {
    this.#source = source
    this.#ytext = source.ydoc.getText('text')
    source.ydoc.on('beforeObserverCalls', ({ origin }) => {
      if (origin !== this) this.#string = null
    })
  }

  /** In UTF-16 code units, as for a string. */
  get length(): number {
    return this.#ytext.length
  }

  /** The text as it is now. */
  toString(): string {
    // Inside of someone else's transaction, the text may have changed unannounced.
    const stale = inTransaction(this.#source.ydoc)
    return (this.#string = (stale ? null : this.#string) ?? this.#ytext.toString())
  }

  /** Inserts before the character at `index`. */
  insertBefore(index: number, text: string): void {
    const at = this.#snap(checkIndex(index, 'index'), -1)
    this.#edit([{ at, removed: 0, inserted: checkText(text) }])
  }

  /** Inserts after the character at `index`. */
  insertAfter(index: number, text: string): void {
    const at = this.#snap(checkIndex(index, 'index') + 1, 1)
    this.#edit([{ at, removed: 0, inserted: checkText(text) }])
  }

  /** Deletes from `from` up to but not including `to`. */
  deleteRange(range: { from: number; to: number }): void {
    const [from, to] = [checkIndex(range?.from, 'from'), checkIndex(range?.to, 'to')]
    const at = this.#snap(from, -1)
    this.#edit([{ at, removed: to > from ? this.#snap(to, 1) - at : 0, inserted: '' }])
  }

  /** Makes the text `text` by changing only what differs, so that the edits of others survive. */
  applyDiff(text: string): void {
    this.#edit(diff(this.toString(), checkText(text)))
  }

  /** The text now, and after each change. */
  subscribe(): Subscription<string> {
    const { life } = this.#source
    return new Subscription(
      async () => this.toString(),
      (changed, ended) => {
        if (life.aborted) queueMicrotask(ended)
        life.addEventListener('abort', ended)
        this.#ytext.observe(changed)
        return () => {
          life.removeEventListener('abort', ended)
          this.#ytext.unobserve(changed)
        }
      }
    )
  }

  /** Resolves when the edits so far are stored on this device. */
  flush(): Promise<void> {
    return this.#source.flush()
  }

  /** Clamps a position, and moves it by `step` if it is inside a surrogate pair. */
  #snap(index: number, step: number): number {
    const at = Math.max(0, Math.min(index, this.length))
    return (this.toString().charCodeAt(at) & 0xfc00) === 0xdc00 ? at + step : at
  }

  #edit(changes: TextChange[]): void {
    this.#source.check()
    for (const { inserted } of changes) checkSize(inserted)
    let string = this.toString()
    this.#source.ydoc.transact(() => {
      for (let i = changes.length - 1; i >= 0; i--) {
        const { at, removed, inserted } = changes[i]
        if (removed > 0) this.#ytext.delete(at, removed)
        if (inserted) this.#ytext.insert(at, inserted)
        if (i === 0) string = string.slice(0, at) + inserted + string.slice(at + removed)
      }
      this.#string = changes.length > 1 ? null : string
    }, this)
  }
}

function checkIndex(index: unknown, field: string): number {
  if (typeof index !== 'number' || Math.floor(index) !== index) {
    throw invalid(field, 'a whole number')
  }
  return index
}

/** Half of a surrogate pair would reach the others as U+FFFD, so it becomes that here too. */
function checkText(text: unknown): string {
  if (typeof text !== 'string') throw invalid('text', 'a string')
  return text.replace(/\p{Surrogate}/gu, '\ufffd')
}

function checkSize(text: string): void {
  const size = 3 * text.length > LARGEST ? byteLength(text) : 0
  if (size <= LARGEST) return
  const message = `This insertion is too large: ${size} bytes, and the limit is ${LARGEST}`
  throw CeroError.LIMIT_EXCEEDED(message, { limit: 'operation', size, max: LARGEST })
}
