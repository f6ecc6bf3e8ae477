import { Listing, type Listed } from '../../data/handles/listing.js'
import type { Scope } from '../../data/scope.js'
import type { Role } from '../../membership/roles.js'
import type { Space } from '../../space/index.js'
import { parentsTable, readParents } from './team-rules.js'

/** A room whose members are members of this one too. */
export interface ParentRoom {
  /** The id of the parent. */
  id: string
  /** Null if its members keep their own roles. */
  role: Role | null
  /** Whether its members join in the background, or when they open this room. */
  join: 'always' | 'on-demand'
}

/** The rooms that this one extends. A member sees them all, also those that they are not in. */
export class Parents extends Listing<ParentRoom> {
  readonly #scope: Scope<Space>

  /** @internal */
  constructor(scope: Scope<Space>) {
    super(scope.hub, [parentsTable.name])
    this.#scope = scope
  }

  /** @internal */
  protected async items(): Promise<Listed<ParentRoom>> {
    const rows = await readParents(await this.#scope.open())
    const items = rows
      .filter(({ ended }) => !ended)
      .map(({ id, role, onDemand }): ParentRoom => ({
        id,
        role,
        join: onDemand ? 'on-demand' : 'always'
      }))
    return { items, history: rows.map(({ id }) => id) }
  }
}
