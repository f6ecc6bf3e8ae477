// A codec checks, encodes and decodes the values of one type. This folder has one for each kind.
import { checkLimit } from '../../base/limits.js'
import type { Codec, Row, ValueCodec } from '../model-types.js'
import { written, type Value, type Writer } from './byte-io.js'
import type { Struct } from './struct.js'
import { explain } from './value-errors.js'

export function encoding(name: string, write: (out: Writer) => void): Uint8Array {
  try {
    return written(write)
  } catch (error) {
    throw explain(error, name)
  }
}

function decoding<T>(name: string, bytes: Uint8Array, read: () => T): T {
  checkLimit('operation', bytes.length, name)
  try {
    return read()
  } catch (error) {
    throw explain(error, name, 'CORRUPT')
  }
}

export function rowCodec(name: string, struct: Struct): Codec {
  const read = (bytes: Uint8Array, patch: boolean): Row =>
    decoding(name, bytes, () => struct.read(bytes, 0, bytes.length, 0, patch))
  return {
    name,
    encode: (row) => encoding(name, (out) => struct.write(out, row, 0)),
    decode: (bytes) => read(bytes, false),
    encodePatch: (patch) => encoding(name, (out) => struct.write(out, patch, 0, true)),
    decodePatch: (bytes) => read(bytes, true),
    merge: (row, patch) => encoding(name, (out) => struct.merge(out, row, patch))
  }
}

export function valueCodec(name: string, type: Value): ValueCodec {
  return {
    name,
    encode: (value) => encoding(name, (out) => type.write(out, value, 0)),
    decode: (bytes) => decoding(name, bytes, () => type.read(bytes, 0, bytes.length, 0))
  }
}
