// Autobase, with types for the part that we use and the options that every space shares.
import Autobase from 'autobase'
import { EMPTY } from '../base/bytes.js'
import { derive, type KeyPair } from '../base/crypto.js'
import type { Core, Corestore } from './corestore.js'
import type { Events } from './events.js'
import { harden, writerCoreOf } from './private/autobase-patches.js'
import type { WakeupProtocol } from './transport/hyperswarm.js'

export interface BaseHead {
  key: Uint8Array
  length: number
}

export interface Views {
  control: Core
  log: Core
}

export interface AppliedNode {
  from: { key: Uint8Array }
  length: number
  value: Uint8Array
}

export interface ApplyHost {
  addWriter(key: Uint8Array, options: { indexer: boolean }): Promise<void>
}

export interface Base extends Events {
  key: Uint8Array
  view: Views
  local: Core
  writable: boolean
  isIndexer: boolean
  closing: Promise<void> | null
  ready(): Promise<void>
  update(): Promise<void>
  append(value: Uint8Array, options: { optimistic: boolean }): Promise<number>
  ack(): Promise<void>
  heads(): BaseHead[]
  getLastError(): Error | null
  hintWakeup(heads: BaseHead[]): void
  setLocal(key: null, options: { keyPair: KeyPair }): Promise<void>
  pause(): void
  resume(): void
  close(): Promise<void>
}

export interface BaseOptions {
  key: Uint8Array
  outerKey: Uint8Array
  /** Null opens with the writer of the last run, which then cannot append. */
  keyPair: KeyPair | null
  wakeup: WakeupProtocol | undefined
  discoveryKey: Uint8Array
  apply(nodes: AppliedNode[], views: Views, host: ApplyHost): Promise<void>
}

/** The value of a writer's node. Null for one of Autobase's own, and undefined if it is not here. */
export async function valueOfNode(
  base: Base,
  key: Uint8Array,
  index: number
): Promise<Uint8Array | null | undefined> {
  const core = writerCoreOf(base, key)
  const block: unknown = await core.get(index, { wait: false }).finally(() => core.close())
  return Object(block).node?.value
}

/** How many of a writer's first nodes are here, whether or not the base has taken them. */
export async function lengthHeld(base: Base, key: Uint8Array): Promise<number> {
  const core = writerCoreOf(base, key)
  try {
    await core.ready()
    return core.contiguousLength
  } finally {
    await core.close()
  }
}

/** Closing the base closes `store`. */
export function createBase(store: Corestore, options: BaseOptions): Base {
  const { key, outerKey, keyPair, wakeup, discoveryKey, apply } = options
  const base = new Autobase(store, key, {
    keyPair,
    wakeup,
    apply,
    open: (views: { get(name: string): Core }): Views => ({
      control: views.get('control'),
      log: views.get('log')
    }),
    encryptionKey: outerKey,
    // Without this Autobase stores the outer key in the clear.
    blindEncryption: {
      encrypt: async () => ({ type: 0, value: EMPTY }),
      decrypt: async () => ({ value: outerKey, rotated: false })
    },
    // A room's id is no secret, and should not be enough to learn its writers or to name others.
    wakeupCapability: { key: derive(outerKey, 'wakeup'), discoveryKey },
    // Every peer checks every node itself.
    fastForward: false,
    bigBatches: true,
    optimistic: true,
    // We ack when there is something to confirm, so that an idle space has no timer.
    ackInterval: 0
  })
  harden(base)
  return base
}
