import fs from '#fs'
import path from '#path'
import { createCorestore, type Corestore } from '../adapters/corestore.js'
import { releaseLock } from '../adapters/private/corestore-fields.js'
import { noop } from '../async/wait.js'
import { CeroError, codeOf, messageOf } from '../base/errors.js'
import { warnOnce } from '../base/warn.js'
import { storeReady } from '../store/database.js'
import { checkFormat, removeFile } from '../store/directory-files.js'

/** Corestore moves files that it does not know, so it gets a directory to itself. */
export const storePath = (dir: string): string => path.resolve(dir, 'store')

export async function openDirectory(dir: string): Promise<Corestore> {
  const location = storePath(dir)
  try {
    checkFormat(path.join(location, 'db'))
    fs.mkdirSync(location, { recursive: true, mode: 0o700 })
    if (!makePrivate(location)) {
      warnOnce(`Other users can read ${location}, and this user cannot change its mode to 700`)
    }
    // A directory that holds other things too is not ours to close off.
    if (fs.readdirSync(dir).length === 1) makePrivate(dir)
  } catch (error) {
    if (!/ENOTDIR|EEXIST|EACCES|EPERM|EROFS|ENAMETOOLONG/.test(codeOf(error))) throw error
    throw CeroError.INVALID_ARGUMENT(
      `dir cannot be used: ${messageOf(error)}`,
      { field: 'dir' },
      error
    )
  }
  try {
    return await openStore(createCorestore(location))
  } catch (error) {
    if (!CeroError.isCeroError(error) || error.code !== 'STORAGE_COPIED') throw error
    // Corestore refuses a copy to keep its writers from forking. We take fresh ones instead.
    // The file goes after the constructor, which without it would move stray files into RocksDB's.
    const store = createCorestore(location)
    return openStore(store, () => removeFile(path.join(location, 'CORESTORE')))
  }
}

/** Tells whether other users are kept out. Only the owner can change a mode, and not on every disk. */
function makePrivate(dir: string): boolean {
  try {
    fs.chmodSync(dir, 0o700)
    return true
  } catch (error) {
    if (!/EPERM|EACCES|ENOTSUP|ENOSYS/.test(codeOf(error))) throw error
    return (fs.statSync(dir).mode & 0o007) === 0
  }
}

async function openStore(store: Corestore, prepare: () => void = noop): Promise<Corestore> {
  try {
    prepare()
    await storeReady(store)
    return store
  } catch (error) {
    // A store that did not open fails to close for the same reason, which is thrown below.
    await store.close().catch(noop)
    await releaseLock(store).catch(noop)
    throw error
  }
}
