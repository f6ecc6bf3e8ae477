import { concat, copy, equals } from '../../base/bytes.js'
import { hash, randomBytes } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import type { Database } from '../../store/database.js'
import type { Vault } from '../../store/vault.js'

const record = e.struct({
  key: e.key,
  outerKey: e.key,
  member: e.key,
  /** The directory and the device that `writer` belongs to. */
  owner: e.key,
  writer: e.key
})

export type SpaceRecord = e.Of<typeof record>

const RECORD = 'S'

/** What this device needs to open a space: its two keys, and the seed of its own writer. */
export class WriterRecord {
  readonly #db: Database
  readonly #vault: Vault
  readonly #discoveryKey: Uint8Array

  constructor(db: Database, vault: Vault, discoveryKey: Uint8Array) {
    this.#db = db
    this.#vault = vault
    this.#discoveryKey = discoveryKey
  }

  async read(): Promise<SpaceRecord | null> {
    const sealed = await this.#db.keyspace('space', this.#discoveryKey).get(RECORD)
    return sealed && e.decode(record, this.#vault.open(sealed))
  }

  async write(value: SpaceRecord): Promise<SpaceRecord> {
    const sealed = this.#vault.seal(e.encode(record, value))
    await this.#db.keyspace('space', this.#discoveryKey).put(RECORD, sealed)
    return value
  }

  /** A copied directory, or a new device key, gets a writer that nobody has written to. */
  async claim(
    wanted: Pick<SpaceRecord, 'key' | 'outerKey' | 'member'> & { writer?: Uint8Array },
    device: Uint8Array
  ): Promise<SpaceRecord> {
    const owner = hash('instance', concat([this.#db.instance, device]))
    const stored = await this.read()
    if (stored && equals(stored.owner, owner)) return stored
    // The caller wipes its seed when the phrase is cleared.
    const writer = wanted.writer && !stored ? copy(wanted.writer) : randomBytes(32)
    const { key, outerKey } = stored ?? wanted
    return this.write({ key, outerKey, member: wanted.member, owner, writer })
  }
}
