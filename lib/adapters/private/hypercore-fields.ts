// The private fields of Hypercore that we read or replace.
import { noop } from '../../async/wait.js'
import type { Core } from '../corestore.js'
import type { Connection } from '../transport/hyperswarm.js'

export interface TreeNode {
  index: number
  hash: Uint8Array
}

export interface Proof {
  request: number
  fork: number
  block: { nodes: TreeNode[] } | null
  seek: unknown
  upgrade: { additionalNodes: TreeNode[] } | null
}

export interface SignedTree {
  length: number
  signature: Uint8Array
  roots: TreeNode[]
  nodes: TreeNode[]
}

export interface RawPeer {
  remoteLength: number
  remoteFork: number
  remoteContiguousLength: number
  canUpgrade: boolean
  remoteCanUpgrade: boolean
  lengthAcked: number
  sendSync(): void
  wireRequest: { send(request: object): void }
  ondata(proof: Proof): Promise<void>
  _cancelRequest(request: object): void
}

interface RawReplicator {
  peers: RawPeer[]
  destroyed: boolean
  downloading: boolean
  pushOnly: boolean
  _inflight: Iterable<{ peer: RawPeer }>
  _attached: Set<{ stream: Connection }>
  _makePeer(muxer: object): boolean
  _clearRequest(peer: RawPeer, request: object): void
  _checkUpgradeIfAvailable(): void
  setPushOnly(pushOnly: boolean): void
  updateAll(): void
  destroy(): void
}

export interface RawState {
  length: number
  fork: number
  sessions: { verifyFullyRemote(proof: Proof): Promise<SignedTree> }[]
  mutex: { lock(): Promise<void> }
  storage: { read(): { getTreeNode(index: number): Promise<TreeNode | null>; tryFlush(): void } }
  createWriteBatch(): { putTreeNode(node: TreeNode): void; deleteTreeNode(index: number): void }
  flush(): Promise<unknown>
  truncate(length: number, fork: number, options: { signature: Uint8Array }): Promise<void>
  _unlock(): void
}

export interface RawCore {
  header: { hints: { contiguousLength: number } }
  state: RawState
  replicator: RawReplicator
}

/** What all the sessions of a core share. The session has to be ready. */
export const sharedCoreOf = (session: Core): object => (session as Core & { core: RawCore }).core

/** Hypercore offers a core once on each connection. This offers it again, unless a channel is open. */
export function offerAgain(session: Core, connection: Connection): void {
  const { replicator } = sharedCoreOf(session) as RawCore
  const muxer = [...replicator._attached].find(({ stream }) => stream === connection)
  if (muxer) replicator._makePeer(muxer)
}

/**
 * Erases the blocks before `end`. Hypercore would delete hashes too that it needs to prove a later
 * block, if that has yet to come, and would not fetch them again.
 */
export async function clearBlocks(session: Core, end: number): Promise<void> {
  const { state } = sharedCoreOf(session) as RawCore
  const create = state.createWriteBatch.bind(state)
  state.createWriteBatch = () => Object.assign(create(), { deleteTreeNode: noop })
  await session.clear(0, end).finally(() => Reflect.deleteProperty(state, 'createWriteBatch'))
}

/** For each core, whether each of its sessions wants it to fetch. */
const wishes = new WeakMap<object, Map<Core, boolean>>()
/** The cores that fetch nothing for now, whatever their sessions want. */
const paused = new WeakSet<object>()

/**
 * A core that does not fetch still serves what it holds. It fetches while any open session wants
 * it to, so that a room cannot stop another by naming that one's writers.
 */
export function setFetching(session: Core, fetching: boolean): void {
  const core = sharedCoreOf(session) as RawCore
  const sessions = wishes.get(core) ?? new Map<Core, boolean>()
  wishes.set(core, sessions)
  if (!sessions.has(session)) {
    session.on('close', () => {
      sessions.delete(session)
      if (sessions.size > 0) followWishes(core)
    })
  }
  sessions.set(session, fetching)
  followWishes(core)
}

/** Keeps a core from fetching while `task` runs. */
export async function withoutFetching(core: RawCore, task: () => Promise<void>): Promise<void> {
  paused.add(core)
  followWishes(core)
  try {
    await task()
  } finally {
    paused.delete(core)
    followWishes(core)
  }
}

function followWishes(core: RawCore): void {
  const { replicator } = core
  const isWanted = [...(wishes.get(core)?.values() ?? [true])].includes(true)
  const fetching = isWanted && !paused.has(core)
  if (replicator.destroyed || replicator.pushOnly !== fetching) return
  replicator.setPushOnly(!fetching)
  if (fetching) replicator.updateAll()
}
