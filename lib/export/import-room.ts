import fs from '#fs'
import { Deadline, type Signal } from '../async/wait.js'
import { parseId } from '../base/bytes.js'
import { encode } from '../base/encoding.js'
import { toCeroError } from '../base/errors.js'
import { IMPORT_ROW, importedRow } from '../data/rules/import-rule.js'
import type { Model } from '../schema/model-types.js'
import { EDIT_DOC, editCodec } from '../yjs/doc-rules.js'
import { ExportReader, type ListedFile } from './export-reader.js'
import { atLine } from './json-lines.js'
import {
  checkTransfer,
  NAMES,
  type RoomParts,
  type TransferOptions,
  type TransferProgress
} from './layout.js'

interface ImportHost<Room> {
  model: Model
  life: Signal
  create(): Promise<Room>
  /** Leaves nothing of a room whose import has failed. */
  discard(room: Room): Promise<void>
}

/** Writes, and their bytes, that are under way at once. */
const GROUP = { writes: 1000, bytes: 4 * 1024 * 1024 }

/** The whole directory is checked before a room is made. */
export async function importRoom<Room extends RoomParts>(
  host: ImportHost<Room>,
  dir: string,
  options?: TransferOptions
): Promise<Room> {
  const { onProgress, signal } = checkTransfer('rooms.import()', dir, options)
  const deadline = new Deadline('Importing', { signal, timeout: 0 }).follow(host.life)
  const work = async (end: Signal): Promise<Room> => {
    const importer = new Importer(await ExportReader.open(dir, host.model), {
      onProgress,
      signal: end
    })
    await importer.check()
    const room = await host.create()
    try {
      await importer.fill(room)
      return room
    } catch (error) {
      if (!host.life.aborted) await host.discard(room)
      throw error
    }
  }
  return deadline.run(work).catch((error) => Promise.reject(deadline.reason ?? toCeroError(error)))
}

class Importer {
  readonly #reader: ExportReader
  readonly #options: TransferOptions & { signal: Signal }
  readonly #files: ListedFile[] = []
  readonly #total = { checking: null, rows: 0, docs: 0, files: 0 }
  readonly #done = { checking: 0, rows: 0, docs: 0, files: 0 }

  constructor(reader: ExportReader, options: TransferOptions & { signal: Signal }) {
    this.#reader = reader
    this.#options = options
  }

  async check(): Promise<void> {
    const reader = this.#reader
    const count = async (lines: AsyncIterable<unknown>): Promise<number> => {
      let found = 0
      for await (const _ of lines)
        if (++found % GROUP.writes === 0) this.#step('checking', GROUP.writes)
      this.#step('checking', found % GROUP.writes)
      return found
    }
    await reader.profile()
    await count(reader.settings())
    await count(reader.counters())
    for (const { file, table } of await reader.collections())
      this.#total.rows += await count(reader.rows(file, table))
    this.#total.docs = await count(reader.docs())
    for await (const { value } of reader.files()) this.#files.push(value)
    this.#total.files = this.#files.reduce((sum, { size }) => sum + size, 0)
  }

  async fill(room: RoomParts): Promise<void> {
    const reader = this.#reader
    const space = await room.data()
    const profile = await reader.profile()
    if (Object.keys(profile).length > 0) await room.profile.set(profile)
    // Files go first, since rows may name them.
    await this.#saveFiles(room)
    for (const { file, table } of await reader.collections()) {
      const write = (row: Uint8Array): Promise<unknown> =>
        table.write === 'handlers'
          ? space.write(IMPORT_ROW, encode(importedRow, { table: table.name, row }))
          : space.write(`${table.name}:put`, row)
      await this.#writeAll(file, reader.rows(file, table), write, 'rows')
    }
    await this.#writeAll(NAMES.settings, reader.settings(), ({ key, value }) =>
      room.settings.set(key, value)
    )
    await this.#writeAll(NAMES.counters, reader.counters(), ({ name, value }) =>
      room.setCounter(name, value)
    )
    for await (const {
      value: { name, edits }
    } of reader.docs()) {
      for (const update of edits) await space.write(EDIT_DOC, editCodec.encode({ name, update }))
      this.#step('docs', 1)
    }
  }

  async #saveFiles(room: RoomParts): Promise<void> {
    const { signal } = this.#options
    for (const { id, name, mimetype, path } of this.#files) {
      if (!path) continue
      const before = this.#done.files
      const onProgress = ({ done }: { done: number }): void =>
        this.#step('files', before + done - this.#done.files)
      // A stream, since a path would give a file with no name that of the path.
      const saved = await room.files.save(fs.createReadStream(path), {
        name,
        mimetype,
        signal,
        onProgress
      })
      if (typeof id === 'string' && parseId(id)) this.#reader.fileIds.set(id, saved.id)
    }
  }

  async #writeAll<T>(
    file: string,
    lines: AsyncIterable<{ value: T; line: number }>,
    write: (value: T) => Promise<unknown>,
    stage?: 'rows'
  ): Promise<void> {
    let [group, bytes] = [[] as { value: T; line: number }[], 0]
    const flush = async (): Promise<void> => {
      const results = await Promise.allSettled(group.map(async ({ value }) => write(value)))
      for (const [i, result] of results.entries()) {
        if (result.status === 'rejected') throw atLine(result.reason, file, group[i].line)
      }
      if (stage) this.#step(stage, group.length)
      ;[group, bytes] = [[], 0]
    }
    for await (const one of lines) {
      bytes += one.value instanceof Uint8Array ? one.value.length : GROUP.bytes / 16
      if (group.push(one) >= GROUP.writes || bytes >= GROUP.bytes) await flush()
    }
    await flush()
  }

  #step(stage: TransferProgress['stage'], count: number): void {
    const { onProgress, signal } = this.#options
    this.#done[stage] += count
    if (count > 0) onProgress?.({ stage, done: this.#done[stage], total: this.#total[stage] })
    if (signal.aborted) throw signal.reason
  }
}
