import { copy, fromId } from '../base/bytes.js'
import { Listing, type Listed } from '../data/handles/listing.js'
import type { Scope } from '../data/scope.js'
import { toRole, type Role } from '../membership/roles.js'
import type { Space } from '../space/index.js'

/** One device of a member. */
export interface RoomDevice {
  /** That device's `cero.deviceId`. */
  id: string
  /** The same as `id`, in bytes. */
  key: Uint8Array
  /** Whose device it is. */
  memberId: string
  /** The same as `memberId`, in bytes. */
  memberKey: Uint8Array
  /** Its member's. */
  role: Role
  /** Whether it is this device. */
  isCurrent: boolean
  /** The proof that it belongs to its member. */
  attestation: Uint8Array
  /** When it took its seat, in milliseconds since 1970. */
  createdAt: number
}

/** The devices that have taken a seat in a room. */
export class RoomDevices extends Listing<RoomDevice> {
  readonly #scope: Scope<Space>

  /** @internal */
  constructor(scope: Scope<Space>) {
    super(scope.hub, ['roster'])
    this.#scope = scope
  }

  /** @internal */
  protected async items(): Promise<Listed<RoomDevice>> {
    const { roster, facts, me } = (await this.#scope.open()).access
    // A device has several seats if its directory was copied.
    const devices = new Map<string, RoomDevice>()
    for (const { member, device, attestation, createdAt } of roster.seats.values()) {
      const role = roster.person(member)?.role
      if (!role || devices.has(device)) continue
      devices.set(device, {
        id: device,
        key: fromId(device),
        memberId: member,
        memberKey: fromId(member),
        role: toRole(role),
        isCurrent: device === me.device,
        attestation: copy(attestation),
        createdAt
      })
    }
    const history = Array.from(facts.writers.values(), ({ device }) => device)
    return { items: [...devices.values()], history }
  }
}
