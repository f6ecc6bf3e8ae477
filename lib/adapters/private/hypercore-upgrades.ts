// A patch of Hypercore. test/peers/space/proven-blocks.test.js shows that it is needed.
import { Queue } from '../../async/queue.js'
import type { Corestore } from '../corestore.js'

interface RawCore {
  verify(proof: { upgrade: unknown }, from: unknown): Promise<boolean>
}

/**
 * If a block comes with a length that another proof brings in the same moment, Hypercore stores the
 * block and does not note that it has it. Autobase then looks for it for ever. So they take turns.
 */
export function upgradeInTurns(store: Corestore): void {
  const watchable = store as Corestore & { watch(opened: (core: RawCore) => void): void }
  watchable.watch((core) => {
    const turns = new Queue()
    const verify = core.verify.bind(core)
    core.verify = (proof, from) =>
      proof.upgrade ? turns.run(() => verify(proof, from)) : verify(proof, from)
  })
}
