import type { Core, Corestore } from '../adapters/corestore.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { EMPTY, toHex } from '../base/bytes.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { heldBy, type MirrorLink, type Mirrors } from './mirrors.js'

export interface UploadSource {
  /** `held` if this device has every block, and `saved` if the file was also saved here. */
  cores(): Promise<{ key: Uint8Array; length: number; held: boolean; saved: boolean }[]>
  watch(changed: () => void): () => void
}

export interface Upload {
  key: Uint8Array
  length: number
  saved: boolean
  /** The mirrors that are not known to hold it. */
  lacking: Set<MirrorLink>
}

interface Parts {
  mirrors: Mirrors
  links: MirrorLink[]
  store: Corestore
  /** Which mirror has been seen to hold which file, so that it is asked only once. */
  notes: Keyspace
  changed(): void
}

/** How many files are offered at a time. */
const LANES = 8
/** Lets a burst of saves share one listing. */
const GATHER = 25

/** Gives the mirrors every file that this device holds whole. */
export class Uploads {
  readonly #parts: Parts
  readonly #listing = new Job(() => this.#list(), noop)
  readonly #open = new Map<Upload, Core>()
  #uploads = new Map<string, Upload>()
  #source: UploadSource | null = null
  #unwatch: () => void = noop
  /** How often the files have changed, and how many of those times the list reflects. */
  #version = 0
  #listed = 0

  constructor(parts: Parts) {
    this.#parts = parts
  }

  follow(source: UploadSource): void {
    this.#source = source
    this.#unwatch = source.watch(() => this.refresh())
    this.refresh()
  }

  refresh(): void {
    if (!this.#source) return
    this.#version++
    this.#listing.request(GATHER)
  }

  /** The files saved here that some mirror lacks. */
  async saved(): Promise<Upload[]> {
    await this.#listing.run()
    return [...this.#uploads.values()].filter(({ saved }) => saved)
  }

  /** False once the file is cleared from this device. */
  has(upload: Upload): boolean {
    return this.#uploads.get(toHex(upload.key)) === upload
  }

  owes(link: MirrorLink): boolean {
    if (this.#listed < this.#version) return true
    return [...this.#uploads.values()].some(({ lacking }) => lacking.has(link))
  }

  /** The cores that are being offered to this mirror. */
  offered(link: MirrorLink): Core[] {
    return [...this.#open].flatMap(([{ lacking }, core]) => (lacking.has(link) ? core : []))
  }

  /** Notes what has arrived, and offers the next files. */
  step(): void {
    const { mirrors, store, notes } = this.#parts
    const isDue = ({ lacking }: Upload): boolean => [...lacking].some((link) => link.connection)
    for (const [upload, core] of this.#open) {
      const id = toHex(upload.key)
      for (const link of upload.lacking) {
        if (!link.connection || (heldBy(link.connection, core) ?? 0) < upload.length) continue
        upload.lacking.delete(link)
        notes.put(id + link.id, EMPTY).catch(noop)
      }
      if (upload.lacking.size === 0) this.#uploads.delete(id)
      if (this.has(upload) && isDue(upload) && !core.closing) continue
      // Clearing a file closes every session of its core.
      if (core.closing) this.#uploads.delete(id)
      this.#open.delete(upload)
      core.close().catch(noop)
    }
    for (const upload of this.#uploads.values()) {
      if (this.#open.size >= LANES) return
      if (this.#open.has(upload) || !isDue(upload)) continue
      const core = store.get({ key: upload.key, active: true })
      this.#open.set(upload, core)
      mirrors.add(core, [...upload.lacking], null)
      // It may have been cleared since it was listed.
      const check = (): unknown => core.contiguousLength < upload.length && core.close()
      core.ready().then(check).catch(noop)
    }
  }

  /** The sessions close with the store. */
  close(): Promise<void> {
    this.#unwatch()
    return this.#listing.stop()
  }

  async #list(): Promise<void> {
    const { links, notes, changed } = this.#parts
    if (!this.#source) return
    const version = this.#version
    const files = await this.#source.cores()
    const noted = new Set((await notes.scan(under(''))).map(([name]) => name))
    const uploads = new Map<string, Upload>()
    for (const { key, length, held, saved } of files) {
      const id = toHex(key)
      const lacking = new Set(links.filter((link) => !noted.has(id + link.id)))
      if (!held || length === 0 || lacking.size === 0) continue
      uploads.set(id, this.#uploads.get(id) ?? { key, length, saved, lacking })
    }
    this.#uploads = uploads
    this.#listed = version
    changed()
  }
}
