// This folder has a room's files: a record of each in the log (file-record.ts), its encrypted
// blocks in a core of its own, and a note of which ones this device holds (local-files.ts).
import { closedError } from '../async/resource.js'
import { noop } from '../async/wait.js'
import { checkCount, checkFields, checkFunction, checkOptions, invalid } from '../base/args.js'
import { allocUnsafe, parseId } from '../base/bytes.js'
import { CeroError, rethrow } from '../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import type { Scope } from '../data/scope.js'
import type { Space } from '../space/index.js'
import { allRecords, fileCores, type FileCore } from './file-cores.js'
import { DELETE_FILE, deletedFilesTable, filesTable, noSuchFile, toFile } from './file-record.js'
import type { FileServer } from './file-server.js'
import { checkSource } from './file-source.js'
import type {
  FileBytes,
  FileInput,
  FileRef,
  FileStream,
  GetOptions,
  ReadOptions,
  RoomFile,
  SaveOptions
} from './file-types.js'
import { LocalFiles, isWhole } from './local-files.js'
import { openFile, readRange, readRecord, toStream } from './read-file.js'
import { saveFiles } from './save-files.js'

type Batch = readonly (readonly [input: FileInput, options?: SaveOptions])[]

const LARGEST_BUFFER = 2 ** 31 - 1

/** A room's files. Every member learns of each, and fetches its bytes only on demand. */
export class Files {
  readonly #scope: Scope<Space>
  #localFiles: LocalFiles | null = null
  #server: Promise<FileServer> | null = null

  /** @internal */
  constructor(scope: Scope<Space>) {
    this.#scope = scope
  }

  /**
   * Resolves when the file is stored on this device. It needs no peer.
   *
   * @example
   * const file = await room.files.save(bytes, { name: 'cat.png' })
   * const again = await room.files.get(file.id)
   */
  save(input: FileInput, options?: SaveOptions): Promise<RoomFile>
  /** `options` are the defaults of each. If one input fails, no file is saved. */
  save(batch: Batch, options?: SaveOptions): Promise<RoomFile[]>
  async save(input: unknown, options?: SaveOptions): Promise<RoomFile | RoomFile[]> {
    const batch: unknown[] = Array.isArray(input) ? input : [[input]]
    const sources = batch.map((entry) => {
      if (!Array.isArray(entry)) throw invalid('Each entry of a batch', '[input, options]')
      return checkSource(entry[0], { ...checkOptions(options), ...checkOptions(entry[1]) })
    })
    const files = (await this.#with((localFiles) => saveFiles(localFiles, sources))).map(toFile)
    return Array.isArray(input) ? files : files[0]
  }

  /** The bytes, from this device or from any peer that holds them. They are kept until cleared. */
  async get(file: FileRef, options?: GetOptions): Promise<FileBytes> {
    const id = idOf(file)
    warnOfUnknown('files.get()', options, OPTIONS.getFile)
    const { onProgress, signal, timeout } = checkRead(options)
    return this.#with(async (localFiles) => {
      const opened = await openFile(localFiles, id, { signal, timeout })
      const { size } = opened.record
      if (size > LARGEST_BUFFER) {
        const message = 'This file is too large for one buffer: use createReadStream'
        throw CeroError.LIMIT_EXCEEDED(message, { limit: 'buffer', size, max: LARGEST_BUFFER })
      }
      const bytes = allocUnsafe(size)
      let at = 0
      for await (const part of readRange(localFiles, opened, { onProgress, signal, timeout })) {
        bytes.set(part, at)
        at += part.length
      }
      return bytes as FileBytes
    })
  }

  /** Fetches only the blocks that the range lies in. */
  createReadStream(file: FileRef, options?: ReadOptions): FileStream {
    const id = idOf(file)
    warnOfUnknown('files.createReadStream()', options, OPTIONS.readFile)
    const checked = checkRead(options)
    const open = (): Promise<LocalFiles> => this.#open()
    return toStream(checked.signal, async function* (signal) {
      const localFiles = await open()
      const given = { ...checked, signal }
      yield* readRange(localFiles, await openFile(localFiles, id, given), given)
    })
  }

  /**
   * An address on 127.0.0.1 for `<img>`, `<audio>` and `<video>`, which fetches the bytes as they are
   * asked for. It holds a secret token, and works until the room is closed.
   */
  async url(file: FileRef): Promise<string> {
    const id = idOf(file)
    return this.#with(async (localFiles) => {
      await openFile(localFiles, id, {})
      if (localFiles.life.aborted) throw closedError()
      // HTTP is loaded by the first call.
      this.#server ??= import('./file-server.js').then(({ FileServer }) =>
        FileServer.listen(localFiles)
      )
      const server = await this.#server.catch((error) => {
        this.#server = null
        throw error
      })
      return server.urlOf(id)
    })
  }

  /** The files that this device holds whole, or with `all` the room's. Oldest first. */
  async list(options?: { all?: boolean }): Promise<RoomFile[]> {
    const all = checkFlag(options, 'all')
    return this.#with(async (localFiles) => {
      const records = await allRecords(localFiles.space)
      const notes = all ? null : await localFiles.all()
      return records.filter(({ id }) => !notes || isWhole(notes.get(id))).map(toFile)
    })
  }

  /** Takes a file out of the room. Every device that hears of it erases the bytes. For its author, or an admin. */
  async delete(file: FileRef): Promise<void> {
    const id = idOf(file)
    await this.#with(async (localFiles) => {
      const { space } = localFiles
      if (!(await readRecord(space, id))) throw noSuchFile(id)
      await space.write(DELETE_FILE, deletedFilesTable.codec.encode({ id }))
      await localFiles.eraseDeleted()
    })
  }

  /** Erases the bytes from this device, and gives their number. The room still lists the file. */
  async clear(file: FileRef): Promise<number> {
    const id = idOf(file)
    return this.#with(async (localFiles) => {
      const bytes = await localFiles.clear((held) => held === id)
      if (bytes === 0 && !(await readRecord(localFiles.space, id))) throw noSuchFile(id)
      return bytes
    })
  }

  /** Clears every file. No note of a cleared file is kept, with `leaving` or without. */
  async clearAll(options?: { leaving?: boolean }): Promise<number> {
    const leaving = checkFlag(options, 'leaving')
    // What is litter by now is a save under way, which only leaving cancels.
    return this.#with((localFiles) =>
      localFiles.clear((_, { state }) => leaving || state !== 'litter')
    )
  }

  /** @internal The core of every file in the room. */
  cores(): Promise<FileCore[]> {
    return this.#with(fileCores)
  }

  /** @internal Calls `changed` when the room's files may have changed. Returns what stops it. */
  watch(changed: () => void): () => void {
    return this.#scope.hub.watch([filesTable.name], changed)
  }

  /** @internal Resolves when no deleted file is on this device. */
  async eraseDeleted(): Promise<void> {
    await this.#localFiles?.eraseDeleted()
  }

  /** @internal */
  start(space: Space): void {
    this.#localFiles = new LocalFiles(space)
    this.#localFiles.sweep()
  }

  /** @internal */
  async stop(): Promise<void> {
    await this.#localFiles?.close(closedError())
    // Whoever asked for a URL has been told if the server failed to start.
    await this.#server?.then((server) => server.close(), noop)
  }

  async #open(): Promise<LocalFiles> {
    await this.#scope.open()
    if (!this.#localFiles) throw closedError()
    return this.#localFiles
  }

  #with<T>(task: (localFiles: LocalFiles) => Promise<T>): Promise<T> {
    return this.#open().then(task).catch(rethrow)
  }
}

function idOf(file: unknown): string {
  const id: unknown = typeof file === 'string' ? file : Object(file).id
  if (typeof id !== 'string' || !parseId(id)) throw invalid('file', 'a file object or its id')
  return id
}

function checkRead(options: ReadOptions | undefined): ReadOptions {
  const { start, end, onProgress, signal, timeout } = checkOptions(options)
  if (start !== undefined) checkCount(start, 'start')
  if (end !== undefined && end !== Infinity) checkCount(end, 'end')
  if ((end ?? Infinity) < (start ?? 0)) throw invalid('end', 'start or more')
  if (signal && typeof signal.addEventListener !== 'function') {
    throw invalid('signal', 'an AbortSignal')
  }
  checkFunction(onProgress, 'onProgress')
  return { start, end, onProgress, signal, timeout }
}

function checkFlag(options: object | undefined, name: string): boolean {
  const value = checkFields(options ?? {}, [name], 'options')[name] ?? false
  if (typeof value !== 'boolean') throw invalid(name, 'true or false')
  return value
}
