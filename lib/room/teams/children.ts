import { Listing, type Listed } from '../../data/handles/listing.js'
import type { Scope } from '../../data/scope.js'
import { readMemberships } from '../../identity/memberships.js'
import type { Space } from '../../space/index.js'
import type { Data } from '../../store/operation.js'
import { childrenTable, readChildren } from './team-rules.js'

/** A room that extends this one. */
export interface ChildRoom {
  /** What `rooms.open` takes, also before it has been joined. */
  id: string
  /** The child's name, as the parent has been told it. */
  name: string | null
  /** Whether it is on this identity's list. If not, `cero.rooms.open(id)` joins it. */
  joined: boolean
}

/** The rooms that extend this one. */
export class Children extends Listing<ChildRoom> {
  readonly #scope: Scope<Space>
  readonly #home: () => Data

  /** @internal */
  constructor(scope: Scope<Space>, home: () => Data) {
    super(scope.hub, [childrenTable.name])
    this.#scope = scope
    this.#home = home
  }

  /** @internal */
  protected async items(): Promise<Listed<ChildRoom>> {
    const rows = await readChildren(await this.#scope.open())
    const memberships = await readMemberships(this.#home())
    const listed = new Set(memberships.filter((row) => row.listed).map(({ id }) => id))
    const items = rows.map(({ id, name }) => ({ id, name, joined: listed.has(id) }))
    return { items, history: rows.map(({ id }) => id) }
  }
}
