// Which room a Room object stands for, and with which keys.
import { coreKeyOf, discoveryKeyOf } from '../adapters/corestore.js'
import { checkKey, invalid } from '../base/args.js'
import { equals, fromUtf8, toHex, toId } from '../base/bytes.js'
import { randomBytes, signingKeyPair } from '../base/crypto.js'
import { readMemberships } from '../identity/memberships.js'
import {
  hasContent,
  purgeSpace,
  WriterRecord,
  type SpaceKeys,
  type SpaceRecord
} from '../space/index.js'
import type { Database } from '../store/database.js'
import type { Data } from '../store/operation.js'
import type { Vault } from '../store/vault.js'

/** The rooms that one namespace of a store holds for one identity. */
export class StoredRooms {
  readonly db: Database
  readonly vault: Vault
  readonly #member: Uint8Array
  /** Null under a Cero, which keeps all of its rooms in one namespace and knows them by key. */
  readonly #pointer: string | null

  constructor(db: Database, vault: Vault, member: Uint8Array, namespace: Uint8Array | null) {
    this.db = db
    this.vault = vault
    this.#member = member
    this.#pointer = namespace && `room/${toHex(namespace)}`
  }

  async stored(discoveryKey: Uint8Array): Promise<SpaceRecord | null> {
    const record = await new WriterRecord(this.db, this.vault, discoveryKey).read()
    if (!record || equals(record.member, this.#member)) return record
    if (this.#pointer)
      throw invalid('store', 'one that does not hold this room for another identity')
    // Left behind by a crash while an identity was being replaced.
    await purgeSpace(this.db, discoveryKey)
    return null
  }

  /** The room that the options name; else the one that the store has; else a new one. */
  async find(home: Data, options: { key?: unknown; encryptionKey?: unknown }): Promise<SpaceKeys> {
    const given =
      options.encryptionKey == null ? null : checkKey(options.encryptionKey, 'encryptionKey')
    const key = options.key == null ? await this.#current() : checkKey(options.key, 'key')
    if (!key) {
      const founder = randomBytes(32)
      return {
        founder,
        key: coreKeyOf(signingKeyPair(founder).publicKey),
        outerKey: given ?? randomBytes(32)
      }
    }
    const discoveryKey = discoveryKeyOf(key)
    const [membership] = await readMemberships(home, toId(key))
    const record = await this.stored(discoveryKey)
    const outerKey = membership?.encryptionKey ?? given ?? record?.outerKey
    if (!outerKey)
      throw invalid('encryptionKey', 'given, since this identity does not know the room')
    const wrong = invalid('encryptionKey', "this room's")
    if (given && !equals(given, outerKey)) throw wrong
    if (record && !equals(record.outerKey, outerKey)) {
      // An earlier try with a wrong key leaves nothing worth keeping.
      if (await hasContent(this.db, discoveryKey)) throw wrong
      await purgeSpace(this.db, discoveryKey)
    }
    return { key, outerKey }
  }

  /** Two objects that both found the namespace empty would each make a room. Returns what frees it. */
  lock(): (() => void) | null {
    return this.#pointer ? this.db.lock('room', fromUtf8(this.#pointer)) : null
  }

  /** The first room of a namespace is the one that it opens when no key is given. */
  async remember(key: Uint8Array): Promise<void> {
    if (this.#pointer && !(await this.#current())) await this.db.meta.put(this.#pointer, key)
  }

  async #current(): Promise<Uint8Array | null> {
    return this.#pointer ? this.db.meta.get(this.#pointer) : null
  }
}
