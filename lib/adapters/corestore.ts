// lib/adapters is the one place that imports the Holepunch stack. Each file types the part of one
// package that we use. transport/ has those for the network, and private/ every use of private fields.
//
// Corestore, Hypercore and RocksDB, with types for the part that we use.
import { TESTED } from './installed.js'
import Store from 'corestore'
import Hypercore from 'hypercore'
import type { KeyPair } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import type { Events } from './events.js'
import type { Connection, Mux } from './transport/hyperswarm.js'

export interface Peer {
  stream: Connection
  protomux: Mux
  /** Whether it has said what it holds. */
  remoteSynced: boolean
  remoteContiguousLength: number
}

export interface Core extends Events {
  key: Uint8Array
  discoveryKey: Uint8Array
  length: number
  /** Of a view: how many of its blocks are confirmed. */
  signedLength: number
  /** How many blocks are here from the start. */
  contiguousLength: number
  byteLength: number
  /** Null until a peer has sent it. */
  manifest: Manifest | null
  opened: boolean
  closing: Promise<void> | null
  peers: Peer[]
  ready(): Promise<void>
  get(index: number, options?: { wait?: boolean }): Promise<Uint8Array | null>
  /** An `end` of -1 keeps fetching as the core grows. */
  download(range: { start: number; end: number }): { done(): Promise<unknown>; destroy(): void }
  /** How many of these blocks are here. */
  count(start: number, end: number): Promise<number>
  /** `writable` appends to a core that nobody signs. */
  append(
    blocks: Uint8Array | Uint8Array[],
    options?: { keyPair?: KeyPair; writable?: boolean }
  ): Promise<unknown>
  /** Erases these blocks, and keeps the tree. */
  clear(start: number, end: number): Promise<unknown>
  setAlwaysLatestBlock(enabled: boolean): Promise<void>
  getUserData(key: string): Promise<Uint8Array | null>
  session(options?: { active?: boolean }): Core
  purge(): Promise<void>
  close(): Promise<void>
}

export interface Manifest {
  version: number
  signers: { publicKey: Uint8Array; namespace?: Uint8Array }[]
  /** With a quorum of 0, a core holds just the blocks of its prologue. */
  quorum?: number
  prologue?: { hash: Uint8Array; length: number }
  userData?: Uint8Array
}

export interface CoreOptions {
  key?: Uint8Array
  manifest?: Manifest | null
  keyPair?: KeyPair
  active?: boolean
  allowFork?: boolean
  /** The core waits for this before it opens. */
  preload?: Promise<CoreOptions>
}

export interface Rocks {
  path: string
  session(): Rocks
  read(options: { capacity: number; autoDestroy: true }): {
    get(key: Uint8Array): Promise<Uint8Array | null>
    tryFlush(): void
  }
  write(options: { capacity: number; autoDestroy: true }): {
    tryPut(key: Uint8Array, value: Uint8Array): void
    tryDelete(key: Uint8Array): void
    tryDeleteRange(start: Uint8Array, end: Uint8Array): void
    flush(): Promise<void>
  }
  iterator(range: {
    gte: Uint8Array
    lt: Uint8Array
    reverse: boolean
    values: boolean
    limit: number
    capacity: number
  }): Events
  flush(): Promise<void>
  getProperty(name: string): Promise<string | null | undefined>
  /** It would take an end that is bytes for the options. */
  compactRange(start: Uint8Array, options: object): Promise<void>
  compactRange(options: object): Promise<void>
  /** A session that reads the keys as they are now. */
  snapshot(): Rocks
  close(): Promise<void>
}

/** As `bottommostLevelCompaction`, it has the files of the last level rewritten too. */
export const FORCE_BOTTOMMOST = 2

export interface Corestore extends Events {
  closing: Promise<void> | null
  ready(): Promise<void>
  get(options: CoreOptions): Core
  session(options: { manifestVersion: number }): Corestore
  replicate(connection: Connection): unknown
  close(): Promise<void>
}

/** Part of the format: it decides the key of every core that we make. */
export const MANIFEST_VERSION = 2

const MB = 1024 * 1024
/**
 * With the usual write buffers of 64 MB, they would be most of a busy peer's memory. An eighth of
 * that compacts eight times as often, so each time an eighth as many blobs are rewritten.
 */
const ROCKS = { writeBufferSize: 8 * MB, blobGarbageCollectionAgeCutOff: 0.25 / 8 }

export function createCorestore(path: string, options?: { readOnly: boolean }): Corestore {
  const storage = Hypercore.defaultStorage(path, { ...options, ...ROCKS })
  return new Store(storage, { ...options, manifestVersion: MANIFEST_VERSION })
}

export function isCorestore(value: unknown): value is Corestore {
  return typeof value === 'object' && value !== null && 'storage' in value && 'namespace' in value
}

/** What the latest versions of Hypercore added of all that we call. */
const RECENT_METHODS = ['count', 'setAlwaysLatestBlock'] as const

/** A caller's Corestore brings its own Hypercore, which `installed.ts` may not have seen. */
export function checkHypercore(store: Corestore): void {
  // This core never opens, so it stores nothing and needs no closing.
  const core = store.get({ preload: new Promise(() => {}) })
  if (RECENT_METHODS.every((method) => typeof core[method] === 'function')) return
  const wanted = `corestore@~${TESTED.corestore} hypercore@~${TESTED.hypercore}`
  const message = `This Corestore uses a Hypercore that is too old. Run "npm install ${wanted}" and "npm dedupe"`
  throw CeroError.UPGRADE_REQUIRED(message, { package: 'hypercore' })
}

export function manifestOf(publicKey: Uint8Array): Manifest {
  return { version: MANIFEST_VERSION, signers: [{ publicKey }] }
}

export function coreKeyOf(publicKey: Uint8Array): Uint8Array {
  return Hypercore.key(manifestOf(publicKey))
}

export function discoveryKeyOf(key: Uint8Array): Uint8Array {
  return Hypercore.discoveryKey(key)
}
