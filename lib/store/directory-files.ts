// The few small files that we keep beside RocksDB's own, where it leaves them alone.
import fs from '#fs'
import path from '#path'
import { alloc, fromUtf8, toHex, toUtf8 } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { CeroError, isMissing } from '../base/errors.js'

export const FORMAT = 1

export function readSmall(file: string): Uint8Array | null {
  try {
    return fs.readFileSync(file)
  } catch (error) {
    if (isMissing(error)) return null
    throw error
  }
}

function writeThrough(file: string, flags: string, data: Uint8Array): void {
  const fd = fs.openSync(file, flags, 0o600)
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
  fs.renameSync(`${file}.new`, file)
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

export function eraseSmall(file: string): void {
  for (const name of [file, `${file}.new`]) {
    const data = readSmall(name)
    if (!data) continue
    writeThrough(name, 'r+', alloc(data.length))
    fs.unlinkSync(name)
  }
}

/** Reads only. Tells whether the directory has been used before. */
export function checkFormat(dir: string): boolean {
  const data = readSmall(path.join(dir, 'CERO'))
  if (!data) return false
  const format = Number(/^format (\d+)\n/.exec(toUtf8(data))?.[1])
  if (format === FORMAT) return true
  if (!(format > FORMAT)) throw CeroError.CORRUPT('The file CERO does not name a storage format')
  const message = `This storage has format ${format}, and this release reads ${FORMAT}: upgrade cero`
  throw CeroError.UPGRADE_REQUIRED(message, { format, supported: FORMAT })
}

export function writeFormat(dir: string): void {
  writeSmall(path.join(dir, 'CERO'), fromUtf8(`format ${FORMAT}\n`))
}

const STAMP = 'CERO-STAMP-'

/** What no copy or restore can carry over: the inode of a file, and when that last changed. */
function stampOf(dir: string, name: string): string {
  const { ino, ctimeMs } = fs.statSync(path.join(dir, name))
  return `${name} ${ino} ${Math.floor(ctimeMs)}`
}

export function readStamps(dir: string): string[] {
  const names = fs.readdirSync(dir).filter((name) => name.startsWith(STAMP))
  return names.map((name) => stampOf(dir, name))
}

/** A new file each time, so that a restore which skips unchanged files has to bring the old back. */
export function makeStamp(dir: string): string {
  const name = STAMP + toHex(randomBytes(8))
  fs.closeSync(fs.openSync(path.join(dir, name), 'w', 0o600))
  return stampOf(dir, name)
}

export function dropStamp(dir: string, stamp: string): void {
  fs.unlinkSync(path.join(dir, stamp.split(' ')[0]))
}

/** Waits until the disk has all of a file that someone else writes. It may be gone by now. */
export async function syncFile(file: string): Promise<void> {
  const fd = await new Promise<number | null>((resolve, reject) => {
    fs.open(file, 'r+', (error, opened) => {
      if (error && error.code !== 'ENOENT') reject(error)
      else resolve(error ? null : opened)
    })
  })
  if (fd === null) return
  const failure = await new Promise((resolve) => fs.fsync(fd, resolve))
  fs.closeSync(fd)
  if (failure) throw failure
}
