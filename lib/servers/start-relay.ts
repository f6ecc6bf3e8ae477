import fs from '#fs'
import path from '#path'
import { stopWatchingInterfaces } from '../adapters/private/swarm-fields.js'
import { serveRelay } from '../adapters/transport/blind-relay.js'
import { createSwarm, destroySwarm, type DhtOptions } from '../adapters/transport/hyperswarm.js'
import { noop } from '../async/wait.js'
import { randomBytes } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { DhtMonitor } from '../network/dht-monitor.js'
import { writeSmall } from '../store/directory-files.js'

export interface Relay {
  /** What goes into `relayThrough`. It stays the same for as long as the storage does. */
  key: Uint8Array
  close(): Promise<void>
}

const SEED_FILE = 'relay-seed'

/** Runs a blind-relay whose key is kept in `dir`. Resolves when it listens. */
export async function startRelay(dir: string, options: DhtOptions): Promise<Relay> {
  const swarm = createSwarm({ ...options, seed: seedIn(dir) })
  const hangUp = serveRelay(swarm)
  try {
    await swarm.dht.fullyBootstrapped()
    await (swarm as typeof swarm & { listen(): Promise<void> }).listen()
  } catch (error) {
    await destroySwarm(swarm)
    stopWatchingInterfaces(swarm)
    throw error
  }
  const monitor = new DhtMonitor(swarm, { own: true, changed: noop, back: noop })
  const close = (): Promise<void> => {
    monitor.close()
    hangUp()
    return destroySwarm(swarm)
  }
  return { key: swarm.keyPair.publicKey, close }
}

function seedIn(dir: string): Uint8Array {
  const file = path.join(dir, SEED_FILE)
  if (!fs.existsSync(file)) createSeed(file)
  const seed = fs.readFileSync(file)
  if (seed.length === 32) return seed
  throw CeroError.CORRUPT(`${file} is damaged. Restore it, or delete it to get a new key`)
}

/** The file appears whole or not at all. */
function createSeed(file: string): void {
  fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 })
  writeSmall(file, randomBytes(32))
}
