// Gets a stalled download going with the peers that Hypercore would not ask, such as one with a shorter copy.
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals } from '../../base/bytes.js'
import type { Core, Corestore } from '../corestore.js'
import {
  sharedCoreOf,
  withoutFetching,
  type Proof,
  type RawCore,
  type RawPeer,
  type RawState,
  type SignedTree,
  type TreeNode
} from './hypercore-fields.js'

/** How long a download stands still before a shorter log is taken, in milliseconds. */
const STALL = 1500
/** Hypercore numbers its own requests from 1 up, and ignores an answer to any other. */
const OUR_REQUEST = 2 ** 31
const ANSWER = 10_000

const watched = new WeakSet<object>()
/** For each core, the last time that it was taken back. It resolves when that is over. */
const lastShortening = new WeakMap<object, Promise<void>>()

/** Runs `read` again if the core was taken back meanwhile, which deletes hashes before the length shows it. */
export async function readUnshortened<T>(session: Core, read: () => Promise<T>): Promise<T> {
  const core = sharedCoreOf(session)
  for (;;) {
    const last = lastShortening.get(core)
    if (last) await last
    const result = read()
    await result.catch(noop)
    if (lastShortening.get(core) === last) return result
  }
}

/**
 * Hypercore learns a log's length before its blocks, and can check blocks only against that length.
 * If the writer vanishes in between, it cannot use a peer whose copy is shorter, however many
 * blocks that peer has. This takes the core back to the length that the writer had signed there.
 *
 * A peer with a longer copy says once whether it can prove that from this core's length. If it has
 * only the length by then, it says no, and not again when it has the blocks. One that overtakes this
 * core in that state does not even tell of its length. This asks both once more. If this core has
 * drawn level since, that peer sees no reason to answer, and its blocks have to show its length.
 */
export function takeFromShorterPeers(shared: object): void {
  if (watched.has(shared)) return
  watched.add(shared)
  const core = shared as RawCore
  const { replicator } = core
  /** How many blocks were here when a stall began. */
  let stalledAt: number | null = null
  // A failure is a peer's bad proof, or a disk error that the space's own writes report.
  const job = new Job(async () => {
    const stalled = stalledAt === core.header.hints.contiguousLength
    stalledAt = null
    const peers = shorterPeers(core)
    const peer = peers[Math.floor(Math.random() * peers.length)]
    if (stalled) for (const longer of unaskedPeers(core)) longer.sendSync()
    if (stalled) inferLengths(core)
    if (stalled && peer) await shorten(core, peer).finally(look)
    else look()
  }, noop)
  const look = (): void => {
    const kinds = [shorterPeers, unaskedPeers, understatedPeers]
    if (stalledAt !== null || kinds.every((peersOf) => peersOf(core).length === 0)) return
    stalledAt = core.header.hints.contiguousLength
    job.request(STALL)
  }

  // Hypercore calls this whenever it has looked for something to ask a peer.
  const checkUpgrade = replicator._checkUpgradeIfAvailable.bind(replicator)
  replicator._checkUpgradeIfAvailable = () => {
    checkUpgrade()
    look()
  }
  const destroy = replicator.destroy.bind(replicator)
  replicator.destroy = () => {
    void job.stop()
    destroy()
  }
}

/** Does the same for each core that the store opens from now on. */
export function takeAllFromShorterPeers(store: Corestore): void {
  const watchable = store as Corestore & { watch(opened: (core: object) => void): void }
  watchable.watch(takeFromShorterPeers)
}

/** The peers that have the next block, and whom Hypercore will not ask for it. */
function shorterPeers({ header, state, replicator }: RawCore): RawPeer[] {
  // A core has no header until it has opened, and no peers either.
  if (replicator.peers.length === 0) return []
  const held = header.hints.contiguousLength
  if (held >= state.length || !replicator.downloading || replicator.pushOnly) return []
  return replicator.peers.filter(
    (peer) =>
      peer.remoteContiguousLength > held &&
      peer.remoteLength < state.length &&
      peer.remoteFork === state.fork &&
      !peer.canUpgrade
  )
}

/** The peers that have the next block and a longer log, and have not said that they can prove it. */
function unaskedPeers({ header, state, replicator }: RawCore): RawPeer[] {
  if (replicator.peers.length === 0 || !replicator.downloading || replicator.pushOnly) return []
  return replicator.peers.filter(
    (peer) =>
      peer.remoteContiguousLength > header.hints.contiguousLength &&
      peer.remoteFork === state.fork &&
      (peer.remoteLength > state.length
        ? !peer.remoteCanUpgrade || peer.lengthAcked !== state.length
        : peer.remoteContiguousLength > state.length)
  )
}

/** The peers that have the next block, and more blocks than the length that they have told of. */
function understatedPeers({ header, state, replicator }: RawCore): RawPeer[] {
  if (replicator.peers.length === 0 || !replicator.downloading || replicator.pushOnly) return []
  return replicator.peers.filter(
    ({ remoteContiguousLength: held, remoteLength, remoteFork }) =>
      held > Math.max(header.hints.contiguousLength, remoteLength) &&
      held <= state.length &&
      remoteFork === state.fork
  )
}

function inferLengths(core: RawCore): void {
  const peers = understatedPeers(core)
  for (const peer of peers) peer.remoteLength = peer.remoteContiguousLength
  if (peers.length > 0) core.replicator.updateAll()
}

async function shorten(core: RawCore, peer: RawPeer): Promise<void> {
  const { state, replicator, header } = core
  const proof = await askForProof(peer, state.fork, header.hints.contiguousLength)
  const [session] = state.sessions
  if (!proof?.block || !proof.upgrade || proof.seek || proof.fork !== state.fork || !session) return
  if (proof.upgrade.additionalNodes.length > 0) return
  const tree = await session.verifyFullyRemote(proof)
  // The signature covers the roots, so the block's own nodes count only if they lead to one.
  if (!tree.roots.includes(tree.nodes[2 * proof.block.nodes.length])) return
  if (!(await isSameHistory(state, tree)) || replicator.destroyed) return
  if (tree.length >= state.length || tree.length <= header.hints.contiguousLength) return

  // An answer for the longer log would no longer check out, and its peer would be shunned.
  await withoutFetching(core, async () => {
    for (const request of Array.from(replicator._inflight)) {
      request.peer._cancelRequest(request)
      replicator._clearRequest(request.peer, request)
    }
    await storeNodes(state, tree.nodes)
    const truncated = state.truncate(tree.length, state.fork, { signature: tree.signature })
    lastShortening.set(core, truncated.catch(noop))
    await truncated
  })
}

/** The peer's signed roots, and the nodes that tie block `index` to them. Null if none come. */
function askForProof(peer: RawPeer, fork: number, index: number): Promise<Proof | null> {
  const { ondata } = peer
  return new Promise((resolve) => {
    const finish = (proof: Proof | null): void => {
      clearTimeout(timer)
      peer.ondata = ondata
      resolve(proof)
    }
    const timer = setTimeout(finish, ANSWER, null).unref()
    peer.ondata = async (proof) =>
      proof.request === OUR_REQUEST ? finish(proof) : ondata.call(peer, proof)
    const wanted = { block: { index, nodes: 0 }, upgrade: { start: 0, length: peer.remoteLength } }
    peer.wireRequest.send({ id: OUR_REQUEST, fork, ...wanted, priority: 0 })
  })
}

/** False if the writer has signed two histories. */
async function isSameHistory({ storage }: RawState, { nodes }: SignedTree): Promise<boolean> {
  const batch = storage.read()
  const reads = nodes.map(({ index }) => batch.getTreeNode(index))
  batch.tryFlush()
  return (await Promise.all(reads)).every((own, i) => !own || equals(own.hash, nodes[i].hash))
}

async function storeNodes(state: RawState, nodes: TreeNode[]): Promise<void> {
  await state.mutex.lock()
  try {
    const batch = state.createWriteBatch()
    for (const node of nodes) batch.putTreeNode(node)
    await state.flush()
  } finally {
    state._unlock()
  }
}
