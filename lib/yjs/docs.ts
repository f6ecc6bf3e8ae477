import { checkName } from '../base/args.js'
import { CeroError } from '../base/errors.js'
import type { Scope } from '../data/scope.js'
import type { Space } from '../space/index.js'
import { DELETE_DOC, deleteCodec, docsTable, readHead } from './doc-rules.js'
import type { Documents } from './documents.js'

/** The documents and texts that a room has. `room.doc()` and `room.text()` open one. */
export class Docs {
  readonly #scope: Scope<Space>
  readonly #open: Documents

  /** @internal */
  constructor(scope: Scope<Space>, open: Documents) {
    this.#scope = scope
    this.#open = open
  }

  /** The names of those that have been edited, in the order of their bytes. */
  async list(): Promise<string[]> {
    const space = await this.#scope.open()
    await this.#open.settle()
    return (await space.read((tables) => tables.list(docsTable))).map(({ name }) => String(name))
  }

  /** Empties it for every member, where it is open too. Its text stays in the history until that is compacted. */
  async delete(name: string): Promise<void> {
    checkName(name, 'name')
    const space = await this.#scope.open()
    await this.#open.settle()
    if ((await space.read((tables) => readHead(tables, name))).length === 0)
      throw CeroError.NOT_FOUND('This room has no such document')
    await space.write(DELETE_DOC, deleteCodec.encode({ name }))
    await this.#open.settle()
  }
}
