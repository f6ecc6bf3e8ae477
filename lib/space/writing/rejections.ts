import { Job } from '../../async/job.js'
import { toId } from '../../base/bytes.js'
import { decode, encode } from '../../base/encoding.js'
import { CeroError, type ErrorCode } from '../../base/errors.js'
import type { Row } from '../../schema/model-types.js'
import { under } from '../../store/keyspace.js'
import type { Rules } from '../../store/operation.js'
import type { Access } from '../access.js'
import { cancel, CANCEL, idOf, tagOf } from '../log/blocks.js'
import { failure, KEY, type Failure, type Withdrawal } from '../projection/layout.js'
import { BATCH, isCancel, type Group } from '../projection/outbox.js'
import type { Projection } from '../projection/projection.js'
import { ENGINE_OPS, notSeated, toFailure } from '../projection/replay.js'
import { appliedPast, opsPast, readUndelivered } from '../projection/undelivered.js'
import { readWithdrawals, withdrawalRecord } from '../projection/withdrawals.js'

/** A write of this device's that had resolved, and was then undone by what came before it. */
export interface Rejection {
  /** What the write resolved with. */
  id: string
  /** The full name of its operation. */
  name: string
  /** What was written, or null if this build cannot read it or compacting has erased it. */
  data: Row | null
  /** Why it was undone. */
  error: CeroError
}

/** A write that was reported as rejected, and that an owner's compaction has kept. */
export type Reinstatement = Pick<Rejection, 'id' | 'name'>

interface RejectionsHost {
  rules: Rules
  listening(): boolean
  /** Whether a removal that the ledger shows is likely to stand. */
  isOut(): boolean
  /** How many of this device's nodes may yet reach the members by way of someone else. */
  delivered(): number
  /** How many nodes this device has appended. */
  written(): number
  /** Whether the members have another history, in which this device cannot see its writes' fate. */
  isSnapshotRefused(): boolean
  /** Whether the indexers may be about to put the log in another order. */
  isUnsettled(): boolean
  rejected(rejection: Rejection): void
  reinstated(write: Reinstatement): void
  failed(error: unknown): void
  recovered(): void
}

/** While two peers merge, the order may flip. If both losers withdrew, nobody would have won. */
const GRACE = 1000
/** How many times that long to wait for the indexers, who may be gone for good. */
const PATIENCE = 6
/** The library's own operations, which are not the app's concern. */
const BOOKKEEPING = /^@cero\/((set|update)-member|edit-(membership|child)|seal-invite)$/

/** Tells authors of lost writes, once these are cancelled so that no reorder can revive them. */
export class Rejections {
  readonly #projection: Projection
  readonly #access: Access
  readonly #host: RejectionsHost
  readonly #job: Job
  readonly #checks = { asked: 0, done: 0 }
  #waited = 0

  constructor(projection: Projection, access: Access, host: RejectionsHost) {
    this.#projection = projection
    this.#access = access
    this.#host = host
    this.#job = new Job(() => this.#run(), host.failed, host.recovered)
  }

  /** Set from when there may be something to tell until it is told. */
  get busy(): boolean {
    return this.#checks.done < this.#checks.asked
  }

  get isFailing(): boolean {
    return this.#job.isFailing
  }

  check(): void {
    if (!this.#host.listening() && !this.#access.removed) return
    this.#checks.asked++
    this.#job.request(GRACE)
  }

  stop(): Promise<void> {
    return this.#job.stop()
  }

  async #run(): Promise<void> {
    const projection = this.#projection
    const { asked } = this.#checks
    const lost = await projection.disk.scan({ ...under(KEY.failed('')), limit: 1 })
    if (lost.length > 0 && this.#host.isUnsettled() && ++this.#waited < PATIENCE) {
      return this.#job.request(GRACE)
    }
    this.#waited = 0
    await projection.turn(async () => {
      if (this.#host.isOut()) await this.#discard()
      if (this.#host.listening()) await this.#withdraw()
    })
    for (const { id, op, code, message, details } of await this.#oldestFirst(KEY.notice(''))) {
      if (!this.#host.listening()) break
      const data = this.#host.rules.describe(op)
      const error = new CeroError(code as ErrorCode, message, JSON.parse(details))
      this.#tell({ id, name: op.name, data, error })
      await projection.disk.commit([[KEY.notice(id), null]])
    }
    await this.#tellReinstated()
    if (this.#host.isOut()) await this.#tellUndelivered()
    this.#checks.done = asked
  }

  async #oldestFirst(prefix: string): Promise<(Failure & { id: string })[]> {
    return (await this.#projection.disk.scan(under(prefix)))
      .map(([key, value]) => ({ id: key.slice(prefix.length), ...decode(failure, value) }))
      .toSorted((a, b) => a.op.time - b.op.time || a.seq - b.seq)
  }

  #tell(rejection: Rejection): void {
    if (!BOOKKEEPING.test(rejection.name)) this.#host.rejected(rejection)
  }

  async #tellReinstated(): Promise<void> {
    const { disk } = this.#projection
    for (const [id, { name, isReinstated }] of await readWithdrawals(disk)) {
      if (!this.#host.listening()) return
      if (!isReinstated) continue
      this.#host.reinstated({ id, name })
      await disk.commit([[KEY.withdrawal(id), null]])
    }
  }

  /** Peers refuse a snapshot that its author's remover had not seen, and with it these writes. */
  async #tellUndelivered(): Promise<void> {
    const { disk } = this.#projection
    const { me, roster, writer, writerKey } = this.#access
    const length = Math.max(roster.seenOf(writer), this.#host.delivered())
    for (const [key, record] of await readUndelivered(disk)) {
      if (!this.#host.listening()) return
      const lost = [...opsPast(record, { writer: writerKey, length })]
      for (const { origin, seq, name } of lost) {
        const id = idOf(tagOf(me.member, me.device, origin), seq)
        this.#tell({ id, name, data: null, error: notSeated() })
      }
      if (lost.length > 0) await disk.commit([[key, null]])
    }
  }

  /** What never left the outbox of a removed device needs no cancelling. */
  async #discard(): Promise<void> {
    const groups = this.#projection.outbox.groups.filter((group) => !group.sent && !isCancel(group))
    if (groups.length === 0) return
    const notices = groups.flatMap(({ origin, tag, seq, ops }) =>
      ops.map((op, i) => notice(idOf(tag, seq + i), toFailure(origin, seq + i, op, notSeated())))
    )
    await this.#projection.discard(groups, notices)
  }

  /** What follows a refused snapshot, and the remover had not seen. It holds here, and perhaps nowhere else. */
  async #inDoubt(): Promise<(Failure & { id: string })[]> {
    if (!this.#host.isOut() || !this.#host.isSnapshotRefused()) return []
    const { disk } = this.#projection
    const { me, roster, writer, writerKey } = this.#access
    const seen = { writer: writerKey, length: roster.seenOf(writer) }
    const told = await readWithdrawals(disk)
    const doubtful = []
    for await (const { origin, seq, op } of appliedPast(disk, seen)) {
      const id = idOf(tagOf(me.member, me.device, origin), seq)
      if (told.has(id) || BOOKKEEPING.test(op.name) || ENGINE_OPS.includes(op.name)) continue
      doubtful.push({ id, ...toFailure(origin, seq, op, notSeated()) })
    }
    return doubtful
  }

  async #withdraw(): Promise<void> {
    const { outbox } = this.#projection
    const { withdrawn } = outbox
    const failed = [...(await this.#oldestFirst(KEY.failed(''))), ...(await this.#inDoubt())]
    const lost = failed.filter(({ id }) => !withdrawn.has(id))
    while (lost.length > 0) {
      const some = lost.splice(0, BATCH.ops)
      const groups: Group[] = []
      const op = { name: CANCEL, version: this.#host.rules.version, time: Date.now() }
      outbox.append(groups, { ...op, data: encode(cancel, some) }, null)
      const records = some
        .filter((one) => !BOOKKEEPING.test(one.op.name))
        .map((one) => withdrawalRecord(one.id, this.#withdrawalOf(one)))
      await this.#projection.store(groups, [...some.map((one) => notice(one.id, one)), ...records])
    }
  }

  #withdrawalOf({ op, node }: Failure): Withdrawal {
    const { writer } = this.#access
    const isOwn = node !== null && toId(node.writer) === writer
    const nodes = isOwn ? { write: node.length, cancel: this.#host.written() + 1 } : null
    return { name: op.name, writer, isReinstated: false, nodes }
  }
}

function notice(id: string, value: Failure): [string, Uint8Array] {
  return [KEY.notice(id), encode(failure, value)]
}
