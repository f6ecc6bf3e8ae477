// A stamp is an empty file, and the text "name inode time" that describes it. No copy or restore
// can reproduce both numbers, so a directory whose stamp still fits its text is the original.
import fs from '#fs'
import path from '#path'
import { toHex } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { isMissing } from '../base/errors.js'
import { removeFile, whenFree } from './directory-files.js'

const PREFIX = 'CERO-STAMP-'

export const stampName = (stamp: string): string => stamp.split(' ')[0]

/**
 * The texts that fit a file, the best first. `chmod`, `chown` and extended attributes move the
 * change time but not the birth time. Some copies keep the birth time, so it needs an inode too.
 */
function textsOf(name: string, { ino, birthtimeMs, ctimeMs }: fs.Stats): string[] {
  const times = ino > 0 && birthtimeMs > 0 ? [birthtimeMs, ctimeMs] : [ctimeMs]
  return times.map((time) => `${name} ${ino} ${Math.floor(time)}`)
}

/** A new file each time, so that a restore which skips unchanged files has to bring the old back. */
export function makeStamp(dir: string): string {
  const name = PREFIX + toHex(randomBytes(8))
  const file = path.join(dir, name)
  fs.closeSync(fs.openSync(file, 'w', 0o600))
  const stats = whenFree(() => fs.statSync(file))
  return textsOf(name, stats)[0]
}

export function stampFits(dir: string, stamp: string): boolean {
  const name = stampName(stamp)
  try {
    const stats = whenFree(() => fs.statSync(path.join(dir, name)))
    return stats.size === 0 && textsOf(name, stats).includes(stamp)
  } catch (error) {
    if (isMissing(error)) return false
    throw error
  }
}

/** Throws if the stamp could still fit afterwards. */
export function retireStamp(dir: string, name: string): void {
  const file = path.join(dir, name)
  try {
    // A backup made of hard links shares the inode, and has to stop fitting as well.
    if (fs.statSync(file).nlink > 1) whenFree(() => fs.writeFileSync(file, 'retired\n'))
  } catch (error) {
    if (!isMissing(error)) throw error
  }
  removeFile(file)
}

/** The names of all stamps, and of the duplicates that sync clients make of them. */
export function listStamps(dir: string): string[] {
  return fs.readdirSync(dir).filter((name) => name.startsWith(PREFIX))
}
