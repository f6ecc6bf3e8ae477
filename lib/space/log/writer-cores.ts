import type { Core } from '../../adapters/corestore.js'
import { setFetching, sharedCoreOf } from '../../adapters/private/hypercore-fields.js'
import { takeFromShorterPeers } from '../../adapters/private/hypercore-shortening.js'

/** The open sessions of a space's writers in volume 0, which all fetch or all only serve. */
export class WriterCores {
  isFetching = false
  readonly #cores = new Set<Core>()

  /** The session has to be ready. */
  add(core: Core): void {
    if (core.closing) return
    setFetching(core, this.isFetching)
    takeFromShorterPeers(sharedCoreOf(core))
    this.#cores.add(core)
    core.on('close', () => this.#cores.delete(core))
  }

  setFetching(fetching: boolean): void {
    if (fetching === this.isFetching) return
    this.isFetching = fetching
    for (const core of this.#cores) setFetching(core, fetching)
  }
}
