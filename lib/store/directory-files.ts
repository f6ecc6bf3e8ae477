// The few small files that we keep beside RocksDB's own, where it leaves them alone.
import fs from '#fs'
import os from '#os'
import path from '#path'
import { alloc, fromUtf8, toUtf8 } from '../base/bytes.js'
import { CeroError, codeOf, isMissing } from '../base/errors.js'

/** A directory is at format 1 until one of its spaces has closed a volume. */
export const FORMAT = { first: 1, volumes: 2 }

/** How the system says that another program has a file open. */
const HELD = os.platform() === 'win32' ? ['EBUSY', 'EPERM', 'EACCES'] : ['EBUSY']
/** The pauses between tries, in milliseconds. */
const PAUSES = [5, 20, 75, 200, 400, 800]

/** Virus scanners, indexers and sync clients hold a file for a moment after it has changed. */
export function whenFree<T>(use: () => T): T {
  for (const pause of PAUSES) {
    try {
      return use()
    } catch (error) {
      if (!HELD.includes(codeOf(error))) throw error
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause)
    }
  }
  return use()
}

export function removeFile(file: string): void {
  try {
    whenFree(() => fs.unlinkSync(file))
  } catch (error) {
    if (!isMissing(error)) throw error
  }
}

/** The duplicates of a file that sync clients and file managers have left: "NAME 2", "Copy of NAME". */
export function duplicatesOf(file: string): string[] {
  const [dir, name] = [path.dirname(file), path.basename(file)]
  return fs
    .readdirSync(dir)
    .filter((other) => other !== name && other.includes(name))
    .map((other) => path.join(dir, other))
    .filter((other) => fs.lstatSync(other).isFile())
}

export function readSmall(file: string): Uint8Array | null {
  try {
    return whenFree(() => fs.readFileSync(file))
  } catch (error) {
    if (isMissing(error)) return null
    throw error
  }
}

function writeThrough(file: string, flags: string, data: Uint8Array): void {
  const fd = whenFree(() => fs.openSync(file, flags, 0o600))
  try {
    for (let at = 0; at < data.length;) at += fs.writeSync(fd, data, at, data.length - at, at)
    fs.fsyncSync(fd)
  } finally {
    fs.closeSync(fd)
  }
}

/** The file is whole or as it was, also after a power cut. */
export function writeSmall(file: string, data: Uint8Array): void {
  writeThrough(`${file}.new`, 'w', data)
  whenFree(() => fs.renameSync(`${file}.new`, file))
  syncDirectory(path.dirname(file))
}

function syncDirectory(dir: string): void {
  let fd = -1
  try {
    fd = fs.openSync(dir, 'r')
    fs.fsyncSync(fd)
  } catch {
    // Windows and some file systems cannot, and order their renames by themselves.
  }
  if (fd >= 0) fs.closeSync(fd)
}

/** Overwrites a file on the disk, and deletes it. */
export function eraseSmall(file: string): void {
  const data = readSmall(file)
  if (!data) return
  writeThrough(file, 'r+', alloc(data.length))
  removeFile(file)
}

/** Reads only. Null if the directory has not been used before. */
export function checkFormat(dir: string): number | null {
  const data = readSmall(path.join(dir, 'CERO'))
  if (!data) return null
  const format = Number(/^format (\d+)\n/.exec(toUtf8(data))?.[1])
  const supported = FORMAT.volumes
  if (!(format >= FORMAT.first))
    throw CeroError.CORRUPT('The file CERO does not name a storage format')
  if (format <= supported) return format
  const message = `This storage has format ${format}, and this release reads up to ${supported}: upgrade cero`
  throw CeroError.UPGRADE_REQUIRED(message, { format, supported })
}

export function writeFormat(dir: string, format: number): void {
  writeSmall(path.join(dir, 'CERO'), fromUtf8(`format ${format}\n`))
}

/** RocksDB sets its 43 KB of diagnostics aside at each start. Those of the last run are kept. */
export function dropOldDiagnostics(dir: string): void {
  const names = fs.readdirSync(dir).filter((name) => /^LOG\.old\.\d+$/.test(name))
  for (const name of names.toSorted().slice(0, -1)) {
    try {
      fs.unlinkSync(path.join(dir, name))
    } catch {
      // It only takes space, and the next start tries again.
    }
  }
}

/** Opens RocksDB's write-ahead logs in turn. Recovery stops at a gap, so the older ones count too. */
function* openLogs(dir: string): Generator<number> {
  const names = fs.readdirSync(dir).filter((name) => /^\d+\.log$/.test(name))
  for (const name of names.toSorted()) {
    let fd: number
    try {
      fd = whenFree(() => fs.openSync(path.join(dir, name), 'r+'))
    } catch (error) {
      // RocksDB deletes a log once its content is safe in a table.
      if (isMissing(error)) continue
      throw error
    }
    try {
      yield fd
    } finally {
      fs.closeSync(fd)
    }
  }
}

/** Forces what RocksDB has written out of the system's cache and onto the disk. */
export async function flushLogs(dir: string): Promise<void> {
  for (const fd of openLogs(dir)) {
    const failure = await new Promise((resolve) => fs.fsync(fd, resolve))
    if (failure) throw failure
  }
}

export function flushLogsNow(dir: string): void {
  for (const fd of openLogs(dir)) fs.fsyncSync(fd)
}
