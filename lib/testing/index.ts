// lib/testing gives an app's tests a private network of peers and mirrors on loopback.
import '../adapters/installed.js'
import fs from '#fs'
import os from '#os'
import path from '#path'
import createDht from 'hyperdht/testnet.js'
import { Deadline, Condition, type WaitOptions } from '../async/wait.js'
import { toHex } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { onlyKnown, OPTIONS, warnOfUnknown } from '../base/options.js'
import { Cero, type CeroOptions } from '../cero/cero.js'
import type { AnySpec, Spec } from '../schema/spec.js'
import { startMirror, type Mirror } from '../servers/start-mirror.js'
import { unsettled, type TestPeer } from './settle.js'

interface Dht {
  bootstrap: { host: string; port: number }[]
  destroy(): Promise<void>
}

/** How long `settle` waits by default, and between two looks. */
const SETTLE = { timeout: 60_000, poll: 10 }

/** A real DHT on loopback, and peers on it with real storage in a temporary directory. */
export class Testnet {
  /** Its DHT nodes, for the option of that name. */
  readonly bootstrap: { host: string; port: number }[]
  readonly #dht: Dht
  readonly #dir = path.join(os.tmpdir(), `cero-${toHex(randomBytes(8))}`)
  readonly #peers = new Set<TestPeer>()
  readonly #mirrors = new Set<Mirror>()
  #count = 0

  /** @internal */
  constructor(dht: Dht) {
    this.#dht = dht
    this.bootstrap = dht.bootstrap
  }

  /** A Cero that is ready. Give a closed peer's `dir` again to restart it. */
  async peer<S extends AnySpec = Spec>(
    spec?: S | null,
    options?: CeroOptions<S> & { dir?: string }
  ): Promise<Cero<S>> {
    warnOfUnknown('net.peer()', options, { ...OPTIONS.cero, ...OPTIONS.testDir })
    const dir = options?.dir ?? path.join(this.#dir, `peer-${++this.#count}`)
    const cero = new Cero(dir, spec, {
      bootstrap: this.bootstrap,
      ...onlyKnown(options, OPTIONS.cero)
    })
    this.#peers.add(cero)
    cero.once('close', () => this.#peers.delete(cero))
    await cero.ready()
    return cero
  }

  /** A mirror that is listening: put its `key` into `mirrors`. Its `dir` restarts it once closed. */
  async mirror(options?: { dir?: string }): Promise<Mirror & { dir: string }> {
    warnOfUnknown('net.mirror()', options, OPTIONS.testDir)
    const dir = options?.dir ?? path.join(this.#dir, `mirror-${++this.#count}`)
    const mirror = await startMirror(dir, { bootstrap: this.bootstrap })
    const close = (): Promise<void> => {
      this.#mirrors.delete(mirror)
      return mirror.close()
    }
    this.#mirrors.add(mirror)
    return { key: mirror.key, dir, close }
  }

  /** Cuts the peer off from every other, and from the mirrors. It goes on working alone. */
  async disconnect<S extends AnySpec>(peer: Cero<S>): Promise<void> {
    await peer.network?.pause('testnet')
  }

  /** Brings back a peer that `disconnect` has cut off. */
  async connect<S extends AnySpec>(peer: Cero<S>): Promise<void> {
    await peer.network?.resume('testnet')
  }

  /** Resolves when the connected peers and the running mirrors agree, and no peer has work left. */
  async settle(options?: WaitOptions): Promise<void> {
    warnOfUnknown('net.settle()', options, OPTIONS.wait)
    const deadline = new Deadline('Settling', { timeout: SETTLE.timeout, ...options })
    await deadline.run(async (signal) => {
      // Twice in a row, since work in one space can start work in another.
      for (let calm = 0; calm < 2;) {
        await new Condition().next(signal, SETTLE.poll)
        deadline.details.waitingFor = await unsettled([...this.#peers], [...this.#mirrors])
        calm = deadline.details.waitingFor ? 0 : calm + 1
      }
    })
  }

  /** Closes the peers and the mirrors, stops the DHT and deletes the directories that it made. */
  async destroy(): Promise<void> {
    const closed = await Promise.allSettled(Array.from(this.#peers, (peer) => peer.close()))
    closed.push(...(await Promise.allSettled(Array.from(this.#mirrors, (one) => one.close()))))
    await this.#dht.destroy()
    fs.rmSync(this.#dir, { recursive: true, force: true })
    for (const result of closed) if (result.status === 'rejected') throw result.reason
  }
}

/**
 * Starts a real DHT on loopback, for tests with several peers.
 *
 * @example
 * const net = await createTestnet()
 * const [alice, bob] = [await net.peer(spec), await net.peer(spec)]
 * const room = await alice.rooms.create()
 * await bob.rooms.pair((await room.invites.create()).invite)
 * await net.settle()
 * await net.destroy()
 */
export async function createTestnet(): Promise<Testnet> {
  return new Testnet(await createDht(3, { host: '127.0.0.1' }))
}
