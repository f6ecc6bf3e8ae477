import { checkFields, checkName } from '../base/args.js'
import { copy, fromId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { checkId, Listing, type Listed } from '../data/handles/listing.js'
import type { Updates } from '../data/handles/profile.js'
import { checkDescription, upsert } from '../data/rules/profile-rules.js'
import { builtIn, type RuleSet } from '../data/rules/rule.js'
import type { Scope } from '../data/scope.js'
import type { Draft } from '../membership/signatures.js'
import { builtinModel } from '../schema/index.js'
import type { Row } from '../schema/model-types.js'
import type { IdentityCore } from './identity-types.js'

/** One device of this identity. */
export interface Device {
  /** That device's `cero.deviceId`. */
  id: string
  /** The same as `id`, in bytes. */
  key: Uint8Array
  /** What `devices.set` has named it. */
  name: string | null
  /** A label: every device has the same rights. */
  role: string
  /** Whatever else the app keeps, as JSON. */
  meta: Json
  /** Whether it is this device. */
  isCurrent: boolean
  /** When it was added, in milliseconds since 1970. */
  createdAt: number
  /** The proof that it belongs to the identity. */
  attestation: Uint8Array
}

type Described = Partial<Pick<Device, 'name' | 'role' | 'meta'>>

const EDIT = '@cero/edit-device'
const table = builtinModel('identity').table('devices')

export const deviceRules: RuleSet = {
  [EDIT]: builtIn<Row>(table.codec, {
    patch: true,
    check(patch) {
      checkName(patch.id, 'id')
      checkDescription(patch)
    },
    run: (patch, { tx }, bytes) => upsert(tx, table, patch, bytes)
  })
}

const notFound = (id: string): CeroError =>
  CeroError.NOT_FOUND('There is no such device', { deviceId: id })

/** The devices of this identity, oldest first. */
export class Devices extends Listing<Device> {
  readonly #scope: Scope<IdentityCore>

  /** @internal */
  constructor(scope: Scope<IdentityCore>) {
    super(scope.hub, ['roster', table.name])
    this.#scope = scope
  }

  /** Changes the fields that it names. Null clears one. */
  async set(id: string, updates: Updates<Pick<Device, 'name' | 'role' | 'meta'>>): Promise<void> {
    const patch = {
      ...checkFields(updates, ['name', 'role', 'meta'], 'The device'),
      id: checkId(id)
    }
    checkDescription(patch)
    const data = table.codec.encodePatch(patch)
    const { space } = await this.#scope.open()
    if (!space.access.roster.members.has(id)) throw notFound(id)
    await space.write(EDIT, data)
  }

  /**
   * Resolves once the identity and its rooms have new keys. A device that has the phrase wins
   * against one that fights back, even if that one has removed it first.
   */
  async delete(id: string): Promise<void> {
    checkId(id)
    const identity = await this.#scope.open()
    const { space, self } = identity
    const { access } = space
    const { me } = access
    const recovery = id === me.device ? null : self.phrase?.recovery
    if (!recovery) await space.seated()
    await space.drain()
    const build = async (): Promise<Draft[]> => {
      const { members } = access.roster
      if (!members.has(id)) throw notFound(id)
      if (id === me.device && members.size === 1) {
        throw CeroError.LAST_MEMBER('The last device of an identity cannot be removed')
      }
      const draft = await space.removalOf(id)
      return recovery ? [self.enrollment(), { ...draft, signers: { recovery } }] : [draft]
    }
    await space.controlUnseated(build)
    if (access.roster.members.has(id))
      throw CeroError.PERMISSION_DENIED('This device was removed first')
    await identity.tell('rekey')
  }

  /** @internal */
  protected async items(wanted?: string): Promise<Listed<Device>> {
    const { space } = await this.#scope.open()
    const { roster, facts, me } = space.access
    const members = [...roster.members.values()].filter(({ id }) => (wanted ?? id) === id)
    const items = await space.read((tables) =>
      Promise.all(
        members.map(async ({ id, role, createdAt, attestation }) => {
          const row: Described = (await tables.get(table, { id })) ?? {}
          return {
            id,
            key: fromId(id),
            name: row.name ?? null,
            role: row.role ?? role,
            meta: row.meta ?? null,
            isCurrent: id === me.device,
            createdAt,
            attestation: copy(attestation)
          }
        })
      )
    )
    return { items, history: facts.members }
  }
}
