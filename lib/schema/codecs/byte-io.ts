import { allocUnsafe } from '../../base/bytes.js'
import { checkLimit, LIMITS } from '../../base/limits.js'
import { refuse } from './value-errors.js'

/** How one type is checked, written and read. Whatever holds a value records its length. */
export interface Value {
  write(out: Writer, value: unknown, depth: number): void
  /** Reads exactly the bytes from `start` to `end`. */
  read(bytes: Uint8Array, start: number, end: number, depth: number): unknown
  /** Set if the type can be part of a key. See order.ts. */
  key?(value: unknown): string
  /** Null is one of its values, so a required field may hold it. */
  readonly nullable?: boolean
  /** Its values are strings, so it can name the entries of a record. */
  readonly textual?: boolean
  /** Set if its values are arrays: the type of their items. */
  readonly item?: Value
}

export function deeper(depth: number): number {
  if (depth >= LIMITS.depth) checkLimit('depth', depth + 1, 'The nesting')
  return depth + 1
}

const SCRATCH = 16 * 1024

export class Writer {
  bytes: Uint8Array = allocUnsafe(SCRATCH)
  end = 0

  reserve(size: number): void {
    const needed = this.end + size
    if (needed <= this.bytes.length) return
    checkLimit('operation', needed, 'The encoded data')
    const bytes = allocUnsafe(Math.min(needed * 2, LIMITS.operation))
    bytes.set(this.bytes.subarray(0, this.end))
    this.bytes = bytes
  }

  byte(byte: number): void {
    this.reserve(1)
    this.bytes[this.end++] = byte
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.bytes.set(bytes, this.end)
    this.end += bytes.length
  }

  varint(n: number): void {
    for (; n > 0x7f; n >>>= 7) this.byte((n & 0x7f) | 0x80)
    this.byte(n)
  }

  /** A length, then the value. Most lengths take one byte: a longer one moves the value along. */
  item(type: Value, value: unknown, depth: number): void {
    const mark = this.end
    this.byte(0)
    type.write(this, value, depth)
    const size = this.end - mark - 1
    if (size <= 0x7f) {
      this.bytes[mark] = size
      return
    }
    const extra = size < 2 ** 14 ? 1 : size < 2 ** 21 ? 2 : 3
    this.reserve(extra)
    this.bytes.copyWithin(mark + 1 + extra, mark + 1, this.end)
    this.end = mark
    this.varint(size)
    this.end += size
  }
}

let spare: Writer | null = null

/** Lends the scratch writer. A getter on the value may encode too, and then gets its own. */
export function written(write: (out: Writer) => void): Uint8Array {
  const out = spare ?? new Writer()
  spare = null
  try {
    write(out)
    const bytes = allocUnsafe(out.end)
    bytes.set(out.bytes.subarray(0, out.end))
    return bytes
  } finally {
    // Rows hold secrets, which must not linger here.
    out.bytes.fill(0, 0, out.end)
    out.end = 0
    if (out.bytes.length === SCRATCH) spare = out
  }
}

export class Reader {
  /** Where the last item began. It ends at `offset`. */
  start = 0

  constructor(
    readonly bytes: Uint8Array,
    public offset: number,
    readonly end: number
  ) {}

  get more(): boolean {
    return this.offset < this.end
  }

  varint(): number {
    for (let n = 0, shift = 0; shift < 28; shift += 7) {
      if (this.offset >= this.end) refuse('is cut short')
      const byte = this.bytes[this.offset++]
      n |= (byte & 0x7f) << shift
      if (byte > 0x7f) continue
      if (byte === 0 && shift > 0) break
      return n
    }
    return refuse('has a malformed tag or length')
  }

  skip(): void {
    const size = this.varint()
    if (size > this.end - this.offset) refuse('is cut short')
    this.start = this.offset
    this.offset += size
  }

  item(type: Value, depth: number): unknown {
    this.skip()
    return type.read(this.bytes, this.start, this.offset, depth)
  }
}
