// A copy of the ids of an identity's devices, for `cero inspect`. The ledger itself can be read
// only by opening the space, which writes.
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { fromId, toId } from '../base/bytes.js'
import * as e from '../base/encoding.js'
import { extensionOf, type Space } from '../space/index.js'
import type { Keyspace } from '../store/keyspace.js'

const deviceIds = e.list(e.key)
/** The name of their extension of the space, which is part of the format. */
const NAME = 'census'

export async function keepDeviceIds(space: Space): Promise<void> {
  // Only `cero inspect` reads the copy, so a failure is not reported. The job tries again.
  const job = new Job(async () => {
    const ids = Array.from(space.access.roster.members.keys(), (id) => fromId(id))
    await space.extension(NAME).put('', e.encode(deviceIds, ids))
  }, noop)
  const unwatch = space.hub.watch(['roster'], () => job.request())
  space.life.addEventListener('abort', () => {
    unwatch()
    void job.stop()
  })
  // A full disk must not keep the identity from opening.
  await job.run().catch(noop)
}

export async function readDeviceIds(keys: Keyspace): Promise<string[]> {
  const bytes = await extensionOf(keys, NAME).get('')
  return bytes ? e.decode(deviceIds, bytes).map(toId) : []
}
