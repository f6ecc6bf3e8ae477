import { noop } from '../../async/wait.js'
import { checkOptions, invalid } from '../../base/args.js'
import { isBytes } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { isBlob, slicesOf } from '../../files/blob-input.js'
import { Command, type IteratorStep } from '../protocol.js'
import type { ServerLink, Options } from './server-link.js'

/** Small enough that calls made meanwhile do not wait behind a file. */
const CHUNK = 256 * 1024

export async function upload(
  link: ServerLink,
  handle: number,
  input: unknown,
  given: unknown
): Promise<unknown> {
  const options: Options & { name?: string; mimetype?: string } = {
    ...checkOptions(given as object)
  }
  if (Array.isArray(input)) {
    if (!input.every(Array.isArray)) throw invalid('A batch', 'a list of [data, options]')
    const files = []
    for (const [data, own] of input)
      files.push(await upload(link, handle, data, { ...options, ...own }))
    return files
  }

  const chunks = chunksOf(input)
  if (isBlob(input)) {
    options.name ??= input.name
    options.mimetype ??= input.type || undefined
  }
  // The worker sees a stream, whose size only we know.
  const total = isBlob(input) ? input.size : isBytes(input) ? input.byteLength : null
  const { onProgress } = options
  if (typeof onProgress === 'function' && total !== null) {
    options.onProgress = (progress) => onProgress({ ...(progress as object), total })
  }

  const id = link.nextId()
  link.listeners.set(id, { pull: () => chunks.next() })
  try {
    return await link.call({ handle, name: 'files.save' }, [options], 0, id)
  } finally {
    link.listeners.delete(id)
    // The save has its result, and a source that fails to close cannot change it.
    chunks.return(undefined).catch(noop)
  }
}

export async function* download(
  link: ServerLink,
  handle: number,
  file: unknown,
  given: unknown
): AsyncGenerator<Uint8Array> {
  const { signal } = checkOptions(given as Options)
  const id = link.nextId()
  const end = (): void => link.notify(Command.end, id)
  try {
    await link.call({ handle, name: 'files.createReadStream' }, [file, given], 1, id)
    signal?.addEventListener('abort', end)
    while (true) {
      const step = signal?.aborted ? null : ((await link.request(Command.next, id)) as IteratorStep)
      // A cancelled stream ends early, which must not pass for the end of the file.
      if (!step || signal?.aborted)
        throw CeroError.ABORT('Reading was cancelled', {}, signal?.reason)
      if (step.done) return
      yield step.value as Uint8Array
    }
  } finally {
    signal?.removeEventListener?.('abort', end)
    end()
  }
}

function chunksOf(input: unknown): AsyncGenerator<Uint8Array> {
  if (isBytes(input)) return split([input])
  if (isBlob(input)) return slicesOf(input, CHUNK)
  if (Symbol.asyncIterator in Object(input)) return split(input as AsyncIterable<unknown>)
  throw invalid('A file from a UI', 'bytes, a Blob or a stream of bytes, and never a path')
}

async function* split(parts: Iterable<unknown> | AsyncIterable<unknown>) {
  for await (const part of parts) {
    if (!isBytes(part)) throw invalid('Each chunk of a file', 'bytes')
    for (let at = 0; at < part.byteLength; at += CHUNK) yield part.subarray(at, at + CHUNK)
  }
}
