// Opening a Cero writes to its directory, so the web inspector opens a private copy, offline.
import fs from '#fs'
import os from '#os'
import path from '#path'
import { coreKeyOf } from '../adapters/corestore.js'
import { noop } from '../async/wait.js'
import { toId } from '../base/bytes.js'
import { CeroError, isMissing } from '../base/errors.js'
import { Cero, type CeroOptions } from '../cero/cero.js'
import { storePath } from '../cero/directory.js'
import { readView } from '../rpc/server/views/read-view.js'
import type { Overview, Scope } from '../rpc/views.js'
import type { Spec } from '../schema/spec.js'
import { removeFile } from '../store/directory-files.js'
import { inspect, type Inspection } from './inspect.js'

/** What `--spec` exports, and the key of the storage. */
export interface App extends Pick<CeroOptions, 'handlers' | 'migrations' | 'version'> {
  spec?: Spec
  storageKey: Uint8Array | null
}

/** RocksDB's data, the format and the vault's key. The phrase has a file of its own, and stays. */
const NEEDED = /^(CURRENT|IDENTITY|(MANIFEST|OPTIONS)-\d+|\d+\.(sst|blob|log)|CERO|CERO-KEY)$/
const TRIES = 10
/** A larger storage is copied again only when the page is reloaded. */
const FOLLOW_UP_TO = 200_000_000

interface StoredFile {
  name: string
  size: number
}

const databaseOf = (dir: string): string => path.join(storePath(dir), 'db')
const textOf = (files: StoredFile[]): string => JSON.stringify(files)

function filesOf(dir: string): StoredFile[] {
  const names = fs.readdirSync(databaseOf(dir)).filter((name) => NEEDED.test(name))
  return names.toSorted().flatMap((name) => {
    try {
      return { name, size: fs.statSync(path.join(databaseOf(dir), name)).size }
    } catch (error) {
      if (isMissing(error)) return []
      throw error
    }
  })
}

/**
 * Gives the files as they were. An app that is running may add to its write-ahead log meanwhile,
 * which leaves a copy as a crash would. After any other change the copy is made again.
 */
async function copyFiles(from: string, to: string): Promise<StoredFile[]> {
  const layoutOf = (files: StoredFile[]): string =>
    textOf(files.map((file) => (file.name.endsWith('.log') ? { ...file, size: 0 } : file)))
  for (let tries = 0; tries < TRIES; tries++) {
    const files = filesOf(from)
    fs.rmSync(databaseOf(to), { recursive: true, force: true })
    fs.mkdirSync(databaseOf(to), { recursive: true })
    try {
      for (const { name } of files) {
        const [source, target] = [from, to].map((dir) => path.join(databaseOf(dir), name))
        await fs.promises.copyFile(source, target, fs.constants.COPYFILE_FICLONE)
        fs.chmodSync(target, 0o600)
      }
      if (layoutOf(filesOf(from)) === layoutOf(files)) return files
    } catch (error) {
      if (!isMissing(error)) throw error
    }
  }
  throw CeroError.CONFLICT('The app rewrites its storage faster than it can be copied: try again')
}

export class DirectoryCopy {
  readonly takenAt = Date.now()
  readonly #source: string
  readonly #app: App
  readonly #dir = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-inspect-'))
  #files: StoredFile[] = []
  #cero!: Cero
  #stored!: Inspection

  private constructor(source: string, app: App) {
    this.#source = source
    this.#app = app
  }

  static async take(source: string, app: App): Promise<DirectoryCopy> {
    const copy = new DirectoryCopy(source, app)
    try {
      await copy.#open()
      return copy
    } catch (error) {
      await copy.close()
      throw error
    }
  }

  get follows(): boolean {
    return this.#files.reduce((sum, { size }) => sum + size, 0) <= FOLLOW_UP_TO
  }

  get isOutdated(): boolean {
    return textOf(filesOf(this.#source)) !== textOf(this.#files)
  }

  async read(request: unknown): Promise<unknown> {
    const view = await readView(this.#cero, request, (publicKey) => toId(coreKeyOf(publicKey)))
    return Object(request).view === 'overview' ? this.#correct(view as Overview) : view
  }

  async close(): Promise<void> {
    // The copy is deleted next, so nothing of it can be lost.
    await this.#cero?.close().catch(noop)
    fs.rmSync(this.#dir, { recursive: true, force: true })
  }

  async #open(): Promise<void> {
    const { spec, storageKey, ...rules } = this.#app
    this.#files = await copyFiles(this.#source, this.#dir)
    this.#stored = await inspect(this.#dir, storageKey)
    this.#cero = new Cero(this.#dir, spec, {
      ...rules,
      storageKey: storageKey ?? undefined,
      replicate: false
    })
    await this.#cero.ready()
    // The key is in memory now. Without its file, a copy that a kill leaves behind cannot be run.
    removeFile(path.join(databaseOf(this.#dir), 'CERO-KEY'))
  }

  /** The copy has sent its outbox, and with no spec it takes every operation for a later app's. */
  #correct(overview: Overview): Overview {
    const hasSpec = this.#app.spec !== undefined
    const correct = (scope: Scope, pending = 0): Scope => ({
      ...scope,
      status: scope.status && { ...scope.status, pending, behind: hasSpec && scope.status.behind }
    })
    const { identity, rooms } = this.#stored
    return {
      ...overview,
      identity: correct(overview.identity, identity.pending),
      rooms: overview.rooms.map((room) =>
        correct(room, rooms.find(({ id }) => id === room.id)?.pending)
      ),
      copy: { takenAt: this.takenAt, hasSpec, follows: this.follows }
    }
  }
}
