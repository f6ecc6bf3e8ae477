import type { Readable } from 'streamx'
import type { Signal, WaitOptions } from '../async/wait.js'

export interface RoomFile {
  id: string
  /** The key of the Hypercore that holds the encrypted blocks. It does not open them. */
  key: Uint8Array
  /** As its author gave it: not safe to use as a path. */
  name: string | null
  mimetype: string
  /** Where the encrypted blocks are in that core, as Hyperblobs counts. */
  blob: { blockOffset: number; blockLength: number; byteOffset: number; byteLength: number }
  /** Bytes. */
  size: number
}

/** Bytes that a `Blob` takes. Newer compilers tell them from those of a SharedArrayBuffer. */
export type FileBytes = ReturnType<Uint8Array['slice']>

/** A file object, of which only the id is read, or the id. */
export type FileRef = string | { id: string }

/** A Blob or File, whose name and type are the defaults of the saved file's. */
export interface BlobLike {
  readonly size: number
  readonly type: string
  readonly name?: string
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> }
}

/** Bytes, a path, a Blob, or a stream of bytes. */
export type FileInput = Uint8Array | string | BlobLike | AsyncIterable<Uint8Array>

export interface FileProgress<Total = number> {
  done: number
  total: Total
}

export interface SaveOptions {
  /** By default the last part of the path, a File's name, or null. */
  name?: string | null
  /** By default it is a Blob's type, or follows from the name. */
  mimetype?: string | null
  /** `total` is null until a stream has ended. */
  onProgress?(progress: FileProgress<number | null>): void
  signal?: Signal
}

/** `timeout` counts the time in which nothing arrives. */
export interface GetOptions extends WaitOptions {
  onProgress?(progress: FileProgress): void
}

export interface ReadOptions extends GetOptions {
  start?: number
  /** Inclusive, as in Node. */
  end?: number
}

/** A streamx Readable of bytes. */
export interface FileStream extends Readable {
  [Symbol.asyncIterator](): AsyncIterableIterator<FileBytes>
}
