import type { Corestore } from '../../../adapters/corestore.js'
import { keyOfManifest } from '../../../adapters/hyperblobs.js'
import { Job } from '../../../async/job.js'
import { toId } from '../../../base/bytes.js'
import { randomBytes, signingKeyPair, type KeyPair } from '../../../base/crypto.js'
import type { Head } from '../../log/history.js'
import type { Closing } from '../../volumes/rules/closing.js'
import { encodePage, paginate } from '../../volumes/rules/page.js'
import { NO_ID, type Write } from '../../volumes/rules/write.js'
import type { SpaceHistory } from '../../volumes/space-history.js'
import type { CarrierBlocks } from './carrier-blocks.js'
import type { CarrierReader } from './carrier-reader.js'
import { fingerprintOf } from './carrier.js'
import { isOutdated, mergeCarriers, neededCarriers } from './merge-carriers.js'

/** Its key is never stored, so no copy of the disk can fork it. */
interface OwnCarrier {
  keyPair: KeyPair
  /** Where its last append ended. Null before the first. */
  end: Head | null
  /** The id of the last closing when it was made. */
  parent: Uint8Array
  covers: Map<string, Head>
  named: Set<string>
}

interface WriterParts {
  log: SpaceHistory
  store: Corestore
  blocks: CarrierBlocks
  reader: CarrierReader
  /** Whether a mirror is there, has been read, and has the archives. */
  isReady(): boolean
  changed(): void
  failed(error: unknown): void
}

/** How long others get to carry their own writes and closings, in milliseconds. */
const COURTESY = 1500

/** How many takeovers a carrier names. The archives name the others, with the votes that they had then. */
const TAKEOVERS = 16

function landmarksOf(chain: Closing[]): Closing[] {
  const takeovers = chain.filter(({ terms }) => terms.takeover).slice(-TAKEOVERS)
  return chain.filter(
    (one, i) => one.terms.snapshot || takeovers.includes(one) || i === chain.length - 1
  )
}

/** Puts into a carrier of this device's whatever the live carriers lack. */
export class CarrierWriter {
  readonly #parts: WriterParts
  readonly #soon: Job
  readonly #later: Job
  #own: OwnCarrier | null = null
  /** By writer: how far the writes of this live volume are known to be carried. */
  #carried = { parent: NO_ID, lengths: new Map<string, number>() }

  constructor(parts: WriterParts) {
    this.#parts = parts
    this.#soon = new Job(() => this.#carry(), parts.failed)
    // The other job reports its own failures.
    this.#later = new Job(async () => this.#soon.request(), parts.failed)
  }

  /** The writes of the live volume that no carrier holds, in a causal order. */
  uncarried(): Write[] {
    const { log, reader } = this.#parts
    const { live, closed } = log.volumes
    if (this.#carried.parent !== closed.lastId)
      this.#carried = { parent: closed.lastId, lengths: new Map() }
    const { lengths } = this.#carried
    const lengthOf = (id: string): number => lengths.get(id) ?? closed.end.frontier.lengthOf(id)
    const { current } = reader
    return live.order.after(lengthOf).filter((write) => {
      const print = fingerprintOf(write)
      if (!current.some(({ writes }) => writes.has(print))) return true
      if (write.length === lengthOf(write.id) + 1) lengths.set(write.id, write.length)
      return false
    })
  }

  get lacksClosing(): boolean {
    return this.#parts.log.volumes.closed.count > 0 && this.#parts.reader.live.length === 0
  }

  get hasWork(): boolean {
    return this.lacksClosing || this.uncarried().length > 0
  }

  /** `hurry` does not wait for others, as when this device is about to close. */
  check(hurry = false): void {
    const { log, isReady } = this.#parts
    if (!isReady() || !this.hasWork) return
    if (hurry || this.uncarried().some(({ id }) => id === log.volumes.writer)) this.#soon.request()
    else this.#later.request(COURTESY * (1 + Math.random()))
  }

  async close(): Promise<void> {
    await Promise.all([this.#later.stop(), this.#soon.stop()])
  }

  async #carry(): Promise<void> {
    const { reader, isReady, changed } = this.#parts
    if (!this.hasWork || !isReady()) return
    await reader.afterAppend(() => this.#append())
    changed()
  }

  /**
   * This device's carrier, if it can go on. A volume may be live again after its closing had the
   * carrier erased, and an append would then fork it.
   */
  #continued(): OwnCarrier | null {
    const { log, reader } = this.#parts
    const own = this.#own
    if (!own?.end || own.parent !== log.volumes.lastId) return null
    return reader.heldOf(own.end.key) === own.end.length ? own : null
  }

  async #append(): Promise<Uint8Array> {
    const { log, store, blocks, reader } = this.#parts
    const { live, closed } = log.volumes
    const needed = neededCarriers(reader.current)
    const last = this.#continued()
    const known = last && !isOutdated(last.named, needed) ? last : null
    const own = known ?? {
      keyPair: signingKeyPair(randomBytes(32)),
      end: null,
      parent: closed.lastId,
      covers: new Map<string, Head>(),
      named: new Set<string>()
    }
    const manifest = blocks.manifestOf(own.keyPair.publicKey)
    const key = keyOfManifest(manifest)
    own.named.add(toId(key))
    const all = (): Write[] => live.order.after((id) => closed.end.frontier.lengthOf(id))
    const merged = known ? null : mergeCarriers(needed, all)
    const others = (merged?.named ?? needed)
      .map(({ core }) => core.key)
      .filter((other) => !own.named.has(toId(other)))
    for (const other of others) own.named.add(toId(other))
    const pages = paginate(merged?.writes ?? this.uncarried())
    const sealed = (pages.length > 0 ? pages : [[]]).map((writes, i) => {
      for (const write of writes) own.covers.set(write.id, write)
      return blocks.seal({
        closings: i === 0 && !known ? landmarksOf(closed.closings()) : [],
        covers: [...own.covers.values()],
        carriers: i === 0 ? others : [],
        page: encodePage(writes)
      })
    })

    // After a failure the next try starts a new carrier, since this one's state is not known.
    this.#own = null
    // A core stores the key pair that it is created with, and not one given to an append.
    const core = store.get({ manifest, active: false })
    await core.append(sealed, { keyPair: own.keyPair }).finally(() => core.close())
    this.#own = { ...own, end: { key, length: (own.end?.length ?? 0) + sealed.length } }
    return key
  }
}
