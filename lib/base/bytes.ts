import b4a from 'b4a'
import z32 from 'z32'

export const EMPTY: Uint8Array = b4a.alloc(0)

export const alloc: (size: number) => Uint8Array = b4a.alloc
export const allocUnsafe: (size: number) => Uint8Array = b4a.allocUnsafe
export const concat: (parts: Uint8Array[]) => Uint8Array = b4a.concat
export const equals: (a: Uint8Array, b: Uint8Array) => boolean = b4a.equals
export const byteLength: (text: string) => number = b4a.byteLength

export const isBytes = (value: unknown): value is Uint8Array => value instanceof Uint8Array
export const copy = (bytes: Uint8Array): Uint8Array => b4a.from(bytes)

export const toHex = (bytes: Uint8Array): string => b4a.toString(bytes, 'hex')
export const fromHex = (text: string): Uint8Array => b4a.from(text, 'hex')
export const toUtf8 = (bytes: Uint8Array): string => b4a.toString(bytes, 'utf8')
export const fromUtf8 = (text: string): Uint8Array => b4a.from(text, 'utf8')

/** One character a byte: such strings sort as the bytes do, and serve as keys of a Map. */
export const toBinary = (bytes: Uint8Array): string => b4a.toString(bytes, 'latin1')
export const fromBinary = (text: string): Uint8Array => b4a.from(text, 'latin1')

export const toId: (bytes: Uint8Array) => string = z32.encode
export const fromId: (id: string) => Uint8Array = z32.decode

/** Whether it is text that `fromId` can decode, of any length. */
export const isZ32 = (text: unknown): text is string =>
  typeof text === 'string' && /^[13-9a-km-uw-z]+$/.test(text)

/** The 32 bytes behind an id, or null if it is none. */
export function parseId(id: unknown): Uint8Array | null {
  return isZ32(id) && /^.{51}[yo]$/.test(id) ? fromId(id) : null
}
