// A rejected write is withdrawn, so that no reorder revives it. But an owner who has not heard of that
// may compact an order in which it holds, and below a snapshot nothing can be withdrawn. So its author
// remembers each withdrawal until a snapshot shows what became of it.
import { fromId } from '../../base/bytes.js'
import { encode, tryDecode } from '../../base/encoding.js'
import { under, type Writes } from '../../store/keyspace.js'
import type { Source } from '../../store/layer.js'
import { parseOpId } from '../log/blocks.js'
import type { Snapshot } from '../log/history.js'
import * as layout from './layout.js'
import { KEY, type Withdrawal } from './layout.js'
import type { SnapshotPage } from './snapshot-pages.js'

export const withdrawalRecord = (id: string, value: Withdrawal): [string, Uint8Array] => [
  KEY.withdrawal(id),
  encode(layout.withdrawal, value)
]

/** By the id of the write. A damaged one costs at most a notice, and must not keep the space from opening. */
export async function readWithdrawals(source: Source): Promise<Map<string, Withdrawal>> {
  const pairs = await source.scan(under(KEY.withdrawal('')))
  const found = new Map<string, Withdrawal>()
  for (const [key, value] of pairs) {
    const withdrawal = tryDecode(layout.withdrawal, value)
    if (withdrawal) found.set(key.slice(1), withdrawal)
  }
  return found
}

/** Whether a write that was withdrawn lies beyond `snapshot`, so that a later one may keep it. */
export async function mayBeReinstated(source: Source, snapshot: Snapshot | null): Promise<boolean> {
  return [...(await readWithdrawals(source)).values()].some(
    ({ writer, nodes }) => nodes !== null && !snapshot?.holds(fromId(writer), nodes.write)
  )
}

/** Follows a snapshot as it is read, and finds the withdrawn writes that took effect in it. */
export class WithdrawalCheck {
  readonly #open: Map<string, Withdrawal>
  readonly #unusable: Snapshot | null
  readonly #highest = new Map<string, number>()
  /** The ids of the writes that it has as withdrawn or failed. */
  readonly #undone = new Set<string>()
  /** The writers with a void batch that its author could not open, and so could not name the writes of. */
  readonly #unread = new Set<string>()

  /** `unusable` is the snapshot, if this device cannot use its rows. It then goes by the nodes that it holds. */
  constructor(withdrawals: Map<string, Withdrawal>, unusable: Snapshot | null) {
    this.#unusable = unusable
    this.#open = new Map([...withdrawals].filter(([, { isReinstated }]) => !isReinstated))
  }

  page(page: SnapshotPage): void {
    if (this.#open.size === 0) return
    if (page.type === 'cancelled') for (const id of page.ids) this.#undone.add(id)
    if (page.type === 'origins')
      for (const { name, value } of page.items) this.#highest.set(name, value)
  }

  /** `id` is that of an operation or of a batch. */
  failure(id: string): void {
    if (this.#open.has(id)) this.#undone.add(id)
    else if (!parseOpId(id)) this.#unread.add(id.split(':')[0])
  }

  /** A write that the snapshot does not reach comes on top of it, where its withdrawal still counts. */
  writes(): Writes {
    return [...this.#open].flatMap(([id, withdrawal]): Writes => {
      const hasHadTurn = this.#hasHadTurn(id, withdrawal)
      if (this.#undone.has(id) || (hasHadTurn && this.#unread.has(withdrawal.writer)))
        return [[KEY.withdrawal(id), null]]
      return hasHadTurn ? [withdrawalRecord(id, { ...withdrawal, isReinstated: true })] : []
    })
  }

  #hasHadTurn(id: string, { writer, nodes }: Withdrawal): boolean {
    const unusable = this.#unusable
    if (unusable) {
      const key = fromId(writer)
      return (
        nodes !== null && unusable.holds(key, nodes.write) && !unusable.holds(key, nodes.cancel)
      )
    }
    const op = parseOpId(id)
    return op !== null && op.seq <= (this.#highest.get(op.tag) ?? 0)
  }
}
