// The few small files that we keep beside RocksDB's own, where it leaves them alone.
import fs from '#fs'
import path from '#path'
import { alloc, fromUtf8, toHex, toUtf8 } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'

export const FORMAT = 1

export function readSmall(file: string): Uint8Array | null {
  try {
    return fs.readFileSync(file)
  } catch (error) {
    if (error instanceof Error && 'code' in error && error.code === 'ENOENT') return null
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

/** What no copy or restore can carry over: the inode of a file, and when that last changed. */
export function readStamp(dir: string): string {
  const file = path.join(dir, 'CERO-STAMP')
  const data = readSmall(file)
  if (!data) return ''
  const { ino, ctimeMs } = fs.statSync(file)
  return `${toUtf8(data)} ${ino} ${Math.floor(ctimeMs)}`
}

/** New content at each start, so that a restore which skips unchanged files still touches it. */
export function renewStamp(dir: string): string {
  fs.writeFileSync(path.join(dir, 'CERO-STAMP'), toHex(randomBytes(16)), { mode: 0o600 })
  return readStamp(dir)
}
