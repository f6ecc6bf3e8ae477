// lib/room is the Room class: a space whose members are identities, with files and documents.
import { discoveryKeyOf, type Corestore } from '../adapters/corestore.js'
import { namespaceOf } from '../adapters/private/corestore-fields.js'
import { closedError, notReady } from '../async/resource.js'
import { noop } from '../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../base/args.js'
import { copy, equals, toId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import { onlyKnown, OPTIONS, warnOfUnknown } from '../base/options.js'
import { Pairer } from '../data/handles/pairer.js'
import { Profile, ROOM_FIELDS, type RoomProfile } from '../data/handles/profile.js'
import { Shared } from '../data/handles/shared.js'
import { checkApp, checkHandled, ScopeRules } from '../data/rules/scope-rules.js'
import type { TransferOptions } from '../export/layout.js'
import { Files } from '../files/files.js'
import { Identity } from '../identity/identity.js'
import {
  editMembership,
  noteLeave,
  MEMBERSHIPS_TOPIC,
  namedMirrorsOf,
  readMemberships
} from '../identity/memberships.js'
import { joined } from '../identity/settlement.js'
import { checkLocal } from '../local/local.js'
import { checkNetwork } from '../network/network.js'
import { appModel } from '../schema/index.js'
import type { ScopeSpec, ScopeTypes, Untyped } from '../schema/spec.js'
import {
  beSeen,
  PAIRING,
  parseInvite,
  type PairOptions,
  type Space,
  type SpaceKeys
} from '../space/index.js'
import { checkStore, Database } from '../store/database.js'
import { Docs } from '../yjs/docs.js'
import { Documents, type Doc } from '../yjs/documents.js'
import type { Text } from '../yjs/text.js'
import { IdentitySync } from './identity-sync.js'
import { inheritNetwork } from './inherit-network.js'
import { Members, removeMember } from './members.js'
import { broadcast, Presence } from './presence.js'
import { roomContent } from './room-content.js'
import { RoomDevices } from './room-devices.js'
import { RoomJoiner, type RoomJoin, type RoomSpaceOptions } from './room-joiner.js'
import { RoomParticipant } from './room-participant.js'
import { roomRules } from './room-rules.js'
import type { RoomEvents, RoomOptions } from './room-types.js'
import { StoredRooms } from './stored-rooms.js'
import { Children } from './teams/children.js'
import {
  checkParent,
  checkTerms,
  extend,
  unextend,
  type ExtendOptions,
  type Team,
  type TeamHost
} from './teams/extend.js'
import { Parents } from './teams/parents.js'
import { childrenTable } from './teams/team-rules.js'

/**
 * An encrypted space that several identities share.
 *
 * @example
 * const room = await cero.rooms.open(roomId)
 * room.on('removed', () => console.log('You are no longer a member'))
 * console.log(await room.members.list())
 */
export class Room<T extends ScopeTypes = Untyped> extends Shared<T, RoomEvents> {
  /** The person as whom this device is in the room. */
  readonly identity: Identity<ScopeTypes>
  /** The room's name, description and picture. */
  readonly profile: Profile<RoomProfile> = new Profile(this.scope, ROOM_FIELDS, async () =>
    this.#identitySync?.name()
  )
  /** The people in the room, and their roles. */
  readonly members: Members = new Members(this.scope, {
    leave: () => this.leave(),
    links: () => this.#team?.links
  })
  /** The devices of all members. */
  readonly devices: RoomDevices = new RoomDevices(this.scope)
  /** Files, whose bytes are fetched on demand. */
  readonly files: Files = new Files(this.scope)
  /** Who is online, and what they are doing. */
  readonly presence: Presence = new Presence(this.scope, () => this.#openSpace)
  /** The rooms that this one extends. */
  readonly parents: Parents = new Parents(this.scope)
  /** The rooms that extend this one. */
  readonly children: Children = new Children(this.scope, () => this.identity.space)
  /** How many holders `cero.rooms` has handed this room to. */
  refs = 0
  /** @internal Set right after construction, to join a room instead of opening one. */
  joining: RoomJoin | null = null
  /** @internal Set right after construction by a Cero. */
  managed = false
  /** @internal Set likewise. */
  teams: TeamHost | null = null
  /** @internal Set likewise for a purged room: it takes part in membership, and opens no content. */
  sealed = false
  readonly #docs = new Documents(this.scope)
  /** Lists and deletes the room's texts and documents. */
  readonly docs: Docs = new Docs(this.scope, this.#docs)
  readonly #store: Corestore
  readonly #options: Omit<RoomOptions, 'handlers'> & { handlers?: object }
  #storedRooms!: StoredRooms
  #participant!: RoomParticipant
  #identitySync: IdentitySync | null = null
  #team: Team | null = null
  #leaving = false

  /** `store` is a Corestore. It stays yours to close. The network options default to the identity's. */
  constructor(
    store: object,
    spec: ScopeSpec<T> | null | undefined,
    identity: Identity<ScopeTypes>,
    options?: RoomOptions<T>
  ) {
    warnOfUnknown('new Room()', options, OPTIONS.room)
    const given = checkOptions(options)
    if (!(identity instanceof Identity)) throw invalid('identity', 'an Identity')
    checkLocal(given.local)
    checkNetwork(given)
    checkApp(given)
    checkHandled(appModel(spec, 'room'), given)
    checkFunction(given.admit, 'admit')
    super(checkStore(store), appModel(spec, 'room'))
    this.identity = identity
    this.#store = checkStore(store)
    this.#options = { ...given, ...inheritNetwork(given, identity.options) }
  }

  /** Gives a pairer, whose `resolve()` joins the room of `invite`. */
  static pair<T extends ScopeTypes = Untyped>(
    store: object,
    spec: ScopeSpec<T> | null | undefined,
    identity: Identity<ScopeTypes>,
    invite: string,
    options?: RoomOptions<T> & PairOptions
  ): Pairer<Room<T>, PairOptions> {
    warnOfUnknown('Room.pair()', options, { ...OPTIONS.room, ...OPTIONS.pairRoom })
    return new Pairer<Room<T>, PairOptions>(
      'Joining',
      PAIRING,
      options,
      async (attempt, { credentials }) => {
        const joining = { invite: parseInvite(invite, 'room'), attempt, credentials }
        const room = new Room(store, spec, identity, onlyKnown(options, OPTIONS.room))
        room.joining = joining
        await room.ready()
        return room
      }
    )
  }

  /** The same for every member. It throws before `ready()`. */
  get id(): string {
    return toId(this.space.constants.key)
  }

  /** The same as `id`, in bytes. */
  get key(): Uint8Array {
    return copy(this.space.constants.key)
  }

  /** With `key`, it lets a member's device open the room. Keep it private. */
  get encryptionKey(): Uint8Array {
    return copy(this.space.constants.outerKey)
  }

  /** A hash of `key`, which names the room without giving that away. */
  get discoveryKey(): Uint8Array {
    return copy(this.space.constants.discoveryKey)
  }

  /** False for a reader, for the removed, and until this device has learnt that it is in. */
  get writable(): boolean {
    if (!this.hasSpace || this.life.aborted) return false
    const { member, role } = this.space.access
    return member !== null && role !== null && role !== 'reader'
  }

  /**
   * A plain text that the members edit together. It stays open until the room closes.
   *
   * @example
   * const note = await room.text('notes')
   * note.applyDiff('Meeting notes')
   * await note.flush()
   */
  text(name: string): Promise<Text> {
    return this.#docs.text(name)
  }

  /**
   * A Yjs document that the members edit together. Close each one that you open.
   *
   * @example
   * const doc = await room.doc('page')
   * doc.ydoc.getArray('todo').push(['Buy milk'])
   * await doc.close()
   */
  doc(name: string): Promise<Doc> {
    return this.#docs.open(name)
  }

  /** Sends JSON to the devices that are online now. It is not stored, and may be lost. */
  broadcast(name: string, data?: unknown): void {
    broadcast(this.#openSpace, name, data)
  }

  /** Ends the membership, and takes the room off the list. What is on this device stays readable. */
  async leave(): Promise<void> {
    const space = await this.data()
    await this.#docs.settle()
    await this.settleChildren()
    const since = space.access.member?.createdAt ?? 0
    this.#leaving = true
    await removeMember(space, this.identity.id).finally(() => (this.#leaving = false))
    await noteLeave(await this.identity.data(), this.id, since)
    const { local } = this.#options
    if (!local?.life.aborted) await local?.delete('@local/rooms', { key: this.key })
    // An app may purge the room next, and with it the only copy of the news.
    await beSeen(space, this.life)
  }

  /** Writes the rows, settings, documents and files into an empty directory, in forms that need no Cero to read. */
  async export(dir: string, options?: TransferOptions): Promise<void> {
    const { exportRoom } = await import('../export/export-room.js')
    return exportRoom(this, dir, options)
  }

  /** Makes a new key now. Removals do this by themselves. */
  async rotate(): Promise<void> {
    const space = await this.data()
    await space.rotate()
  }

  /** Makes the members of `parent`, a room or its id, members here. Another call changes the options. */
  async extend(parent: { id: string } | string, options?: ExtendOptions): Promise<void> {
    const [id, terms] = [checkParent(parent), checkTerms(options)]
    const { teams, links } = await this.#inTeams()
    await extend(links, await teams.linksOf(id), terms)
  }

  /** Removes those who were members here only because of `parent`. */
  async unextend(parent: { id: string } | string): Promise<void> {
    const id = checkParent(parent)
    await unextend((await this.#inTeams()).links, id)
  }

  /** @internal Passes on the removals that it has heard of, while this device still has it in sight. */
  async settleChildren(): Promise<void> {
    await this.#team?.links.settleChildren()
  }

  /** @internal Asks to be let in again, after a removal or after leaving. False if it has to close for that. */
  async rejoin(joining: RoomJoin): Promise<boolean> {
    await this.ready()
    this.joining = joining
    // Not `follow`, since the attempt may go on after this object has closed.
    const closed = (): void => joining.attempt.abort(this.life.reason)
    this.life.addEventListener('abort', closed)
    try {
      return await this.#joiner(joining).rejoin(this.space)
    } finally {
      this.life.removeEventListener('abort', closed)
      this.joining = null
    }
  }

  /** @internal The list says when the member was last let in. A device that is out then catches up. */
  expectAdmission(time: number | null): void {
    if (this.#participant.admittedAt === time) return
    this.#participant.admittedAt = time
    if (this.space.access.removed) this.space.participantChanged()
  }

  /** @internal Whether this is that room, or is joining it. */
  isFor(discoveryKey: Uint8Array): boolean {
    const own = this.hasSpace ? this.space.constants : this.joining?.invite
    return own !== undefined && equals(own.discoveryKey, discoveryKey)
  }

  /** @internal */
  protected override storeEdits(): Promise<void> {
    return this.#docs.settle()
  }

  /** @internal */
  protected async setUp(): Promise<void> {
    const { identity } = this
    await identity.ready()
    if (identity.life.aborted) throw closedError()
    this.closeWith(identity.life)
    identity.children.add(this)
    this.afterClose(() => identity.children.delete(this))
    await this.#options.local?.ready()

    const db = await Database.of(this.#store)
    const vault =
      db === identity.slot.db
        ? identity.slot.vault
        : await db.unlock(identity.options.storageKey ?? null)
    this.#storedRooms = new StoredRooms(
      db,
      vault,
      identity.publicKey,
      this.managed ? null : namespaceOf(this.#store)
    )
    if (this.joining) {
      const { discoveryKey } = this.joining.invite
      this.#participant = new RoomParticipant(identity, discoveryKey, this.#options.admit)
      this.joining.attempt.follow(this.life)
      return this.#joiner(this.joining)
        .join()
        .finally(() => (this.joining = null))
    }

    const unlock = this.#options.key == null ? this.#storedRooms.lock() : null
    await this.#findOrMake().finally(unlock)
  }

  /** @internal */
  protected async tearDown(): Promise<void> {
    await Promise.all([this.#docs.close(), this.files.stop()])
    await Promise.all([this.#identitySync?.close(), this.#team?.close()])
    await Promise.all([this.#team?.links.close(), this.closeSpace()])
  }

  async #inTeams(): Promise<{ teams: TeamHost; links: Team['links'] }> {
    await this.ready()
    if (this.teams && this.#team) return { teams: this.teams, links: this.#team.links }
    throw CeroError.INVALID_ARGUMENT('Only a room from cero.rooms can extend another')
  }

  get #openSpace(): Space {
    if (this.life.aborted) throw closedError()
    return this.opened ? this.space : notReady('The room')
  }

  async #findOrMake(): Promise<void> {
    const { identity } = this
    const place = await this.#storedRooms.find(identity.space, this.#options)
    if (place.founder) await identity.space.seated(this.life)
    this.#participant = new RoomParticipant(
      identity,
      discoveryKeyOf(place.key),
      this.#options.admit
    )
    const space = await this.#open(place)
    if (place.founder) {
      await identity.space.mend()
      await space.mend()
      await this.#list()
    } else {
      await this.#storedRooms.remember(place.key)
      if (this.#participant.listed) await this.#index()
    }
  }

  #optionsFor({ key, outerKey, founder, blocks }: SpaceKeys): RoomSpaceOptions {
    const { db, vault } = this.#storedRooms
    return {
      kind: 'room',
      key,
      outerKey,
      founder,
      blocks,
      db,
      vault,
      rules: new ScopeRules(roomRules(discoveryKeyOf(key)), this.model, this.#options),
      content: roomContent(this.#docs, this.files),
      sealed: this.sealed,
      network: this.#options
    }
  }

  async #open(place: SpaceKeys): Promise<Space> {
    const participant = this.#participant
    const [membership] = await readMemberships(this.identity.space, toId(place.key))
    participant.founding = place.founder !== undefined
    participant.listed = membership?.listed === true
    const namedMirrors = namedMirrorsOf(membership)
    const teams = this.sealed ? null : this.teams
    const beforeSending = async (): Promise<boolean> =>
      !teams || !!(await this.#team?.links.beforeWrite())
    const space = await this.openSpace({
      ...this.#optionsFor(place),
      participant,
      namedMirrors,
      beforeSending
    })
    space.on('removed', () => {
      if (!this.#leaving) this.emit('removed')
    })
    space.on('broadcast', (message) => this.emit('broadcast', message))
    if (this.sealed) {
      // There are no rows to copy, but the member's keys still follow the identity's devices.
      this.afterClose(this.identity.hub.watch(['roster'], () => space.participantChanged()))
      return space
    }
    this.#team = teams?.attach(space, this.ready()) ?? null
    // Whether a child is joined is in the identity's list.
    const listChanged = (): void => this.hub.notify(new Set([childrenTable.name]))
    this.afterClose(this.identity.hub.watch([MEMBERSHIPS_TOPIC], listChanged))
    this.files.start(space)
    // Files can be listed only once the room is ready, and until then a join would wait for its mirrors.
    if (this.joining) this.ready().then(() => space.mirrorFiles(this.files), noop)
    else space.mirrorFiles(this.files)
    this.#identitySync = new IdentitySync(this.identity, space)
    return space
  }

  #joiner(joining: RoomJoin): RoomJoiner {
    const room = {
      identity: this.identity,
      participant: this.#participant,
      storedRooms: this.#storedRooms,
      network: this.#options,
      managed: this.managed,
      space: () => (this.hasSpace ? this.space : null),
      open: (place: SpaceKeys) => this.#open(place),
      optionsFor: (place: SpaceKeys) => this.#optionsFor(place),
      list: () => this.#list(),
      tearDown: () => this.tearDown(),
      report: (error: unknown) => this.report(error)
    }
    return new RoomJoiner(room, joining)
  }

  async #list(): Promise<void> {
    const { id, encryptionKey } = this
    const home = this.identity.space
    const [known] = await readMemberships(home, id)
    const createdAt = known?.createdAt ?? Date.now()
    await this.#storedRooms.remember(this.key)
    await editMembership(home, {
      id,
      encryptionKey,
      createdAt,
      listed: true,
      settled: joined(this.space.access.member?.createdAt ?? 0)
    })
    this.#participant.listed = true
    await Promise.all([this.#identitySync?.profile(), this.#identitySync?.name(), this.#index()])
  }

  async #index(): Promise<void> {
    await this.#options.local?.insert('@local/rooms', { key: this.key, id: this.id })
  }
}
