// The private fields of Corestore and of its storage that we read or replace.
import { noop } from '../../async/wait.js'
import { toHex } from '../../base/bytes.js'
import type { Core, Corestore, Rocks } from '../corestore.js'
import type { Connection } from '../transport/hyperswarm.js'
import { refuseWithdrawn } from './protomux-patches.js'

interface Storage {
  /** RocksDB's default column family, and the one that holds the cores. */
  rocks: Rocks
  db: Rocks
  compact(options?: object): Promise<void>
  hasCore(discoveryKey: Uint8Array): Promise<boolean>
  resumeCore(discoveryKey: Uint8Array | null): Promise<unknown>
}

interface RawStore extends Corestore {
  root: Corestore | null
  ns: Uint8Array
  cores: Iterable<RawCore> & { resume(id: string): unknown }
  watch(opened: (core: RawCore) => void): void
  storage: Storage & { deviceFile: { lock: { close(): Promise<void> } | null } | null }
}

/** The same object for every namespace of a store. */
export const storageOf = (store: Corestore): Storage => (store as RawStore).storage
export const rootOf = (store: Corestore): Corestore => (store as RawStore).root ?? store
export const namespaceOf = (store: Corestore): Uint8Array => (store as RawStore).ns

/** Corestore keeps its lock if it could not write the lock's file, as on a full disk. */
export async function releaseLock(store: Corestore): Promise<void> {
  await (store as RawStore).storage.deviceFile?.lock?.close()
}

interface RawChannel {
  userData: { core: RawCore }
  close(): void
}

interface RawMux {
  stream: Connection & { destroy(error: unknown): void }
  getLastChannel(which: object): RawChannel | null
}

interface RawCore {
  discoveryKey: Uint8Array
  header: { hints: { contiguousLength: number } }
  replicator: {
    downloading: boolean
    _onpeerupdate(added: boolean, peer: { protomux: RawMux; remoteLength: number }): void
    _attached: Set<RawMux>
    _makePeer(muxer: RawMux): boolean
    destroy(): void
  }
}

/**
 * A core that closes, as an idle one does after some seconds, leaves open the channels that a peer
 * has yet to answer. The answer would reach closed storage, and end the whole connection.
 */
export function closeUnanswered(store: Corestore): void {
  const raw = store as RawStore
  raw.watch((core) => {
    const { replicator } = core
    const destroy = replicator.destroy.bind(replicator)
    const makePeer = replicator._makePeer.bind(replicator)
    // The peer closes its unanswered channels too.
    replicator._makePeer = (muxer) => {
      refuseWithdrawn(muxer)
      return makePeer(muxer)
    }
    replicator.destroy = () => {
      const muxers = [...replicator._attached]
      destroy()
      const which = { protocol: 'hypercore/alpha', id: core.discoveryKey }
      for (const muxer of muxers) {
        const channel = muxer.getLastChannel(which)
        // Another store may share the connection.
        if (channel?.userData.core === core) channel.close()
      }
    }
  })
}

/** How long after a peer has closed a core's channel it is opened again, in milliseconds. */
const REOPEN = 500

/**
 * Corestore closes a core some seconds after it fell idle, even if a peer has come for it since, and
 * that peer never asks again. Here such a core stays open, and a download that is cut off asks again.
 */
export function keepTransfers(store: Corestore): void {
  const raw = store as RawStore
  raw.watch((core) => {
    const { replicator } = core
    const reopen = (muxer: RawMux): void => {
      // A core that has closed, or a connection that has, is no longer attached.
      if (replicator.downloading && replicator._attached.has(muxer)) replicator._makePeer(muxer)
    }
    const peerChanged = replicator._onpeerupdate.bind(replicator)
    replicator._onpeerupdate = (added, peer) => {
      if (added) raw.cores.resume(toHex(core.discoveryKey))
      else if (peer.remoteLength > core.header.hints.contiguousLength)
        setTimeout(reopen, REOPEN, peer.protomux).unref()
      peerChanged(added, peer)
    }
  })
}

/**
 * Calls `hook` before any core of the store is offered on a connection, however that was set up.
 * If it throws, the connection ends with that error.
 */
export function beforeReplicating(store: Corestore, hook: (connection: Connection) => void): void {
  const raw = store as RawStore
  function watch({ replicator }: RawCore): void {
    for (const muxer of replicator._attached) hook(muxer.stream)
    const makePeer = replicator._makePeer.bind(replicator)
    replicator._makePeer = (muxer) => {
      try {
        hook(muxer.stream)
      } catch (error) {
        muxer.stream.destroy(error)
        return false
      }
      return makePeer(muxer)
    }
  }
  for (const core of raw.cores) watch(core)
  raw.watch(watch)
}

interface Purges {
  /** By discovery key: those under way. */
  open: Map<string, Promise<void>>
  ended: number
}

const purges = new WeakMap<Storage, Purges>()

/**
 * Opened between its closing and its deletion, a core would be broken, or throw where nobody can
 * catch it. So meanwhile the storage denies having it to a peer who asks, and any other opening waits.
 * To be called before any peer can ask, since an answer that is under way would not be caught.
 */
export function guardPurges(store: Corestore): Purges {
  const storage = storageOf(store)
  const known = purges.get(storage)
  if (known) return known
  const state: Purges = { open: new Map(), ended: 0 }
  const [hasCore, resumeCore] = [storage.hasCore.bind(storage), storage.resumeCore.bind(storage)]
  storage.hasCore = async (...args) => {
    const { ended } = state
    const has = await hasCore(...args)
    if (has && ended !== state.ended) return storage.hasCore(...args)
    return has && !state.open.has(toHex(args[0]))
  }
  storage.resumeCore = async (discoveryKey) => {
    // Whoever purges is told if that fails.
    if (discoveryKey) await state.open.get(toHex(discoveryKey))?.catch(noop)
    return resumeCore(discoveryKey)
  }
  purges.set(storage, state)
  return state
}

/** `after` runs before the core can be opened again. */
export async function purgeCore(
  store: Corestore,
  core: Core,
  after?: () => Promise<void>
): Promise<void> {
  const state = guardPurges(store)
  const key = toHex(core.discoveryKey)
  const purging = Promise.resolve()
    .then(() => core.purge())
    .then(after)
  state.open.set(key, purging)
  try {
    await purging
  } finally {
    if (state.open.get(key) === purging) state.open.delete(key)
    state.ended++
  }
}
