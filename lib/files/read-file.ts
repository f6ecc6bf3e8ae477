import { Readable } from 'streamx'
import { blobsOf } from '../adapters/hyperblobs.js'
import { Abort, Deadline, Condition, race, type Signal } from '../async/wait.js'
import { toId } from '../base/bytes.js'
import { decrypt } from '../base/crypto.js'
import { CeroError, toCeroError } from '../base/errors.js'
import type { Space } from '../space/index.js'
import {
  blobOf,
  BLOCK,
  blocksOf,
  deletedFilesTable,
  filesTable,
  noSuchFile,
  placeOf,
  SEALED_BLOCK,
  unwrapKey,
  type FileRecord
} from './file-record.js'
import type { FileStream, ReadOptions } from './file-types.js'
import type { LocalFiles } from './local-files.js'

/** How long a record is waited for, since a file's id may reach us by a faster way than the log. */
const RECORD_WAIT = 3000

export interface OpenedFile {
  record: FileRecord
  secret: Uint8Array
}

export function readRecord(space: Space, id: string): Promise<FileRecord | null> {
  return space.read(async (tables) => (await tables.get(filesTable, { id })) as FileRecord | null)
}

const damaged = (id: string): CeroError =>
  CeroError.CORRUPT('The file does not match its record', { id })

export function openFile(
  localFiles: LocalFiles,
  id: string,
  options: ReadOptions
): Promise<OpenedFile> {
  const { space, life } = localFiles
  const { access } = space
  const deadline = new Deadline('Looking for the file', options).follow(life)
  deadline.details.id = id
  return deadline.run(async (signal) => {
    const record = await findRecord(space, id, signal)
    const epochKey = (): Uint8Array | undefined => access.epochKeys.get(toId(record.epoch))
    await space.until(() => !!epochKey() || access.removed, signal)
    const key = epochKey()
    if (!key) throw CeroError.PERMISSION_DENIED('This device was removed', { reason: 'removed' })
    const secret = unwrapKey(record, key)
    if (!secret) throw damaged(id)
    return { record, secret }
  })
}

async function findRecord(space: Space, id: string, signal: Signal): Promise<FileRecord> {
  const changes = new Condition()
  let changed = false
  const unwatch = space.hub.watch([filesTable.name], () => {
    changed = true
    changes.fire()
  })
  try {
    for (const end = Date.now() + RECORD_WAIT; ; changed = false) {
      const record = await readRecord(space, id)
      if (record) return record
      const cutOff = space.networking !== 'on' || space.access.removed
      const isDeleted = await space.read((tables) => tables.get(deletedFilesTable, { id }))
      if (cutOff || isDeleted || (Date.now() >= end && space.status().state !== 'receiving')) {
        throw noSuchFile(id)
      }
      if (!changed) await changes.next(signal, RECORD_WAIT / 3)
    }
  } finally {
    unwatch()
  }
}

/** Fetches and opens the blocks that a range of bytes lies in. */
export async function* readRange(
  localFiles: LocalFiles,
  { record: { id, size }, secret }: OpenedFile,
  options: ReadOptions
): AsyncGenerator<Uint8Array> {
  const from = Math.min(options.start ?? 0, size)
  const to = Math.min((options.end ?? Infinity) + 1, size)
  const total = Math.max(0, to - from)
  if (total === 0) options.onProgress?.({ done: 0, total })
  if (total === 0 && size > 0) return

  const { discoveryKey } = localFiles.space.constants
  const [first, end] = [Math.floor(from / BLOCK), blocksOf(to)]
  const lease = await localFiles.lease(id, { state: 'partial', size })
  const { core } = lease
  let stream = null
  try {
    if (size === 0) return await localFiles.complete(lease, { state: 'whole', size })
    stream = blobsOf(core, SEALED_BLOCK).createReadStream(blobOf(size, first, end))
    const blocks = stream[Symbol.asyncIterator]()
    for (let index = first, done = 0; index < end; index++) {
      const deadline = new Deadline('Waiting for a peer that holds the file', options).follow(lease)
      Object.assign(deadline.details, { id, done, total })
      deadline.explain = () => ({ problem: localFiles.space.status().problem })
      const { value } = await deadline.run((signal) => race(blocks.next(), signal))
      const at = index * BLOCK
      const block = value && decrypt(value, secret, placeOf(discoveryKey, core.key, index))
      if (block?.length !== Math.min(BLOCK, size - at)) throw damaged(id)
      if (index === end - 1 && (await core.has(0, blocksOf(size)))) {
        await localFiles.complete(lease, { state: 'whole', size })
      }
      const part = block.subarray(Math.max(0, from - at), to - at)
      done += part.length
      options.onProgress?.({ done, total })
      yield part
    }
  } catch (error) {
    throw lease.reason ?? error
  } finally {
    stream?.destroy()
    await localFiles.release(lease)
  }
}

/** Nothing is opened or fetched until the stream is read. */
export function toStream(
  signal: Signal | undefined,
  open: (signal: Signal) => AsyncGenerator<Uint8Array>
): FileStream {
  const gone = new Abort()
  const chunks = open(gone)
  const cancel = (): void =>
    stream.destroy(CeroError.ABORT('Reading the file was cancelled', {}, signal?.reason))
  const stream = new Readable({
    read(done) {
      chunks.next().then(
        ({ value }) => {
          this.push(value ?? null)
          done(null)
        },
        (error) => done(gone.aborted ? null : toCeroError(error))
      )
    },
    predestroy: () => gone.abort(),
    destroy(done) {
      signal?.removeEventListener('abort', cancel)
      // The stream has ended, with its own error if it had one.
      const destroyed = (): void => done(null)
      chunks.return(undefined).then(destroyed, destroyed)
    }
  })
  if (signal?.aborted) cancel()
  else signal?.addEventListener('abort', cancel)
  return stream as FileStream
}
