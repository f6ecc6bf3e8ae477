// Patches of Autobase, which keep what a peer can write, or a stop at a bad moment, from crashing
// or splitting a base. test/peers/adapters/autobase-patches.test.js shows that each is needed.
import { noop } from '../../async/wait.js'
import { equals, toHex } from '../../base/bytes.js'
import type { Core } from '../corestore.js'
import type { Events } from '../events.js'

interface RawNode {
  length: number
  batch: number
  heads: { key: Uint8Array; length: number }[]
  trace: unknown
}

interface RawWriter {
  core: {
    key: Uint8Array
    id: string
    peers: unknown[]
    has(index: number): Promise<boolean>
    get(index: number, options: { timeout: number }): Promise<unknown>
  }
  length: number
  node: RawNode | null
  frozen: boolean
  idle(): boolean
  _loadNextNode(): Promise<boolean>
  advance(): { value: Uint8Array | null } | null
}

interface BootRecord {
  version: number
  key: Uint8Array
  systemLength: number
  indexersUpdated: boolean
  fastForwarding: boolean
  recoveries: number
}

type Signers = { signers: { publicKey: Uint8Array }[] }

interface RawState {
  indexedLength: number
  system: {
    bootstrapping: boolean
    core: { manifest: Signers | null }
    getIndexedInfo(length: number): Promise<{ indexers: unknown[] }>
  }
  store: { getIndexerManifests(indexers: unknown[]): Promise<Signers[]> }
  shouldMigrate(): Promise<boolean>
  key: Uint8Array
  systemView: { indexedLength: number; core: { key: Uint8Array } }
  localCheckpoint: unknown
  localState: { setBootRecord(record: BootRecord): void; flush(): Promise<void> }
  _flush(localNodes: unknown): Promise<void>
  maybeSigned(): Promise<void>
  _createCheckpointCore(...args: unknown[]): {
    core: { writable: boolean }
    updateCheckpoints(): Promise<boolean>
  }
}

interface RawBase extends Events {
  recoveries: number
  closing: unknown
  local: { closing: unknown }
  _flushing: number
  _flushSignal: { notify(): void }
  _moveTo(): Promise<void>
  _addLocalHeads(): unknown
  getWriterEncryption(): { get(id: number, context: unknown): Promise<unknown> }
  linearizer: { indexers: RawWriter[]; addHead(node: unknown): void }
  _applyState: RawState
  _updateAll(): Promise<unknown>
  _queueBump(): void
  _makeWriter(...args: unknown[]): RawWriter
  bigBatches: boolean
  _addRemoteHeads(): Promise<number>
  _waitForIndexers(): Promise<boolean>
  _makeLinearizer(system: { indexers: unknown[] } | null): Promise<void>
}

/** Keeps what a peer can write, or a stop at a bad moment, from crashing or splitting a base. */
export function harden(base: RawBase): void {
  const makeWriter = base._makeWriter.bind(base)
  base._makeWriter = (...args) => guard(makeWriter(...args))
  boundBatches(base)
  startWithOneNode(base)
  waitOnce(base)
  moveWhole(base)

  // A device that seated itself before anything was confirmed restarts with no indexer on
  // record. Null makes Autobase start from its first writer, as it does on the first run.
  const makeLinearizer = base._makeLinearizer.bind(base)
  base._makeLinearizer = (system) => makeLinearizer(system?.indexers.length ? system : null)

  // Autobase makes a new state at each change of indexers, and opens it after this assignment.
  let state: RawState | null = null
  Object.defineProperty(base, '_applyState', {
    get: () => state,
    set(next: RawState | null) {
      state = next && noteFlushes(flushWhole(signLater(distrust(migrateOnce(next))), base), base)
    }
  })

  // If the Corestore closes under it, an append would try again for ever and starve the event loop.
  const addLocalHeads = base._addLocalHeads.bind(base)
  base._addLocalHeads = () => {
    if (base.local.closing) throw new Error('The Corestore is closed')
    return addLocalHeads()
  }

  // We never change the outer key. Autobase would wait for ever for any other that a block names.
  const getEncryption = base.getWriterEncryption.bind(base)
  base.getWriterEncryption = () => {
    const encryption = getEncryption()
    const get = encryption.get.bind(encryption)
    encryption.get = (id, context) =>
      id === 0 ? get(id, context) : Promise.reject(new Error('Unknown key'))
    return encryption
  }
}

const INDEXER_TIMEOUT = 3000

/**
 * An indexer may go offline between announcing a block and sending it. Autobase would wait three
 * seconds for that block before every append. This waits once, and only if a peer might send it.
 */
function waitOnce(base: RawBase): void {
  const inVain = new Map<string, number>()
  const hasCome = async (writer: RawWriter): Promise<boolean> => {
    const { core, length } = writer
    if (writer.idle() || core.peers.length === 0 || inVain.get(core.id) === length) return false
    if (await core.has(length)) return false
    try {
      await core.get(length, { timeout: INDEXER_TIMEOUT })
      return true
    } catch {
      inVain.set(core.id, length)
      return false
    }
  }
  base._waitForIndexers = async () =>
    (await Promise.all(base.linearizer.indexers.map(hasCome))).includes(true)
}

const BIG_BATCH = 1024 * 1024

/** A big batch is 4,096 nodes of any size, all in memory. Past this many bytes, it is the usual 64. */
function boundBatches(base: RawBase): void {
  const { bigBatches } = base
  let bytes = 0
  const addRemoteHeads = base._addRemoteHeads.bind(base)
  base._addRemoteHeads = () => {
    bytes = 0
    base.bigBatches = bigBatches
    return addRemoteHeads()
  }
  const makeWriter = base._makeWriter.bind(base)
  base._makeWriter = (...args) => {
    const writer = makeWriter(...args)
    const advance = writer.advance.bind(writer)
    writer.advance = () => {
      const node = advance()
      bytes += node?.value?.length ?? 0
      if (bytes > BIG_BATCH) base.bigBatches = false
      return node
    }
    return writer
  }
}

/**
 * Autobase moves its views once the first node has named the indexer, and applies again all that it
 * had applied with that node. So that one goes alone, while the others may still be on their way.
 */
function startWithOneNode(base: RawBase): void {
  const addRemoteHeads = base._addRemoteHeads.bind(base)
  base._addRemoteHeads = async () => {
    if (!base._applyState.system.bootstrapping) return addRemoteHeads()
    await base._waitForIndexers()
    await base._updateAll()
    const [first] = base.linearizer.indexers
    const node = first.length === 0 && first.advance()
    if (!node) return addRemoteHeads()
    base.linearizer.addHead(node)
    base._queueBump()
    return 1
  }
}

/**
 * Autobase closes its views even while it moves them to new cores. Hypercore then loses track of
 * the old core's sessions, and can neither close nor erase it. So a move ends first, or never starts.
 */
function moveWhole(base: RawBase): void {
  const moveTo = base._moveTo.bind(base)
  base._moveTo = async () => {
    if (base.closing) throw new Error('Autobase is closing')
    base._flushing++
    try {
      await moveTo()
    } finally {
      if (--base._flushing === 0) base._flushSignal.notify()
    }
  }
}

const BOOT_RECORD_VERSION = 3

/**
 * Autobase stores its views in one flush, and how far they go in a later one. Stopped in between,
 * it applies the same nodes again on top of them. This puts the record into the first flush.
 */
function flushWhole(state: RawState, base: RawBase): RawState {
  const flush = state._flush.bind(state)
  state._flush = async (localNodes) => {
    const { key, systemView, localState } = state
    // The same goes for the note that the indexers changed, after which the tip is applied anew.
    const indexersUpdated = !equals(key, systemView.core.key)
    if (indexersUpdated) {
      const set = localState.setBootRecord.bind(localState)
      localState.setBootRecord = (record) => set({ ...record, indexersUpdated })
    }
    // The first append after a start makes the checkpoint, and with it the earlier flush.
    if (state.localCheckpoint || localNodes) {
      localState.setBootRecord({
        version: BOOT_RECORD_VERSION,
        key,
        systemLength: systemView.indexedLength,
        indexersUpdated,
        fastForwarding: false,
        recoveries: base.recoveries
      })
      await localState.flush()
    }
    return flush(localNodes)
  }
  return state
}

/**
 * A start just after a change of indexers takes a further, unconfirmed one for the same. Autobase
 * would move each view onto itself, which erases it. Only the confirmed indexers count.
 */
function migrateOnce(state: RawState): RawState {
  const shouldMigrate = state.shouldMigrate.bind(state)
  state.shouldMigrate = async () => {
    if (!(await shouldMigrate())) return false
    const { indexers } = await state.system.getIndexedInfo(state.indexedLength)
    const wanted = await state.store.getIndexerManifests(indexers)
    const keysOf = (signers: Signers['signers'] = []): string =>
      signers.map(({ publicKey }) => toHex(publicKey)).join()
    const current = state.system.core.manifest?.signers
    return wanted.length > 0 && keysOf(wanted.map(({ signers }) => signers[0])) !== keysOf(current)
  }
  return state
}

const flushes = new WeakMap<object, Promise<void>>()

/** A flush shows a view's new blocks a moment before its new length. This resolves after that. */
export const flushed = (base: object): Promise<void> | undefined => flushes.get(base)

function noteFlushes(state: RawState, base: RawBase): RawState {
  const flush = state._flush.bind(state)
  state._flush = (localNodes) => {
    const flushing = flush(localNodes)
    // Autobase gets the error from the promise that is returned.
    flushes.set(base, flushing.catch(noop))
    return flushing
  }
  return state
}

const SIGN_DELAY = 250

/**
 * Storing the views as signed costs as much as the node itself, and a peer that is fetching the
 * node would wait for it. So it comes later, once for all nodes since. A start makes up for a miss.
 */
function signLater(state: RawState): RawState {
  const maybeSigned = state.maybeSigned.bind(state)
  let timer: ReturnType<typeof setTimeout> | null = null
  state.maybeSigned = async () => {
    timer ??= setTimeout(() => {
      timer = null
      maybeSigned()
    }, SIGN_DELAY)
  }
  return state
}

/** A malformed checkpoint counts as none. Signatures only mark as final what we worked out ourselves. */
function distrust(state: RawState): RawState {
  const maybeSigned = state.maybeSigned.bind(state)
  state.maybeSigned = () => maybeSigned().catch(noop)
  const create = state._createCheckpointCore.bind(state)
  state._createCheckpointCore = (...args) => {
    const core = create(...args)
    const update = core.updateCheckpoints.bind(core)
    // Our own checkpoints are written from these, so there a failure has to show.
    core.updateCheckpoints = () =>
      update().catch((error) => (core.core.writable ? Promise.reject(error) : false))
    return core
  }
  return state
}

/** Every peer stops reading a writer at its first malformed node, so all still agree. */
function guard(writer: RawWriter): RawWriter {
  const load = writer._loadNextNode.bind(writer)
  writer._loadNextNode = async () => {
    // `load` freezes the writer by itself if the block cannot be decoded.
    const loaded = await load().catch((error) => (writer.frozen ? false : Promise.reject(error)))
    if (!loaded || !writer.node) return false
    // A trace names blocks of views to fetch, and we build our own views.
    writer.node.trace = null
    if (isSound(writer.node, toHex(writer.core.key))) return true
    writer.frozen = true
    writer.node = null
    return false
  }
  return writer
}

export function isSound(node: Omit<RawNode, 'trace'>, own: string): boolean {
  const named = new Set<string>()
  for (const head of node.heads) {
    const key = toHex(head.key)
    const id = `${key}:${head.length}`
    if (head.length < 1 || named.has(id) || (key === own && head.length >= node.length))
      return false
    named.add(id)
  }
  return node.batch === 1
}

type ActiveWriter = { core: Core; length: number }

interface Reading {
  activeWriters: Iterable<ActiveWriter> & { get(key: Uint8Array): ActiveWriter | null }
  system: { get(key: Uint8Array, options: { timeout: number }): Promise<{ length: number } | null> }
}

/** The keys of the writers that a base is reading. It closes those that it is done with. */
export function writersRead(base: object): Uint8Array[] {
  return Array.from((base as Reading).activeWriters, ({ core }) => core.key)
}

/** How many of a writer's nodes the base has, along with all that they depend on. */
export async function lengthTaken(base: object, key: Uint8Array): Promise<number> {
  for (let wait = 1; ; wait *= 2) {
    const { activeWriters, system } = base as Reading
    try {
      const writer = activeWriters.get(key) ?? (await system.get(key, { timeout: 1000 }))
      return writer?.length ?? 0
    } catch (error) {
      // When its indexers change, Autobase closes its system and opens another.
      const isMoving = !system || Object(error).code === 'SESSION_CLOSED'
      if (!isMoving || (base as { closing: unknown }).closing || wait > 4096) throw error
      await new Promise((resolve) => setTimeout(resolve, wait))
    }
  }
}

/** A session of a writer's core that decrypts and decodes its nodes. The caller closes it. */
export function writerCoreOf(base: object, key: Uint8Array): Core {
  return (base as { _makeWriterCore(key: Uint8Array): Core })._makeWriterCore(key)
}
