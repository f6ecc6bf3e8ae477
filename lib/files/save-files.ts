import { blobsOf, keyOfManifest } from '../adapters/hyperblobs.js'
import { storageOf } from '../adapters/private/corestore-fields.js'
import { Deadline, noop, type Signal } from '../async/wait.js'
import { fromId, toId } from '../base/bytes.js'
import { encrypt, randomBytes, signingKeyPair } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import type { EpochKey, Space } from '../space/index.js'
import {
  ADD_FILE,
  filesTable,
  manifestOfFile,
  placeOf,
  SEALED_BLOCK,
  wrapKey,
  type FileRecord
} from './file-record.js'
import { blocksFrom, sizeOf, type FileSource } from './file-source.js'
import type { LocalFiles, Lease } from './local-files.js'

/** Blocks in one append. */
const GROUP = 16
/** Blocks after which RocksDB is flushed. Left alone, it keeps up to 128 MB of them in memory. */
const SPILL = 512

interface UnloggedFile extends Pick<FileRecord, 'name' | 'mimetype' | 'signer' | 'size'> {
  lease: Lease
  secret: Uint8Array
}

/** Stores the blocks of every file before it logs any, so that a bad input leaves nothing. */
export async function saveFiles(
  localFiles: LocalFiles,
  sources: FileSource[]
): Promise<FileRecord[]> {
  const { space } = localFiles
  const drafts: UnloggedFile[] = []
  const unlogged = new Set<string>()
  try {
    checkWriter(space)
    const totals = await Promise.all(sources.map(({ input }) => sizeOf(input)))
    for (const [i, source] of sources.entries()) {
      const deadline = new Deadline('Saving', { signal: source.signal, timeout: 0 })
      await deadline.run(async () => {
        const { draft, append } = await begin(localFiles, source)
        drafts.push(draft)
        unlogged.add(draft.lease.id)
        await append(totals[i], deadline.follow(draft.lease))
      })
    }
    const waiting = new Deadline('Waiting for the key', { signal: sources.at(-1)?.signal })
    const epoch = await waiting.follow(localFiles.life).run((signal) => epochOf(space, signal))
    // Noted first: a crash may leave blocks with no record, and never a record with no blocks.
    for (const { lease, size } of drafts) await localFiles.complete(lease, { state: 'saved', size })
    const records = drafts.map((draft) => recordOf(draft, epoch))
    const writes = records.map(async (record) => {
      await space.write(ADD_FILE, filesTable.codec.encode(record))
      unlogged.delete(record.id)
    })
    // All must end before a failure erases the files that have no record.
    await Promise.allSettled(writes)
    await Promise.all(writes)
    return records
  } catch (error) {
    throw drafts.find(({ lease }) => lease.aborted)?.lease.reason ?? error
  } finally {
    await Promise.all(drafts.map(({ lease }) => localFiles.release(lease)))
    // If this fails too, as when closing, the next open sweeps up.
    if (unlogged.size > 0) await localFiles.clear((id) => unlogged.has(id)).catch(noop)
  }
}

function checkWriter({ access: { role } }: Space): void {
  if (role !== null && role !== 'reader') return
  const message = 'Saving a file takes the role member or higher'
  throw CeroError.PERMISSION_DENIED(message, { role, needed: 'member' })
}

/** The signing key is used for this one file and never stored, so no copy of the disk can fork it. */
async function begin(localFiles: LocalFiles, { input, name, mimetype, onProgress }: FileSource) {
  const { constants, access, db } = localFiles.space
  const keyPair = signingKeyPair(randomBytes(32))
  const manifest = manifestOfFile(constants.discoveryKey, access.me.member, keyPair.publicKey)
  const key = keyOfManifest(manifest)
  const lease = await localFiles.lease(toId(key), { state: 'litter', size: 0 }, { manifest })
  const secret = randomBytes(32)
  const draft: UnloggedFile = { name, mimetype, lease, secret, signer: keyPair.publicKey, size: 0 }

  async function append(total: number | null, signal: Signal): Promise<void> {
    // A core stores the key pair that it is created with, and not one given to a later session.
    const core = db.store.get({ manifest, keyPair, active: false })
    // A failure of the disk shows in the next append.
    let spilling = Promise.resolve()
    try {
      const batch = blobsOf(core, SEALED_BLOCK).batch()
      let index = 0
      for await (const block of blocksFrom(input, signal)) {
        if (signal.aborted) break
        if (index > 0 && index % GROUP === 0) await batch.flush()
        if (index > 0 && index % SPILL === 0) {
          await spilling
          // This only frees memory. If the disk fails, so does the next put.
          spilling = storageOf(db.store).db.flush().catch(noop)
        }
        if (index > 0) onProgress?.({ done: draft.size, total })
        await batch.put(encrypt(block, secret, placeOf(constants.discoveryKey, key, index++)))
        draft.size += block.length
      }
      if (signal.aborted) throw signal.reason
      if (index > 0) await batch.flush()
      onProgress?.({ done: draft.size, total: draft.size })
    } finally {
      await spilling
      await core.close()
    }
  }
  return { draft, append }
}

/** Taken when the blocks are stored, so that whoever was removed meanwhile is shut out. */
async function epochOf(space: Space, signal: Signal): Promise<EpochKey> {
  const { access } = space
  await space.seated(signal)
  await space.mend()
  await space.until(() => access.epoch !== null || access.role === null, signal)
  checkWriter(space)
  return access.epoch ?? epochOf(space, signal)
}

function recordOf(
  { lease: { id }, secret, ...described }: UnloggedFile,
  epoch: EpochKey
): FileRecord {
  const wrapped = wrapKey(secret, epoch.key, id)
  return { ...described, id, epoch: fromId(epoch.id), wrapped, createdAt: Date.now() }
}
