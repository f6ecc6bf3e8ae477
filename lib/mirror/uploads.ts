import type { Core, Corestore, Peer } from '../adapters/corestore.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { EMPTY, toHex } from '../base/bytes.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { heldBy, type MirrorLink, type Mirrors } from './mirrors.js'
import type { Refusals } from './refusals.js'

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
  /** Those of them that had no room for it. */
  refused: Set<MirrorLink>
  /** The mirrors that it is yet to be offered to: those that lack it, and those to be checked. */
  due: Set<MirrorLink>
}

interface Parts {
  mirrors: Mirrors
  links: MirrorLink[]
  store: Corestore
  /** Which mirror has been seen to hold which file. */
  notes: Keyspace
  refusals: Refusals
  /** True for archives, which a full mirror keeps longer than files. */
  isLog: boolean
  changed(): void
}

/** How many files are offered at a time. */
const LANES = 8
/** Lets a burst of saves share one listing. */
const GATHER = 25
/** How many of the files that a mirror once held are looked for in one check. */
const SAMPLE = 64

/** A full mirror may take a file and evict it some seconds later, so the latest is checked then. */
export const RECHECK = 12_000

/** Gives the mirrors every file that this device holds whole, and again if they lose it. */
export class Uploads {
  /** How many offers have ended. It grows while there is progress. */
  steps = 0
  readonly #parts: Parts
  // The job repeats a listing that failed, and the room is `sending` until one succeeds.
  readonly #listing = new Job(() => this.#list(), noop)
  readonly #open = new Map<Upload, Core>()
  /** How many files the next listing is to have checked, on which mirror. */
  readonly #checks = new Map<MirrorLink, number>()
  /** The mirrors on which all files are being checked, because one was missing. */
  readonly #suspects = new Set<MirrorLink>()
  /** Where the next sample starts. It is random at first, so that short runs cover all files too. */
  readonly #cursors = new Map<MirrorLink, number>()
  /** The id of the file that each mirror took last, until it has been checked. */
  readonly #latest = new Map<MirrorLink, string>()
  /** Files that the next listing is to have checked. */
  readonly #named: { link: MirrorLink; id: string }[] = []
  // The job repeats a run that failed.
  readonly #recheck = new Job(() => this.#checkLatest(), noop)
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
    this.#unwatch = source.watch(() => this.#refresh())
    this.#refresh()
  }

  /** Offers the mirror what it refused, and looks for a sample of what it held. */
  check(link: MirrorLink): void {
    this.#suspects.delete(link)
    this.#checks.set(link, this.#checks.get(link) ?? SAMPLE)
    for (const { lacking, due } of this.#uploads.values()) if (lacking.has(link)) due.add(link)
    this.#refresh()
  }

  /** The files saved here that some mirror lacks, or that are being checked. */
  async saved(): Promise<Upload[]> {
    await this.#listing.run()
    return [...this.#uploads.values()].filter(({ saved }) => saved)
  }

  /** False once every mirror has the file, or it is cleared from this device. */
  has(upload: Upload): boolean {
    return this.#uploads.get(toHex(upload.key)) === upload
  }

  /** Whether the mirror lacks a file that it has not refused. */
  isSending(link: MirrorLink): boolean {
    if (this.#listed < this.#version) return true
    return this.#some(({ lacking, refused }) => lacking.has(link) && !refused.has(link))
  }

  isRefusedBy(link: MirrorLink): boolean {
    return this.#some(({ refused }) => refused.has(link))
  }

  /** Whether there is a file to offer to the mirror or to look for on it. */
  hasWork(link: MirrorLink): boolean {
    return this.#checks.has(link) || this.#some(({ due }) => due.has(link))
  }

  /** The cores that are being offered to this mirror. */
  offered(link: MirrorLink): Core[] {
    return [...this.#open].flatMap(([{ due }, core]) => (due.has(link) ? core : []))
  }

  /** Notes what has arrived, and offers the next files. */
  step(): void {
    const isDue = ({ due }: Upload): boolean => [...due].some((link) => link.connection)
    for (const [upload, core] of this.#open) {
      for (const link of upload.due) this.#review(upload, core, link)
      // Clearing a file closes every session of its core.
      const isOver = core.closing || upload.lacking.size + upload.due.size === 0
      if (isOver && this.has(upload)) this.#uploads.delete(toHex(upload.key))
      if (this.has(upload) && isDue(upload)) continue
      this.#open.delete(upload)
      this.steps++
      // The session wrote nothing, so nothing is lost if closing it fails.
      core.close().catch(noop)
    }
    for (const upload of this.#uploads.values()) {
      if (this.#open.size >= LANES) return
      if (!this.#open.has(upload) && isDue(upload)) this.#offer(upload)
    }
  }

  /** The sessions close with the store. */
  async close(): Promise<void> {
    this.#unwatch()
    await Promise.all([this.#recheck.stop(), this.#listing.stop()])
  }

  #some(test: (upload: Upload) => boolean): boolean {
    return [...this.#uploads.values()].some(test)
  }

  #refresh(): void {
    if (!this.#source) return this.#checks.clear()
    this.#version++
    this.#listing.request(GATHER)
  }

  #offer(upload: Upload): void {
    const { mirrors, store } = this.#parts
    const core = store.get({ key: upload.key, active: true })
    this.#open.set(upload, core)
    core.on('upload', (_index: number, _bytes: number, { stream }: Peer) => {
      for (const link of upload.due) if (link.connection === stream) this.#missing(upload, link)
    })
    mirrors.add(core, [...upload.due], null, this.#parts.isLog)
    const closeIfCleared = async (): Promise<void> => {
      await core.ready()
      if (core.contiguousLength < upload.length) await core.close()
    }
    // A core that fails to open closes itself. The next listing offers the file again.
    closeIfCleared().catch(noop)
  }

  #review(upload: Upload, core: Core, link: MirrorLink): void {
    const { refusals } = this.#parts
    const held = link.connection && heldBy(link.connection, core)
    if (held === null) return
    if (held >= upload.length) {
      if (upload.lacking.has(link)) this.#delivered(upload, link)
      for (const links of [upload.lacking, upload.refused, upload.due]) links.delete(link)
      return
    }
    this.#missing(upload, link)
    if (!refusals.has(link.connection, core)) return
    upload.refused.add(link)
    upload.due.delete(link)
    this.#recheck.request(RECHECK)
  }

  #delivered(upload: Upload, link: MirrorLink): void {
    const id = toHex(upload.key)
    // Without the note, the file is only offered once more.
    this.#parts.notes.put(id + link.id, EMPTY).catch(noop)
    // A file that a check brought back is not checked again, or two could evict each other for ever.
    if (this.#suspects.has(link)) return
    this.#latest.set(link, id)
    this.#recheck.request(RECHECK)
  }

  async #checkLatest(): Promise<void> {
    for (const [link, id] of this.#latest) this.#named.push({ link, id })
    this.#latest.clear()
    await this.#listing.run()
  }

  /** A mirror that has lost one file has probably lost more. */
  #missing(upload: Upload, link: MirrorLink): void {
    if (upload.lacking.has(link)) return
    upload.lacking.add(link)
    // If the note stays, a later check finds the file missing again.
    this.#parts.notes.put(toHex(upload.key) + link.id, null).catch(noop)
    if (this.#suspects.has(link)) return
    this.#suspects.add(link)
    this.#checks.set(link, Infinity)
    this.#refresh()
  }

  async #list(): Promise<void> {
    const { links, notes, changed } = this.#parts
    if (!this.#source) return
    const version = this.#version
    const files = (await this.#source.cores()).filter(({ held, length }) => held && length > 0)
    const noted = new Set((await notes.scan(under(''))).map(([name]) => name))
    const uploads = files.map(({ key, length, saved }): Upload => {
      const id = toHex(key)
      const lacking = new Set(links.filter((link) => !noted.has(id + link.id)))
      const known = this.#uploads.get(id)
      return known ?? { key, length, saved, lacking, refused: new Set(), due: new Set(lacking) }
    })
    for (const [link, count] of this.#checks) {
      const start = this.#cursors.get(link) ?? Math.floor(Math.random() * uploads.length)
      const end = start + Math.min(count, uploads.length)
      for (let i = start; i < end; i++) uploads[i % uploads.length].due.add(link)
      this.#cursors.set(link, end)
    }
    this.#checks.clear()
    for (const { link, id } of this.#named.splice(0)) {
      uploads.find(({ key }) => toHex(key) === id)?.due.add(link)
    }
    const open = uploads.filter(({ lacking, due }) => lacking.size + due.size > 0)
    // What a mirror lacks goes before what is only checked.
    open.sort((a, b) => b.lacking.size - a.lacking.size)
    this.#uploads = new Map(open.map((upload) => [toHex(upload.key), upload]))
    this.#listed = version
    // Only a listing shows that a refused file has been cleared, which ends the problem.
    if (open.some(({ refused }) => refused.size > 0)) this.#recheck.request(RECHECK)
    changed()
  }
}
