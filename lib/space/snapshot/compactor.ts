// Compaction: an owner closes the live volume with a snapshot, which stands for the whole history.
// Every device starts its rows anew from that, and erases the rest.
import type { Signal } from '../../async/wait.js'
import { equals, fromId } from '../../base/bytes.js'
import { encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { barredMembers } from '../../membership/epochs/embargo.js'
import { hasEmbargo } from '../../membership/epochs/exits.js'
import { indexersOf } from '../../membership/indexers.js'
import { Ledger } from '../../membership/ledger.js'
import { under } from '../../store/keyspace.js'
import type { Source } from '../../store/layer.js'
import type { Condenser } from '../../store/operation.js'
import type { Access, EpochKey } from '../access.js'
import { NO_DIGEST, sealSnapshotPage } from '../log/blocks.js'
import { KEY } from '../projection/layout.js'
import type { Projection } from '../projection/projection.js'
import { failuresOf, pagesOf, rowCounts, snapshotPage } from '../projection/snapshot-pages.js'
import { MAX_ARCHIVE_BLOCKS, maxArchiveBytes } from '../volumes/archives.js'
import { isMajority } from '../volumes/rules/majority.js'
import { examine, type VolumeEnd } from '../volumes/rules/examine.js'
import { Frontier } from '../volumes/rules/frontier.js'
import { Stamper } from '../volumes/rules/stamper.js'
import type { Write } from '../volumes/rules/write.js'
import type { SpaceHistory } from '../volumes/space-history.js'
import { encodeSkeleton, readSkeleton, SkeletonBuilder } from './skeleton.js'

/** How far a compaction has come. */
export interface CompactProgress {
  /** Writes and rows that have been gone through, out of all that there are. */
  done: number
  /** How many writes and rows there are. */
  total: number
}

/** The options of `compact()`. */
export interface CompactOptions {
  /** Goes on without the devices that confirm the order. For when those are lost for good. */
  force?: boolean
  /** Called as the writes and rows are gone through. */
  onProgress?(progress: CompactProgress): void
  /** Ends it with nothing erased, until the snapshot is made. */
  signal?: Signal
  /** Milliseconds, and none by default. */
  timeout?: number
}

interface CompactorParts {
  log: SpaceHistory
  access: Access
  projection: Projection
  version: number
  condenser?: Condenser
  isConnected(writer: string): boolean
  /** Appends all that is pending, and then a write that does nothing. Resolves when the rows have it. */
  mark(): Promise<void>
  within(ms: number, condition: () => boolean, signal: Signal): Promise<boolean>
}

/** The history and the rows at one moment. */
interface Capture {
  volume: number
  parent: Uint8Array
  writes: Write[]
  end: VolumeEnd
  epoch: EpochKey
  rows: Source
}

/** How long voters that are connected may take to sign, in milliseconds. */
const VOTING = 20_000
/** How often it starts again because another closing came first. */
const TRIES = 20

const refusal = (reason: string, message: string): CeroError =>
  CeroError.PERMISSION_DENIED(message, { reason })

const noVoters = (): CeroError =>
  refusal(
    'voters-away',
    'The devices that confirm the order are not connected. Bring them online, or pass force if they are lost for good'
  )

export class Compactor {
  readonly #parts: CompactorParts

  constructor(parts: CompactorParts) {
    this.#parts = parts
  }

  /** Resolves when this device has adopted a snapshot of its own. */
  run({ force = false, onProgress }: CompactOptions, signal: Signal): Promise<void> {
    const { log, mark } = this.#parts
    return log.closer.hold(async () => {
      for (let tries = 0; tries < TRIES; tries++) {
        if (signal.aborted) throw signal.reason
        await this.#check()
        await mark()
        await log.inbox.settle()
        const isBacked = await this.#gainVote(force, signal)
        if (isBacked !== null && (await this.#publish(!isBacked, signal, onProgress))) return
      }
      throw CeroError.TIMEOUT('The history kept changing while it was being compacted', {
        reason: 'busy'
      })
    })
  }

  async #check(rows: Source = this.#parts.projection.disk): Promise<void> {
    const { access, projection, log } = this.#parts
    const has = async (prefix: string): Promise<boolean> =>
      (await rows.scan({ ...under(prefix), limit: 1 })).length > 0
    if (access.role !== 'owner' || !access.able) {
      const details = { reason: 'not-owner', role: access.role, needed: 'owner' }
      throw CeroError.PERMISSION_DENIED('Compacting takes the role owner', details)
    }
    // A later version would take its own writes for old ones, and migrate them a second time.
    if (projection.behind || (await has(KEY.newer))) {
      const message =
        'This app is too old to understand all of the history, which compacting would drop'
      throw CeroError.UPGRADE_REQUIRED(message, { reason: 'behind' })
    }
    if ((await has(KEY.unread)) || projection.hasOwnStart)
      throw refusal(
        'locked',
        'This device has yet to get the key of some writes, which compacting would drop'
      )
    if (await log.hasOldSeat()) {
      const message =
        'A device that runs the first release of Cero has a seat. Upgrade it, or remove it'
      throw CeroError.UPGRADE_REQUIRED(message, { reason: 'old-device' })
    }
  }

  /**
   * Makes this device the only voter of a final chain, so that no other snapshot can be made beside
   * its own: it takes over, and the voters sign that. False goes on by force, and null starts again.
   */
  async #gainVote(force: boolean, signal: Signal): Promise<boolean | null> {
    const { log, access, isConnected, within } = this.#parts
    const { closed, writer } = log.volumes
    const isFinal = (): boolean => closed.final === closed.count
    const canSign = (voters: readonly string[]): boolean =>
      isMajority(
        voters.filter((id) => id === writer || isConnected(id)),
        voters
      )
    const mayBecomeFinal = (): boolean => canSign(closed.votersOf(closed.final))
    if (!isFinal() && mayBecomeFinal())
      await within(VOTING, () => isFinal() || !mayBecomeFinal(), signal)

    // A voter who backs its successors beside a takeover of volume 0 may never sign that.
    const { ledger } = access
    const isChanging = (): boolean => {
      if (!log.first) return false
      const confirmed = this.#confirmedIndexers()
      const next = indexersOf(ledger)
      return confirmed.join() !== next.join() && canSign(confirmed) && canSign(next)
    }
    if (isChanging() && (await within(VOTING, () => !isChanging(), signal))) return null

    const voters = log.first ? indexersOf(ledger) : closed.end.voters
    const isBacked = isFinal() && canSign(voters)
    if (!isBacked && !force) throw noVoters()
    const memberIds = isBacked ? [] : barredMembers(ledger)
    if (memberIds.length > 0) {
      const message =
        'A merge has undone a removal, and keys are held back until that is final. Remove that member, and invite them again'
      throw CeroError.PERMISSION_DENIED(message, { reason: 'embargo', memberIds })
    }
    const isReady = isBacked ? voters.join() === writer && !hasEmbargo(ledger) : true
    if (closed.count > 0 && isReady) return isBacked
    await log.closer.takeOver()
    return null
  }

  #confirmedIndexers(): string[] {
    const { space, entries, confirmed } = this.#parts.access.ledger
    return indexersOf(Ledger.of(space, entries.slice(0, confirmed)))
  }

  async #publish(
    force: boolean,
    signal: Signal,
    onProgress: CompactOptions['onProgress']
  ): Promise<boolean> {
    const { log, projection, version } = this.#parts
    const frozen = await projection.freeze(() => this.#capture())
    if (!frozen) return false
    const capture = { ...frozen.value, rows: frozen.rows }
    const parts = await this.#blocksOf(capture, signal, onProgress).finally(frozen.release)
    if (!parts) return false

    const { volume, parent, end, epoch } = capture
    const { skeleton, failures, pages } = parts
    const snapshot = {
      version,
      epoch: fromId(epoch.id),
      skeleton: skeleton.length,
      failures: failures.length
    }
    const terms = {
      volume,
      parent,
      batches: end.batches,
      heads: end.frontier.heads,
      takeover: force,
      snapshot
    }
    const archive = log.archives.finish([], [...skeleton, ...failures, ...pages])
    const max = maxArchiveBytes(terms)
    if (archive.bytes > max || archive.blocks.length > MAX_ARCHIVE_BLOCKS) {
      const details = { reason: 'too-large', limit: 'snapshot', size: archive.bytes, max }
      throw CeroError.LIMIT_EXCEEDED('The rows are too large for a snapshot', details)
    }
    if (signal.aborted) throw signal.reason
    const { closed } = log.volumes
    return (
      closed.count === volume &&
      closed.has(volume - 1, parent) &&
      log.closer.publish(archive, terms)
    )
  }

  /** Null if the rows or the ledger are not those of a start of the live volume just now. */
  #capture(): Omit<Capture, 'rows'> | null {
    const { log, access, projection } = this.#parts
    const { closed, live, signatures } = log.volumes
    const { length, digest } = projection.position
    const { ledger, epoch } = access
    const writes = live.writesWith(length - closed.end.batches)
    const end = examine(
      ledger.space,
      closed.end,
      [writes],
      new Stamper(ledger.space),
      signatures
    )?.end
    if (!end || !epoch || !equals(end.digest, digest)) return null
    if (!equals(end.controls.at(-1)?.digest ?? NO_DIGEST, log.controlDigest)) return null
    return { volume: closed.count, parent: closed.lastId, writes, end, epoch }
  }

  /** Null if the chain has changed meanwhile. */
  async #blocksOf(
    { volume, parent, writes, end, epoch, rows }: Capture,
    signal: Signal,
    onProgress: CompactOptions['onProgress']
  ): Promise<Record<'skeleton' | 'failures' | 'pages', Uint8Array[]> | null> {
    const { log, condenser } = this.#parts
    const { archives, ledger, volumes } = log
    const { start } = volumes.closed
    await this.#check(rows)
    const from = start?.end.frontier ?? new Frontier()
    const unseen = end.frontier.ends.map(({ id, length }) => length - from.lengthOf(id))
    const total = [...unseen, ...(await rowCounts(rows)).values()].reduce((sum, n) => sum + n, 0)
    let done = 0
    const advance = (count: number): void => {
      if (signal.aborted) throw signal.reason
      onProgress?.({ done: (done = Math.min(total, done + count)), total })
    }
    const isCurrent = (): boolean =>
      volumes.closed.count === volume && volumes.closed.has(volume - 1, parent)
    if (!isCurrent()) return null

    const earlier = start && (await readSkeleton(ledger.space, archives, start.closing.terms, true))
    const builder = new SkeletonBuilder(ledger.space, from, earlier)
    for await (const page of volumes.closed.writesPast(from)) {
      if (!isCurrent()) return null
      for (const write of page) builder.add(write)
      advance(page.length)
    }
    for (const write of writes) builder.add(write)
    advance(writes.length)

    const seal = (plain: Uint8Array): Uint8Array => archives.sealBlock(plain)
    const [failures, pages] = [[] as Uint8Array[], [] as Uint8Array[]]
    for await (const page of failuresOf(rows)) failures.push(seal(page))
    for await (const page of pagesOf(rows, condenser)) {
      pages.push(
        seal(sealSnapshotPage(encode(snapshotPage, page), epoch.key, ledger.space.discoveryKey))
      )
      if (page.type === 'rows') advance(page.rows.length)
    }
    advance(total)
    return {
      skeleton: encodeSkeleton(builder.finish(end.digest, end.idle)).map(seal),
      failures,
      pages
    }
  }
}
