import fs from '#fs'
import path from '#path'
import { Deadline, type Signal } from '../async/wait.js'
import { fromUtf8 } from '../base/bytes.js'
import { CeroError, codeOf, toCeroError } from '../base/errors.js'
import { countersTable } from '../data/rules/counter-rules.js'
import { settingsTable } from '../data/rules/setting-rules.js'
import { listRows } from '../data/query/includes.js'
import { Selection } from '../data/query/selection.js'
import { filesTable, type FileRecord } from '../files/file-record.js'
import type { Row, Table } from '../schema/model-types.js'
import { shortName } from '../schema/spec-data.js'
import type { Space } from '../space/index.js'
import { Tables } from '../store/tables.js'
import { docKey, docsTable, readUpdates } from '../yjs/doc-rules.js'
import { bytesForm, converter } from './json-form.js'
import { linesOf, writeNew } from './json-lines.js'
import {
  checkTransfer,
  fileNameOf,
  FORMAT,
  NAMES,
  type RoomParts,
  type TransferOptions
} from './layout.js'

/** Rows in memory at a time. */
const PAGE = 200
/** How long a file may stand still before it counts as missing: with a peer, and with none. */
const PATIENCE = { connected: 30_000, alone: 2000 }

export async function exportRoom(
  room: RoomParts,
  dir: string,
  options?: TransferOptions
): Promise<void> {
  const { onProgress, signal } = checkTransfer('export()', dir, options)
  const space = await room.data()
  const deadline = new Deadline('Exporting', { signal, timeout: 0 }).follow(space.life)
  await deadline
    .run(async (end) => {
      await makeEmpty(dir)
      // This stores the edits of open documents.
      await room.docs.list()
      const { source, release } = await space.read(async (tables) => tables.source.freeze())
      const exporter = new Exporter(room, space, new Tables(source), dir, {
        onProgress,
        signal: end
      })
      const files = await exporter.writeData().finally(release)
      await exporter.finish(await exporter.writeFiles(files))
    })
    .catch((error) => Promise.reject(deadline.reason ?? toCeroError(error)))
}

async function makeEmpty(dir: string): Promise<void> {
  try {
    await fs.promises.mkdir(dir, { recursive: true, mode: 0o700 })
    if ((await fs.promises.readdir(dir)).length === 0) return
  } catch (error) {
    if (!['EEXIST', 'ENOTDIR'].includes(codeOf(error))) throw error
  }
  throw CeroError.INVALID_ARGUMENT('dir must be an empty directory, or not be there', {
    field: 'dir'
  })
}

/** One export. `tables` are the rows as they were when it began. */
class Exporter {
  readonly #room: RoomParts
  readonly #space: Space
  readonly #tables: Tables
  readonly #dir: string
  readonly #options: TransferOptions & { signal: Signal }

  constructor(
    room: RoomParts,
    space: Space,
    tables: Tables,
    dir: string,
    options: TransferOptions & { signal: Signal }
  ) {
    this.#room = room
    this.#space = space
    this.#tables = tables
    this.#dir = dir
    this.#options = options
  }

  /** All but the files, whose records it gives. */
  async writeData(): Promise<FileRecord[]> {
    const tables = this.#tables
    await this.#write(NAMES.unfinished, [])
    for (const name of [NAMES.rows, 'docs', 'files'])
      await fs.promises.mkdir(path.join(this.#dir, name), 0o700)
    const members = await this.#room.members.list()
    await this.#write(NAMES.members, [
      linesOf(members.map(({ id, name, role }) => ({ id, name, role })))
    ])
    await this.#write(
      NAMES.settings,
      this.#lines(settingsTable, ({ key, json }) => ({ key, value: JSON.parse(String(json)) }))
    )
    await this.#write(
      NAMES.counters,
      this.#lines(countersTable, (row) => row)
    )
    await this.#writeRows()
    await this.#writeDocs()
    const records = (await tables.list(filesTable)) as FileRecord[]
    return records.toSorted((a, b) => (a.position ?? 0) - (b.position ?? 0))
  }

  /** Gives the ids of those that no peer could send. */
  async writeFiles(records: FileRecord[]): Promise<string[]> {
    const { onProgress, signal } = this.#options
    const total = records.reduce((sum, { size }) => sum + size, 0)
    const [lines, missing] = [[] as object[], [] as string[]]
    let before = 0
    for (const [i, { id, name, mimetype, size }] of records.entries()) {
      const file = `files/${fileNameOf(i + 1, name)}`
      const timeout = this.#space.status().peers > 0 ? PATIENCE.connected : PATIENCE.alone
      const told = ({ done }: { done: number }): void =>
        onProgress?.({ stage: 'files', done: before + done, total })
      try {
        await this.#write(
          file,
          this.#room.files.createReadStream(id, { signal, timeout, onProgress: told })
        )
        lines.push({ id, name, mimetype, size, path: file })
      } catch (error) {
        const { code } = toCeroError(error)
        if (code !== 'TIMEOUT' && code !== 'NOT_FOUND') throw error
        await fs.promises.unlink(path.join(this.#dir, file))
        // One that is not found has been deleted meanwhile.
        if (code === 'TIMEOUT') {
          missing.push(id)
          lines.push({ id, name, mimetype, size, path: null })
        }
      }
      before += size
    }
    await this.#write(NAMES.files, [linesOf(lines)])
    return missing
  }

  async finish(missing: string[]): Promise<void> {
    const given = await this.#room.profile.get()
    const profile = given && { ...given, avatar: given.avatar && bytesForm.to(given.avatar) }
    await this.#write(NAMES.room, [
      fromUtf8(`${JSON.stringify({ format: FORMAT, profile }, null, 2)}\n`)
    ])
    await fs.promises.unlink(path.join(this.#dir, NAMES.unfinished))
    if (missing.length === 0) return
    const message = `All was exported but ${missing.length} of the files, which no peer has sent`
    throw CeroError.TIMEOUT(message, { missing, problem: this.#space.status().problem })
  }

  async #writeRows(): Promise<void> {
    const { tables, types } = this.#room.model
    const convert = converter(types, 'to')
    const counts = await Promise.all([...tables.values()].map((table) => this.#tables.count(table)))
    const progress = { stage: 'rows' as const, done: 0, total: counts.reduce((a, b) => a + b, 0) }
    const told = (rows: number): void => {
      progress.done += rows
      this.#options.onProgress?.({ ...progress })
    }
    for (const table of tables.values()) {
      const lines = this.#lines(table, (row) => convert(table.codec.name, row), told)
      await this.#write(`${NAMES.rows}/${shortName(table.name)}.jsonl`, lines)
    }
  }

  async #writeDocs(): Promise<void> {
    const heads = await this.#tables.list(docsTable)
    const lines: object[] = []
    for (const [i, { name }] of heads.entries()) {
      // Yjs is loaded only for a room that has a document.
      const { filesOfDoc } = await import('./doc-files.js')
      const updates = await readUpdates(this.#tables, docKey(String(name)), 0)
      const { state, readable } = filesOfDoc(updates.map(({ update }) => update))
      const file = `docs/${fileNameOf(i + 1, String(name))}`
      await this.#write(`${file}.yjs`, [state])
      if (readable) await this.#write(`${file}.${readable.extension}`, [fromUtf8(readable.text)])
      lines.push({
        name,
        path: `${file}.yjs`,
        readable: readable && `${file}.${readable.extension}`
      })
      this.#options.onProgress?.({ stage: 'docs', done: i + 1, total: heads.length })
    }
    await this.#write(NAMES.docs, [linesOf(lines)])
  }

  async *#lines(
    table: Table,
    toJson: (row: Row) => unknown,
    told?: (rows: number) => void
  ): AsyncGenerator<Uint8Array> {
    for (let after: Row | undefined; ;) {
      this.#stopIfEnded()
      const rows = await listRows(this.#tables.source, new Selection(table, { after, limit: PAGE }))
      yield linesOf(rows.map(toJson))
      told?.(rows.length)
      if (rows.length < PAGE) return
      after = rows[PAGE - 1]
    }
  }

  #write(name: string, parts: AsyncIterable<Uint8Array> | Uint8Array[]): Promise<void> {
    this.#stopIfEnded()
    return writeNew(path.join(this.#dir, name), parts)
  }

  #stopIfEnded(): void {
    if (this.#options.signal.aborted) throw this.#options.signal.reason
  }
}
