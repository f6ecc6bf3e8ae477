import { equals } from '../../../base/bytes.js'
import { indexersOf } from '../../../membership/indexers.js'
import { Ledger } from '../../../membership/ledger.js'
import type { ChainedLedger } from '../../log/chained-ledger.js'
import { mayTakeOver } from './choice.js'
import type { Examined } from './examine.js'
import { isMajority } from './majority.js'

/**
 * Whether an archive of volume 0 goes back behind what Autobase has confirmed on this device, to
 * voters who have lost that right since. Else a founder who was removed long ago could close the
 * volume at a time when it was the only voter.
 */
export function isOutdated({ end, voters }: Examined, { ledger, digests }: ChainedLedger): boolean {
  const count = Math.min(ledger.confirmed, digests.length)
  const last = end.controls[count - 1]
  if (count === 0 || (last && equals(last.digest, digests[count - 1]))) return false
  const confirmed = Ledger.of(ledger.space, ledger.entries.slice(0, count))
  const indexers = indexersOf(confirmed)
  const entitled = voters.filter((id) => indexers.includes(id) || mayTakeOver(confirmed.roster, id))
  return !isMajority(entitled, voters)
}
