// A Blob or File as the input of `save`. A UI uses this too, so it imports nothing of the storage.
import type { BlobLike } from './file-types.js'

/** The bodies of some HTTP clients have `arrayBuffer` too, and are streams. */
export function isBlob(input: unknown): input is BlobLike {
  const { arrayBuffer, slice } = Object(input)
  return typeof arrayBuffer === 'function' && typeof slice === 'function'
}

/** Reads `size` bytes at a time, since a File may be larger than memory. */
export async function* slicesOf(blob: BlobLike, size: number): AsyncGenerator<Uint8Array> {
  for (let at = 0; at < blob.size; at += size) {
    yield new Uint8Array(await blob.slice(at, at + size).arrayBuffer())
  }
}
