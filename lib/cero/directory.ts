import fs from '#fs'
import path from '#path'
import { createCorestore, type Corestore } from '../adapters/corestore.js'
import { releaseLock } from '../adapters/private/corestore-fields.js'
import { noop } from '../async/wait.js'
import { CeroError, messageOf } from '../base/errors.js'
import { storeReady } from '../store/database.js'
import { checkFormat } from '../store/directory-files.js'

/** Corestore moves files that it does not know, so it gets a directory to itself. */
export const storePath = (dir: string): string => path.resolve(dir, 'store')

export async function openDirectory(dir: string): Promise<Corestore> {
  const location = storePath(dir)
  try {
    checkFormat(path.join(location, 'db'))
    fs.mkdirSync(location, { recursive: true, mode: 0o700 })
    fs.chmodSync(location, 0o700)
    // A directory that holds other things too is not ours to close off.
    if (fs.readdirSync(dir).length === 1) fs.chmodSync(dir, 0o700)
  } catch (error) {
    if (!/ENOTDIR|EEXIST|EACCES|EPERM|EROFS|ENAMETOOLONG/.test(Object(error).code)) throw error
    throw CeroError.INVALID_ARGUMENT(
      `dir cannot be used: ${messageOf(error)}`,
      { field: 'dir' },
      error
    )
  }
  try {
    return await openStore(location)
  } catch (error) {
    if (!CeroError.isCeroError(error) || error.code !== 'STORAGE_COPIED') throw error
    // Corestore refuses a copy to keep its writers from forking. We take fresh ones instead.
    fs.unlinkSync(path.join(location, 'CORESTORE'))
    return openStore(location)
  }
}

async function openStore(location: string): Promise<Corestore> {
  const store = createCorestore(location)
  try {
    await storeReady(store)
    return store
  } catch (error) {
    await store.close().catch(noop)
    await releaseLock(store).catch(noop)
    throw error
  }
}
