// An archive is a Hypercore that nobody signs: its key follows from its blocks. So peers and
// mirrors move it like any other core, and none of them can change it.
import type { Core, Corestore } from '../../adapters/corestore.js'
import { keyOfManifest } from '../../adapters/hyperblobs.js'
import { treeHashOf } from '../../adapters/private/autobase-blocks.js'
import { decrypt, derive, encrypt } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Constants } from '../../membership/entry.js'
import type { Database } from '../../store/database.js'
import { eraseCore } from '../log/space-cores.js'
import { closing, type Closing, type Terms } from './rules/closing.js'
import { decodePage, encodePage } from './rules/page.js'
import type { Write } from './rules/write.js'

export type ArchiveId = Terms['archive']

export interface SealedArchive {
  id: ArchiveId
  blocks: Uint8Array[]
  bytes: number
}

const MB = 1024 * 1024
/** The most that an archive may hold. Volume 0, like a snapshot, may be a room that is years old. */
export const maxArchiveBytes = ({
  volume,
  snapshot
}: Pick<Terms, 'volume' | 'snapshot'>): number => (volume === 0 || snapshot ? 512 * MB : 32 * MB)
export const MAX_ARCHIVE_BLOCKS = 32_768

/** Block 0 holds earlier closings. Each further block is a page. */
const header = e.struct({ ancestors: e.list(closing) })

/** The archives of one space. */
export class Archives {
  readonly #db: Database
  readonly #store: Corestore
  readonly #space: Constants
  readonly #key: Uint8Array

  constructor(db: Database, store: Corestore, space: Constants) {
    this.#db = db
    this.#store = store
    this.#space = space
    this.#key = derive(space.outerKey, 'archive')
  }

  keyOf(id: ArchiveId): Uint8Array {
    return keyOfManifest(this.#manifest(id))
  }

  /** With `active`, peers are asked for it. The caller closes the session. */
  async open(id: ArchiveId, active = false): Promise<Core> {
    const core = this.#store.get({ manifest: this.#manifest(id), active })
    await core.ready()
    return core
  }

  /** The blocks of a new archive, and the id that they give. */
  seal(ancestors: Closing[], pages: readonly Write[][]): SealedArchive {
    return this.finish(
      ancestors,
      pages.map((page) => this.sealBlock(encodePage(page)))
    )
  }

  sealBlock(plain: Uint8Array): Uint8Array {
    return encrypt(plain, this.#key, this.#space.discoveryKey)
  }

  /** Puts the header before blocks that are sealed already. */
  finish(ancestors: Closing[], rest: Uint8Array[]): SealedArchive {
    const blocks = [this.sealBlock(e.encode(header, { ancestors })), ...rest]
    const bytes = blocks.reduce((sum, block) => sum + block.length, 0)
    return { id: { hash: treeHashOf(blocks), length: blocks.length }, blocks, bytes }
  }

  async store(id: ArchiveId, blocks: Uint8Array[]): Promise<void> {
    const core = await this.open(id)
    await core.append(blocks, { writable: true }).finally(() => core.close())
  }

  /** Null for garbage. The block has to be here. */
  async ancestors(core: Core): Promise<Closing[] | null> {
    const plain = await this.#read(core, 0)
    return (plain && e.tryDecode(header, plain))?.ancestors ?? null
  }

  /** Page `index`, from 0. Null for garbage. The block has to be here. */
  async page(core: Core, index: number, trusted: boolean): Promise<Write[] | null> {
    const plain = await this.#read(core, index + 1)
    return plain && decodePage(this.#space, plain, trusted)
  }

  /** The blocks after the header, from `start` up to `end`. Null for garbage. They have to be here. */
  async *blocks(id: ArchiveId, start = 0, end = id.length - 1): AsyncGenerator<Uint8Array | null> {
    const core = await this.open(id)
    try {
      for (let index = start; index < end; index++) yield this.#read(core, index + 1)
    } finally {
      await core.close()
    }
  }

  async *pages(id: ArchiveId, trusted: boolean): AsyncGenerator<Write[] | null> {
    const core = await this.open(id)
    try {
      for (let index = 0; index < id.length - 1; index++) yield this.page(core, index, trusted)
    } finally {
      await core.close()
    }
  }

  erase(id: ArchiveId): Promise<void> {
    return eraseCore(this.#db, this.keyOf(id))
  }

  async #read(core: Core, index: number): Promise<Uint8Array | null> {
    const block = await core.get(index, { wait: false })
    if (!block) throw CeroError.CORRUPT('An archive lacks a block')
    return decrypt(block, this.#key, this.#space.discoveryKey)
  }

  /** It names the space, so that a closing cannot have another space's core erased. */
  #manifest({ hash, length }: ArchiveId): Parameters<typeof keyOfManifest>[0] {
    return {
      version: 2,
      quorum: 0,
      signers: [],
      prologue: { hash, length },
      userData: this.#space.discoveryKey
    }
  }
}
