import { discoveryKeyOf } from '../adapters/corestore.js'
import { EMPTY, equals, toHex } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import * as e from '../base/encoding.js'
import { CeroError } from '../base/errors.js'
import { purgeSpace } from '../space/index.js'
import type { Database } from '../store/database.js'
import { under } from '../store/keyspace.js'
import type { Vault } from '../store/vault.js'

const record = e.struct({
  key: e.key,
  outerKey: e.key,
  publicKey: e.key,
  /** How this device came by the identity. */
  origin: e.oneOf(['generated', 'given', 'paired', 'recovered']),
  device: e.key,
  attestation: e.bytes,
  root: e.key,
  /** Of the identity key, on a device that has had the phrase. */
  secretKey: e.optional(e.signature)
})

export type IdentityRecord = e.Of<typeof record>

/** The identity of one namespace of a store. Writing the record is what makes it the current one. */
export class IdentitySlot {
  readonly db: Database
  readonly vault: Vault
  readonly #name: string

  constructor(db: Database, vault: Vault, namespace: Uint8Array) {
    this.db = db
    this.vault = vault
    this.#name = toHex(namespace)
  }

  /** Also erases an identity that was replaced just before a crash. */
  async read(): Promise<IdentityRecord | null> {
    for (const [, key] of await this.db.meta.scan(under(this.#replaced(EMPTY))))
      await this.purge(key)
    return this.#current()
  }

  async write(value: IdentityRecord, phrase: string | null): Promise<void> {
    // Before any wait, so that a `seed.clear()` cannot come in between and be undone.
    if (phrase) this.vault.writePhrase(this.#phraseName(value.key), phrase)
    const old = await this.#current()
    await this.db.meta.write([
      ...(old && !equals(old.key, value.key) ? [[this.#replaced(old.key), old.key] as const] : []),
      [this.#replaced(value.key), null],
      [`identity/${this.#name}`, this.vault.seal(e.encode(record, value))],
      [this.#candidate(discoveryKeyOf(value.key)), null]
    ])
    // Not even a power cut may cost someone the key of a device.
    await this.db.flush()
  }

  readPhrase(key: Uint8Array): string | null {
    return this.vault.readPhrase(this.#phraseName(key))
  }

  erasePhrase(key: Uint8Array): void {
    this.vault.erasePhrase(this.#phraseName(key))
  }

  /** The same until a join succeeds, so that a retry is the same device and spends no more of an invite. */
  async candidateSeed(discoveryKey: Uint8Array): Promise<Uint8Array> {
    const sealed = await this.db.meta.get(this.#candidate(discoveryKey))
    if (sealed) return this.vault.open(sealed)
    const seed = randomBytes(32)
    await this.db.meta.put(this.#candidate(discoveryKey), this.vault.seal(seed))
    return seed
  }

  /** Erases an identity that is closed, and not the current one. */
  async purge(key: Uint8Array): Promise<void> {
    this.erasePhrase(key)
    await purgeSpace(this.db, discoveryKeyOf(key))
    await this.db.meta.put(this.#replaced(key), null)
  }

  async #current(): Promise<IdentityRecord | null> {
    const sealed = await this.db.meta.get(`identity/${this.#name}`)
    const stored = sealed && e.tryDecode(record, this.vault.open(sealed))
    if (sealed && !stored) throw CeroError.CORRUPT("The identity's record is damaged")
    return stored
  }

  #replaced(key: Uint8Array): string {
    return `replaced/${this.#name}/${toHex(key)}`
  }

  #candidate(discoveryKey: Uint8Array): string {
    return `candidate/${this.#name}/${toHex(discoveryKey)}`
  }

  #phraseName(key: Uint8Array): string {
    return toHex(discoveryKeyOf(key)).slice(0, 16)
  }
}
