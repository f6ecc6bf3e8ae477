import type { Connection, Swarm } from '../../adapters/hyperswarm.js'

/** Finds peers on the local network. Its connections appear as the swarm's own. */
export class Lan {
  constructor(_swarm: Swarm, _changed: () => void) {}

  /** Returns what leaves the topic. */
  join(_key: Uint8Array, _options: { announce: boolean }): () => void {
    return () => {}
  }

  carries(_connection: Connection): boolean {
    return false
  }

  async suspend(): Promise<void> {}
  async resume(): Promise<void> {}
  async close(): Promise<void> {}
}
