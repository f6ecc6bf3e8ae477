// A patch of Hypercore. test/peers/space/proven-blocks.test.js shows that it is needed.
import { Queue } from '../../async/queue.js'
import type { Corestore } from '../corestore.js'

interface Proof {
  upgrade: { start: number } | null
}

interface RawCore {
  state: { length: number }
  verify(proof: Proof, from: unknown): Promise<boolean>
}

/**
 * Lets a core's length come from two sides at once. Hypercore would store a block that comes with
 * the second proof and not note that it has it, so that Autobase looks for it for ever.
 */
export function upgradeInTurns(store: Corestore): void {
  const watchable = store as Corestore & { watch(opened: (core: RawCore) => void): void }
  watchable.watch((core) => {
    const turns = new Queue()
    const verify = core.verify.bind(core)
    core.verify = (proof, from) => {
      const { upgrade } = proof
      if (!upgrade) return verify(proof, from)
      return turns.run(() =>
        verify(proof, from).catch((error) => {
          // An answer for a length that has been passed need not check out. Its peer is asked again,
          // where Hypercore would shun it for good.
          if (upgrade.start < core.state.length && error?.code !== 'WRITE_FAILED') return false
          throw error
        })
      )
    }
  })
}
