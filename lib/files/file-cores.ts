// The cores of a room's files, for those who keep them without reading them.
import { fromId } from '../base/bytes.js'
import type { Space } from '../space/index.js'
import { blocksOf, filesTable, type FileRecord } from './file-record.js'
import { isWhole, type LocalFiles } from './local-files.js'

export interface FileCore {
  key: Uint8Array
  /** In blocks. It never changes, and it is 0 for an empty file. */
  length: number
  /** This device holds every block. */
  held: boolean
  /** And it is the one that saved the file. */
  saved: boolean
}

/** Oldest first, by the order of the log: a clock may be wrong. */
export async function allRecords(space: Space): Promise<FileRecord[]> {
  const records = (await space.read((tables) => tables.list(filesTable))) as FileRecord[]
  return records.toSorted((a, b) => Number(a.position) - Number(b.position))
}

export async function fileCores(localFiles: LocalFiles): Promise<FileCore[]> {
  // In this order, since a file is noted before it is logged.
  const records = await allRecords(localFiles.space)
  const notes = await localFiles.all()
  return records.map(({ id, size }) => ({
    key: fromId(id),
    length: blocksOf(size),
    held: isWhole(notes.get(id)),
    saved: notes.get(id)?.state === 'saved'
  }))
}
