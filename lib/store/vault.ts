import path from '#path'
import { concat, EMPTY, equals, fromUtf8, toUtf8 } from '../base/bytes.js'
import { decrypt, derive, encrypt, randomBytes } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { duplicatesOf, eraseSmall, readSmall, writeSmall } from './directory-files.js'

const OPEN = 0
const LOCKED = 1

/**
 * Encrypts every secret that is stored. Its key is in a file of its own, which `storageKey`
 * encrypts in turn: so `storageKey` can be added later, and RocksDB's logs hold nothing to scrub.
 */
export class Vault {
  readonly #dir: string
  readonly #key: Uint8Array

  constructor(dir: string, storageKey: Uint8Array | null, used: boolean) {
    const file = path.join(dir, 'CERO-KEY')
    const stored = readSmall(file)
    if (!stored && used) throw CeroError.CORRUPT('The file CERO-KEY is missing from the storage')
    const lock = storageKey && derive(storageKey, 'storage')
    this.#dir = dir
    this.#key = stored ? unlock(stored, lock) : randomBytes(32)
    if (!stored || (lock && stored[0] === OPEN)) {
      const body = lock ? encrypt(this.#key, lock, EMPTY) : this.#key
      writeSmall(file, concat([Uint8Array.of(lock ? LOCKED : OPEN), body]))
    }
    if (lock) this.#eraseOpenDuplicates(file)
  }

  seal(secret: Uint8Array): Uint8Array {
    return encrypt(secret, this.#key, EMPTY)
  }

  open(sealed: Uint8Array): Uint8Array {
    const secret = decrypt(sealed, this.#key, EMPTY)
    if (!secret) throw CeroError.CORRUPT('A stored key does not match the file CERO-KEY')
    return secret
  }

  /** A phrase has a file to itself, since nothing can be erased from RocksDB for certain. */
  readPhrase(name: string): string | null {
    const sealed = readSmall(this.#phraseFile(name))
    // Zeros are what an interrupted erase leaves.
    return sealed?.some((byte) => byte !== 0) ? toUtf8(this.open(sealed)) : null
  }

  writePhrase(name: string, phrase: string): void {
    writeSmall(this.#phraseFile(name), this.seal(fromUtf8(phrase)))
  }

  erasePhrase(name: string): void {
    const file = this.#phraseFile(name)
    for (const each of [...duplicatesOf(file), file]) eraseSmall(each)
  }

  /** A duplicate from before `storageKey` was added would open the storage without it. */
  #eraseOpenDuplicates(file: string): void {
    const open = concat([Uint8Array.of(OPEN), this.#key])
    for (const duplicate of duplicatesOf(file)) {
      if (equals(readSmall(duplicate) ?? EMPTY, open)) eraseSmall(duplicate)
    }
  }

  #phraseFile(name: string): string {
    return path.join(this.#dir, `CERO-PHRASE-${name}`)
  }
}

function unlock(stored: Uint8Array, lock: Uint8Array | null): Uint8Array {
  if (stored[0] === OPEN && stored.length === 33) return stored.subarray(1)
  if (stored[0] !== LOCKED) throw CeroError.CORRUPT('The file CERO-KEY is damaged')
  const key = lock && decrypt(stored.subarray(1), lock, EMPTY)
  if (key) return key
  const message = lock
    ? 'storageKey is not the key that this storage was locked with'
    : 'This storage is locked: pass its storageKey'
  throw CeroError.INVALID_ARGUMENT(message, { field: 'storageKey' })
}
