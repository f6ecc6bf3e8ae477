import {
  coreKeyOf,
  MANIFEST_VERSION,
  manifestOf,
  type Core,
  type CoreOptions,
  type Corestore
} from '../../adapters/corestore.js'
import { purgeCore } from '../../adapters/private/corestore-fields.js'
import { sharedCoreOf } from '../../adapters/private/hypercore-fields.js'
import { noop } from '../../async/wait.js'
import { equals, fromBinary, toBinary, toId } from '../../base/bytes.js'
import type { KeyPair } from '../../base/crypto.js'
import type { Database } from '../../store/database.js'
import { under } from '../../store/keyspace.js'

const OWNERS = 'core/'
const PURGING = 'purge/'

const leftovers = new WeakMap<Database, Promise<void>>()

/**
 * A session of the Corestore for one space. It notes which cores are the space's, for `purge`,
 * and gives Hypercore the secret keys in `signers` in a way that keeps them off the disk.
 * `writerOpened` gets each session of a writer's core, once that is ready.
 */
export function storeFor(
  db: Database,
  discoveryKey: Uint8Array,
  signers: KeyPair[],
  writerOpened?: (core: Core) => void
): Corestore {
  const store = db.store.session({ manifestVersion: MANIFEST_VERSION })
  const get = store.get.bind(store)
  const noted = new WeakSet<object>()
  const own = signers.map((keyPair) => ({ keyPair, key: coreKeyOf(keyPair.publicKey) }))
  // A core stores the key pair that it is created with, and not one given to a later session.
  for (const { keyPair } of own) get({ manifest: manifestOf(keyPair.publicKey), active: false })

  const note = async (core: Core, isView: boolean): Promise<void> => {
    await core.ready()
    if (!isView) writerOpened?.(core)
    const key = OWNERS + toBinary(core.key)
    // A core that was erased and is opened again is another object, and is noted again.
    const shared = sharedCoreOf(core)
    if (noted.has(shared)) return
    // The first owner stays, so that naming another room's core cannot get it purged.
    if (!(await db.meta.get(key))) await db.meta.put(key, discoveryKey)
    noted.add(shared)
  }

  store.get = (given: CoreOptions | Uint8Array): Core => {
    const options = given instanceof Uint8Array ? { key: given } : given
    const key = options.key ?? (options.keyPair && coreKeyOf(options.keyPair.publicKey))
    const keyPair = own.find((signer) => key && equals(signer.key, key))?.keyPair
    // Every peer builds its own views. A writer is asked for by key alone, or with an encoding.
    const isView = !('valueEncoding' in options) && (!options.key || !!options.manifest)
    const quiet = isView ? { notDownloadingLinger: 0 } : {}
    // A fork would give peers two histories.
    const core = get({ active: false, ...quiet, ...options, keyPair, allowFork: false })
    // Whoever opened the core meets the same failure, and the next session is noted again.
    note(core, isView).catch(noop)
    // A writer's new node then comes along with its new length, which saves a round trip.
    // It fails only if the core does not open.
    if ('valueEncoding' in options) core.setAlwaysLatestBlock(true).catch(noop)
    return isView ? passive(core) : core
  }
  return store
}

/** The keys of the cores of each space, by the id of its discovery key. */
export async function coresOf(db: Database): Promise<Map<string, Uint8Array[]>> {
  const spaces = new Map<string, Uint8Array[]>()
  for (const [key, owner] of await db.meta.scan(under(OWNERS))) {
    const cores = spaces.get(toId(owner)) ?? []
    cores.push(fromBinary(key.slice(OWNERS.length)))
    spaces.set(toId(owner), cores)
  }
  return spaces
}

/** A session of a session is active unless it is told not to be, and Autobase opens many. */
function passive(core: Core): Core {
  const session = core.session.bind(core)
  core.session = (options) => passive(session({ active: false, ...options }))
  return core
}

/** Whether this device keeps anything of a space. */
export async function hasSpace(db: Database, discoveryKey: Uint8Array): Promise<boolean> {
  return (await db.keyspace('space', discoveryKey).keys({ ...under(''), limit: 1 })).length > 0
}

/** Erases a closed space from this device, and gives the disk space back. */
export async function purgeSpace(db: Database, discoveryKey: Uint8Array): Promise<void> {
  await finishPurges(db)
  // Half a space cannot be opened, so a purge that has begun is finished at the next start.
  await db.meta.put(PURGING + toBinary(discoveryKey), discoveryKey)
  await erase(db, discoveryKey).catch((error) => retryLater(db, error))
  await db.reclaim()
}

/** Finishes, once, the purges that a crash cut short. */
export function finishPurges(db: Database): Promise<void> {
  const finish = async (): Promise<void> => {
    const begun = await db.meta.scan(under(PURGING))
    for (const [, discoveryKey] of begun) await erase(db, discoveryKey)
    if (begun.length > 0) await db.reclaim()
  }
  const finished = leftovers.get(db) ?? finish().catch((error) => retryLater(db, error))
  leftovers.set(db, finished)
  return finished
}

function retryLater(db: Database, error: unknown): never {
  leftovers.delete(db)
  throw error
}

async function erase(db: Database, discoveryKey: Uint8Array): Promise<void> {
  await db.erase(db.keyspace('space', discoveryKey))
  for (const [key, owner] of await db.meta.scan(under(OWNERS))) {
    if (equals(owner, discoveryKey)) await eraseCore(db, fromBinary(key.slice(OWNERS.length)))
  }
  await db.meta.put(PURGING + toBinary(discoveryKey), null)
}

/** Erases one core of a space. Its sessions close. */
export async function eraseCore(db: Database, key: Uint8Array): Promise<void> {
  const core = db.store.get({ key, active: false })
  await core.ready()
  await purgeCore(db.store, core, () => db.meta.put(OWNERS + toBinary(key), null))
}
