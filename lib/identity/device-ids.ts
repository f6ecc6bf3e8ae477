// A copy of the ids of an identity's devices, for `cero inspect`. The ledger itself can be read
// only by opening Autobase, which writes.
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { fromId, toId } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { KEY } from '../space/projection/layout.js'
import type { Space } from '../space/space.js'
import type { Keyspace } from '../store/keyspace.js'

const census = e.list(e.key)
const AT = KEY.extension('census')

export async function keepDeviceIds(space: Space): Promise<void> {
  const job = new Job(async () => {
    const ids = [...space.access.ledger.roster.members.keys()]
    await space.keys.put(
      AT,
      e.encode(
        census,
        ids.map((id) => fromId(id))
      )
    )
  }, noop)
  const unwatch = space.options.hub.watch(['roster'], () => job.request())
  space.life.addEventListener('abort', () => {
    unwatch()
    void job.stop()
  })
  // A full disk must not keep the identity from opening.
  await job.run().catch(noop)
}

export async function readDeviceIds(keys: Keyspace): Promise<string[]> {
  const bytes = await keys.get(AT)
  return bytes ? e.decode(census, bytes).map(toId) : []
}
