// lib/servers starts the optional servers that the `cero` command runs. None can read a space.
import '../adapters/installed.js'
import fs from '#fs'
import Hypercore from 'hypercore'
import {
  abandonMirror,
  isIndexClosing,
  replaceSwarm,
  storeOfMirror
} from '../adapters/private/blind-fields.js'
import { evictPromptly, restoreEvicted } from '../adapters/private/blind-peer-patches.js'
import { closeUnanswered, keepTransfers } from '../adapters/private/corestore-fields.js'
import { takeAllFromShorterPeers } from '../adapters/private/hypercore-shortening.js'
import { upgradeInTurns } from '../adapters/private/hypercore-upgrades.js'
import { stopWatchingInterfaces } from '../adapters/private/swarm-fields.js'
import {
  createSwarm,
  destroySwarm,
  type Connection,
  type DhtOptions
} from '../adapters/transport/hyperswarm.js'
import { noop } from '../async/wait.js'
import { copy } from '../base/bytes.js'
import { DhtMonitor } from '../network/dht-monitor.js'
import { storeReady } from '../store/database.js'

/** A server that keeps encrypted data for devices that are offline. */
export interface Mirror {
  /** What goes into `mirrors`. It stays the same for as long as the storage does. */
  key: Uint8Array
  /** Stops it. Its data stays in its directory. */
  close(): Promise<void>
}

interface BlindPeer {
  publicKey: Uint8Array
  on(event: 'flush-error', listener: (error: unknown) => void): void
  ready(): Promise<void>
  listen(): Promise<void>
  close(): Promise<void>
}

interface MirrorOptions extends DhtOptions {
  /** Past this many bytes it evicts what was used least recently, files first. */
  maxBytes?: number
  failed?(error: unknown): void
}

/** Runs a blind-peer on `dir`. Resolves when it can be reached. */
export async function startMirror(dir: string, options: MirrorOptions): Promise<Mirror> {
  const { default: Server } = await import('blind-peer')
  // Loading it changes how every core in this process asks for blocks, the open ones too.
  Hypercore.enable(0)
  fs.mkdirSync(dir, { recursive: true, mode: 0o700 })
  const peer: BlindPeer = new Server(dir, { maxBytes: options.maxBytes })
  evictPromptly(peer)
  restoreEvicted(peer)
  peer.on('flush-error', (error) => {
    // It closes its index before its cores, so a last block can be stored and not counted. That
    // block is still served, and the core's next one corrects the count.
    if (!isIndexClosing(peer)) options.failed?.(error)
  })
  try {
    await storeReady(storeOfMirror(peer))
  } catch (error) {
    await abandonMirror(peer)
    throw error
  }

  closeUnanswered(storeOfMirror(peer))
  keepTransfers(storeOfMirror(peer))
  upgradeInTurns(storeOfMirror(peer))
  takeAllFromShorterPeers(storeOfMirror(peer))
  const swarm = await replaceSwarm(peer, (seed) => createSwarm({ ...options, seed }))
  // A device whose connection fails makes another.
  swarm.on('connection', (connection: Connection) => connection.on('error', noop))
  let closing: Promise<void> | undefined
  let monitor: DhtMonitor | undefined
  const close = (): Promise<void> => {
    monitor?.close()
    return (closing ??= destroySwarm(swarm).then(() => peer.close()))
  }
  try {
    await peer.ready()
    await swarm.dht.fullyBootstrapped()
    await peer.listen()
    monitor = new DhtMonitor(swarm, { own: true, changed: noop, back: noop })
  } catch (error) {
    // The first error is the one to report.
    await close().catch(noop)
    stopWatchingInterfaces(swarm)
    throw error
  }
  return { key: copy(peer.publicKey), close }
}
