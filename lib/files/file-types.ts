import type { Readable } from 'streamx'
import type { Signal, WaitOptions } from '../async/wait.js'

/** The record of a file. It holds no secret. */
export interface RoomFile {
  /** Store this in your own rows: every method of `files` takes it. */
  id: string
  /** The key of the Hypercore that holds the encrypted blocks. It does not open them. */
  key: Uint8Array
  /** As its author gave it: not safe to use as a path. */
  name: string | null
  /** As its author gave it, or as follows from the name. */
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
  /** Its length in bytes. */
  readonly size: number
  /** Its media type, or an empty string. */
  readonly type: string
  /** Only a File has one. */
  readonly name?: string
  /** The part from `start` up to but not including `end`. */
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> }
}

/** Bytes, a path, a Blob, or a stream of bytes. */
export type FileInput = Uint8Array | string | BlobLike | AsyncIterable<Uint8Array>

/** How far a file's transfer has come. */
export interface FileProgress<Total = number> {
  /** Bytes so far. */
  done: number
  /** Bytes in all. */
  total: Total
}

/** The options of `files.save()`. */
export interface SaveOptions {
  /** By default the last part of the path, a File's name, or null. */
  name?: string | null
  /** By default it is a Blob's type, or follows from the name. */
  mimetype?: string | null
  /** `total` is null until a stream has ended. */
  onProgress?(progress: FileProgress<number | null>): void
  /** Cancels the save, and erases what it has stored. */
  signal?: Signal
}

/** `timeout` counts the time in which nothing arrives. */
export interface GetOptions extends WaitOptions {
  /** Called as bytes are read. */
  onProgress?(progress: FileProgress): void
}

/** The options of `files.createReadStream()`. */
export interface ReadOptions extends GetOptions {
  /** The first byte to read, from 0. */
  start?: number
  /** Inclusive, as in Node. */
  end?: number
}

/** A streamx Readable of bytes. */
export interface FileStream extends Readable {
  /** Gives the chunks in order. */
  [Symbol.asyncIterator](): AsyncIterableIterator<FileBytes>
}
