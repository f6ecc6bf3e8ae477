// What `save` is given, checked and cut into blocks.
import fs from '#fs'
import path from '#path'
import mime from 'mime'
import { noop, race, type Signal } from '../async/wait.js'
import { checkFunction, checkName, checkOptions, invalid } from '../base/args.js'
import { allocUnsafe, isBytes } from '../base/bytes.js'
import { CeroError, messageOf } from '../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import { isBlob, slicesOf } from './blob-input.js'
import { BLOCK } from './file-record.js'
import type { FileInput, SaveOptions } from './file-types.js'

export interface FileSource extends Pick<SaveOptions, 'onProgress' | 'signal'> {
  input: FileInput
  name: string | null
  mimetype: string
}

/** A stream may fail before its turn, which with no listener would end the process. */
const failures = new WeakMap<object, unknown>()

export function checkSource(input: unknown, options: SaveOptions | undefined): FileSource {
  const isPath = typeof input === 'string'
  const blob = isBlob(input) ? input : null
  if (!isPath && !blob && !isBytes(input) && !(Symbol.asyncIterator in Object(input))) {
    throw invalid(
      'input',
      'bytes, a path, a Blob, a stream of bytes, or a list of [input, options]'
    )
  }
  if (isPath && (input === '' || input.includes('\0'))) throw invalid('input', 'a valid path')
  if (typeof Object(input).on === 'function') {
    Object(input).on('error', (error: unknown) => failures.set(Object(input), error))
  }

  warnOfUnknown('files.save()', options, OPTIONS.saveFile)
  const { onProgress, signal, ...given } = checkOptions(options)
  const name = given.name ?? ((isPath ? path.basename(input) : blob?.name) || null)
  if (name !== null) checkName(name, 'name')
  const guess = blob?.type || (name?.includes('.') ? mime.getType(name) : null)
  const mimetype = checkName(given.mimetype ?? guess ?? 'application/octet-stream', 'mimetype')
  checkFunction(onProgress, 'onProgress')
  return { input: input as FileInput, name, mimetype, onProgress, signal }
}

/** Null for a stream. Throws if a path leads to no file. */
export async function sizeOf(input: FileInput): Promise<number | null> {
  if (isBlob(input)) return input.size
  if (typeof input !== 'string') return isBytes(input) ? input.length : null
  const stats = await fs.promises.stat(input).catch(unreadable)
  // Opening a pipe or a device could block for ever.
  if (!stats.isFile()) throw invalid('input', 'the path of a regular file')
  return stats.size
}

/** Each block is valid until the next is asked for. */
export async function* blocksFrom(input: FileInput, signal: Signal): AsyncGenerator<Uint8Array> {
  const block = allocUnsafe(BLOCK)
  let filled = 0
  const source = isBlob(input) ? slicesOf(input, 16 * BLOCK) : input
  for await (const chunk of isBytes(source) ? [source] : chunksOf(source, signal)) {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + BLOCK - filled)
      block.set(part, filled)
      at += part.length
      filled = (filled + part.length) % BLOCK
      if (filled === 0) yield block
    }
  }
  if (filled > 0) yield block.subarray(0, filled)
}

async function* chunksOf(
  input: string | AsyncIterable<unknown>,
  signal: Signal
): AsyncGenerator<Uint8Array> {
  const stream = typeof input === 'string' ? fs.createReadStream(input) : input
  const chunks = stream[Symbol.asyncIterator]()
  const failed = (error: unknown): never => unreadable(failures.get(stream) ?? error)
  try {
    for (;;) {
      const { done, value } = await race(Promise.resolve(chunks.next()).catch(failed), signal)
      if (done) return
      if (!isBytes(value)) throw invalid('Each chunk of input', 'bytes')
      yield value
    }
  } finally {
    // Not awaited: an iterator that is stuck would not answer. Its failure to end spoils no file.
    Promise.resolve(chunks.return?.()).catch(noop)
    if (typeof Object(stream).destroy === 'function') Object(stream).destroy()
  }
}

function unreadable(error: unknown): never {
  if (CeroError.isCeroError(error)) throw error
  const { code } = Object(error)
  const message = `The input could not be read: ${messageOf(error)}`
  if (code === 'ENOENT' || code === 'ENOTDIR') throw CeroError.NOT_FOUND(message, {}, error)
  if (code === 'EACCES' || code === 'EPERM') throw CeroError.PERMISSION_DENIED(message, {}, error)
  if (code === 'ENAMETOOLONG' || code === 'EISDIR') {
    throw CeroError.INVALID_ARGUMENT(message, { field: 'input' }, error)
  }
  throw CeroError.UNEXPECTED_ERROR(message, {}, error)
}
