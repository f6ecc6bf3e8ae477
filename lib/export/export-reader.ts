// Reads and checks an exported directory, which people may have edited, or made by hand.
import fs from '#fs'
import path from '#path'
import { checkCount, checkFields, checkName, invalid } from '../base/args.js'
import { CeroError, codeOf, isMissing } from '../base/errors.js'
import { isPlainObject, toJson } from '../base/json.js'
import {
  encodeProfile,
  ROOM_FIELDS,
  type RoomProfile,
  type Updates
} from '../data/handles/profile.js'
import type { Model, Table } from '../schema/model-types.js'
import { bytesForm, converter } from './json-form.js'
import { atLine, readJson, readLines } from './json-lines.js'
import { FORMAT, NAMES } from './layout.js'

type Lines<T> = AsyncGenerator<{ value: T; line: number }>

export interface ListedFile {
  id: unknown
  name: string | null
  mimetype: string | undefined
  /** Null for one that the export could not get. */
  path: string | null
  size: number
}

export class ExportReader {
  /** By the id that each file had: the one that it has now. */
  readonly fileIds = new Map<unknown, string>()
  readonly #dir: string
  readonly #model: Model

  private constructor(dir: string, model: Model) {
    this.#dir = dir
    this.#model = model
  }

  static async open(dir: string, model: Model): Promise<ExportReader> {
    const names = await fs.promises.readdir(dir).catch((error): never => {
      if (isMissing(error)) throw CeroError.NOT_FOUND('dir is not there', { field: 'dir' }, error)
      throw codeOf(error) === 'ENOTDIR' ? invalid('dir', 'a directory') : error
    })
    if (names.includes(NAMES.unfinished))
      throw CeroError.INVALID_ARGUMENT('The export in dir was stopped before its end', {
        field: 'dir'
      })
    if (!names.includes(NAMES.room) && !names.includes(NAMES.rows))
      throw invalid('dir', `an export: it has no ${NAMES.room}, and no ${NAMES.rows} directory`)
    return new ExportReader(await fs.promises.realpath(dir), model)
  }

  async profile(): Promise<Updates<RoomProfile>> {
    const json = (await readJson(await this.#inside(NAMES.room), NAMES.room)) ?? {}
    try {
      const { format = FORMAT, profile } = checkFields(json, ['format', 'profile'], 'The file')
      if (checkCount(format, 'format') > FORMAT)
        throw CeroError.UPGRADE_REQUIRED('A later release of cero made this export')
      const given = checkFields(profile ?? {}, ROOM_FIELDS, 'profile')
      const fields = Object.entries({ ...given, avatar: bytesForm.from(given.avatar) })
      const updates = Object.fromEntries(
        fields.filter(([, value]) => value !== null && value !== undefined)
      )
      encodeProfile(updates, ROOM_FIELDS)
      return updates
    } catch (error) {
      throw atLine(error, NAMES.room, 1)
    }
  }

  /** Each file of rows, by its name in the export. */
  async collections(): Promise<{ file: string; table: Table }[]> {
    const names = await fs.promises
      .readdir(await this.#inside(NAMES.rows))
      .catch((error) => (isMissing(error) ? [] : Promise.reject(error)))
    // Desktops and editors leave such files about.
    const isLitter = (name: string): boolean => /^\.|~$|^(thumbs\.db|desktop\.ini)$/i.test(name)
    const found = names
      .filter((name) => !isLitter(name))
      .toSorted()
      .map((name) => {
        const file = `${NAMES.rows}/${name}`
        const short = /^(.*)\.(jsonl|ndjson)$/i.exec(name)?.[1].normalize('NFC')
        const table = [...this.#model.tables.values()].find((one) =>
          one.name.normalize('NFC').endsWith(`/${short}`)
        )
        if (table) return { file, table }
        throw CeroError.NOT_FOUND(
          `${JSON.stringify(file)} is not named after a collection of the spec, with .jsonl`,
          { file }
        )
      })
    const twice = found.find(({ table }, i) => found.findIndex((one) => one.table === table) !== i)
    if (twice)
      throw CeroError.INVALID_ARGUMENT(`${twice.file} is a second file for ${twice.table.name}`, {
        file: twice.file
      })
    return found
  }

  /** Encoded. A key or a unique value that comes twice is refused, since one of the two rows would be lost. */
  rows(file: string, table: Table): Lines<Uint8Array> {
    const convert = converter(this.#model.types, 'from')
    const unique = [table, ...table.indexes.filter((index) => index.unique)]
    const taken = unique.map((one) => [one, new Set<string>()] as const)
    return this.#lines(file, (json) => {
      if (!isPlainObject(json)) throw invalid('A row', 'an object')
      const bytes = table.codec.encode(convert(table.codec.name, this.#withNewIds(json)))
      const row = table.codec.decode(bytes)
      for (const [one, keys] of taken) {
        const own = 'keysOf' in one ? one.keysOf(row) : [one.keyOf(row)]
        if (own.every((key) => keys.size < keys.add(key).size)) continue
        const message = `An earlier line has a row with the same ${one.fields.join(', ') || 'key'}`
        throw CeroError.INVALID_ARGUMENT(message, { field: one.fields[0] })
      }
      return bytes
    })
  }

  settings(): Lines<{ key: string; value: unknown }> {
    return this.#lines(NAMES.settings, (json) => {
      const { key, value } = checkFields(json, ['key', 'value'], 'A setting')
      toJson(value, 'value')
      return { key: checkName(key, 'key'), value: this.#withNewIds(value) }
    })
  }

  counters(): Lines<{ name: string; value: number }> {
    return this.#lines(NAMES.counters, (json) => {
      const { name, value } = checkFields(json, ['name', 'value'], 'A counter')
      return { name: checkName(name, 'name'), value: checkCount(value, 'value') }
    })
  }

  docs(): Lines<{ name: string; edits: Uint8Array[] }> {
    return this.#lines(NAMES.docs, async (json) => {
      const given = checkFields(json, ['name', 'path', 'readable'], 'A document')
      const { editsOf } = await import('./doc-files.js')
      const state = await fs.promises.readFile((await this.#file(given.path)).path)
      return { name: checkName(given.name, 'name'), edits: editsOf(state) }
    })
  }

  files(): Lines<ListedFile> {
    return this.#lines(NAMES.files, async (json) => {
      const given = checkFields(json, ['id', 'name', 'mimetype', 'size', 'path'], 'A file')
      const found = given.path === null ? { path: null, size: 0 } : await this.#file(given.path)
      if (found.path && given.size !== undefined && given.size !== found.size)
        throw CeroError.INVALID_ARGUMENT(
          'The file has another size: if it was changed on purpose, take "size" out',
          { field: 'size' }
        )
      return {
        ...found,
        id: given.id,
        name: given.name == null ? null : checkName(given.name, 'name'),
        mimetype: given.mimetype == null ? undefined : checkName(given.mimetype, 'mimetype')
      }
    })
  }

  async *#lines<T>(name: string, check: (json: unknown) => T | Promise<T>): Lines<T> {
    yield* readLines(await this.#inside(name), name, check)
  }

  /** A file gets a new id in each room, so what named it has to name that. */
  #withNewIds(json: unknown): unknown {
    if (this.fileIds.size === 0) return json
    if (Array.isArray(json)) return json.map((item) => this.#withNewIds(item))
    if (!isPlainObject(json)) return this.fileIds.get(json) ?? json
    return Object.fromEntries(
      Object.entries(json).map(([name, item]) => [name, this.#withNewIds(item)])
    )
  }

  async #file(name: unknown): Promise<{ path: string; size: number }> {
    if (typeof name !== 'string' || name.includes('\0'))
      throw invalid('path', 'a path within the export')
    const found = await this.#inside(name.replaceAll('\\', '/'))
    const stats = await fs.promises
      .stat(found)
      .catch((error) => (isMissing(error) ? null : Promise.reject(error)))
    if (!stats?.isFile()) throw CeroError.NOT_FOUND('path names no file', { field: 'path' })
    return { path: found, size: stats.size }
  }

  /** An export may come from anyone, and must not have other files of this computer put into a room. */
  async #inside(name: string): Promise<string> {
    const given = path.resolve(this.#dir, name)
    const real = await fs.promises
      .realpath(given)
      .catch((error) =>
        ['ENOENT', 'ENOTDIR'].includes(codeOf(error)) ? given : Promise.reject(error)
      )
    if (real.startsWith(path.join(this.#dir, path.sep))) return real
    throw CeroError.INVALID_ARGUMENT(`${JSON.stringify(name)} leads out of the export`, {
      field: 'path'
    })
  }
}
