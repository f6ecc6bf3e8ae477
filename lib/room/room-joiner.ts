import { discoveryKeyOf } from '../adapters/corestore.js'
import { Hub } from '../async/hub.js'
import { noop } from '../async/wait.js'
import { concat, equals, toId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { Identity } from '../identity/identity.js'
import { noteAdmission } from '../identity/memberships.js'
import { Network, type NetworkOptions } from '../network/network.js'
import type { ScopeTypes } from '../schema/spec.js'
import {
  admitSelf,
  arrive,
  Attempt,
  beSeen,
  checkExpiry,
  createSpace,
  join,
  lookUpMembership,
  needNetwork,
  onlooker,
  PAIRING,
  purgeSpace,
  StandIn,
  type InviteCode,
  type Papers,
  type Participant,
  type Space,
  type SpaceKeys,
  type SpaceOptions
} from '../space/index.js'
import type { RoomParticipant } from './room-participant.js'
import type { StoredRooms } from './stored-rooms.js'
import { shareSealedInvites } from './teams/child-invites.js'

/** @internal */
export interface RoomJoin {
  invite: InviteCode
  attempt: Attempt
  credentials: unknown
}

/** @internal */
export type RoomSpaceOptions = Omit<SpaceOptions, 'participant' | 'hub' | 'listening'>

/** @internal What a join needs of its Room. */
interface JoiningRoom {
  identity: Identity<ScopeTypes>
  participant: RoomParticipant
  storedRooms: StoredRooms
  network: NetworkOptions
  managed: boolean
  /** Null until `open`. */
  space(): Space | null
  open(place: SpaceKeys): Promise<Space>
  optionsFor(place: SpaceKeys): RoomSpaceOptions
  /** Puts the room on the identity's list. */
  list(): Promise<void>
  tearDown(): Promise<void>
  report(error: unknown): void
}

type Open = NonNullable<InviteCode['open']>

/** How long a room that is open asks its peers, before it answers an open invite itself. */
const ASK_PEERS = 5000

const alreadyMember = (): CeroError =>
  CeroError.ALREADY_MEMBER('This device has a seat in that room already')

/** @internal One join of a room, from the invite to its place on the list. */
export class RoomJoiner {
  readonly #room: JoiningRoom
  readonly #joining: RoomJoin
  #resumeSending = noop

  constructor(room: JoiningRoom, joining: RoomJoin) {
    this.#room = room
    this.#joining = joining
  }

  /** For a Room that is opening. If this fails, the store is as it was. */
  async join(): Promise<void> {
    const room = this.#room
    const { identity, managed, storedRooms } = room
    const { discoveryKey, open } = this.#joining.invite
    const seatedIn = ({ constants, access }: Space): boolean =>
      equals(constants.discoveryKey, discoveryKey) && access.seated && !access.removed
    for (const { space } of managed ? [] : identity.dependants) {
      if (space && seatedIn(space)) throw alreadyMember()
    }
    const stored = await storedRooms.stored(discoveryKey)
    const rooms = await identity.rooms.list()
    const listed = rooms.some(({ key }) => equals(discoveryKeyOf(key), discoveryKey))
    let isStored = false
    try {
      const wasOut = open && (await this.#admitSelf(open, stored !== null, () => (isStored = true)))
      if (stored && seatedIn(await room.open(stored)) && listed && !wasOut) throw alreadyMember()
      const space = await (open
        ? this.#arrive(room.space() ?? (await room.open(open)))
        : this.#ask())
      await this.#finish(space)
      // Its seat may be in another store, which only the room itself can tell.
      const { roster, me } = space.access
      const seats = [...roster.seats.values()].filter(({ device }) => device === me.device)
      if (listed && !stored && !managed && seats.length > 1) throw alreadyMember()
    } catch (error) {
      await room.tearDown()
      if (!stored && (isStored || room.space())) await purgeSpace(storedRooms.db, discoveryKey)
      throw error
    }
  }

  /**
   * For a Room that is open, after a removal or after leaving. False if it has to close first, since
   * nobody is there to answer an open invite, and its stand-in needs the storage.
   */
  async rejoin(space: Space): Promise<boolean> {
    const { invite, attempt } = this.#joining
    if (!invite.open) await this.#ask()
    else {
      const isUsed = (key: Uint8Array): boolean => space.mirrors.some((one) => equals(one, key))
      if (!invite.open.mirrors.every(isUsed) && space.peers().size === 0) return false
      const isIn = await lookUpMembership(space, invite, await this.#papers(), attempt)
      if (!isIn && !(await this.#askPeers(space))) return false
      await this.#arrive(space)
    }
    await this.#finish(space)
    return true
  }

  async #papers(): Promise<Papers> {
    const { invite, attempt } = this.#joining
    const home = this.#room.identity.space
    checkExpiry(invite)
    await home.seated(attempt)
    await home.mend()
    const papers = this.#room.participant.papers()
    if (!papers) throw CeroError.PERMISSION_DENIED('This device has no keys of its identity')
    return papers
  }

  async #ask({ invite, attempt, credentials } = this.#joining): Promise<Space> {
    const room = this.#room
    const papers = await this.#papers()
    const open = async (welcome: SpaceKeys): Promise<Space> => {
      const { key, outerKey } = welcome
      // A quick join then costs the identity one node, and does not wait for it.
      this.#resumeSending = room.identity.space.postponeSending()
      await noteAdmission(room.identity.space, { id: toId(key), encryptionKey: outerKey })
      return room.space() ?? room.open(welcome)
    }
    const network = this.#network()
    return join(network, invite, { ...papers, credentials, open }, attempt).finally(() =>
      network.release()
    )
  }

  /** An open invite works as an ordinary one too. */
  async #askPeers(space: Space): Promise<boolean> {
    const { invite, attempt: whole } = this.#joining
    if (![...space.peers().values()].some(({ memberId }) => memberId)) return false
    const attempt = new Attempt('Asking', { timeout: ASK_PEERS }, PAIRING).follow(whole)
    // Whatever went wrong, the stand-in's own try gives the reason.
    await attempt.run(() => this.#ask({ invite, attempt, credentials: undefined })).catch(noop)
    if (whole.aborted) throw whole.reason
    return space.access.member !== null && !space.access.removed
  }

  /** False if this identity is a member by the copy that is here, which then keeps its writer. */
  async #admitSelf(place: Open, hasCopy: boolean, storing: () => void): Promise<boolean> {
    const { invite, attempt } = this.#joining
    const { identity, participant } = this.#room
    const papers = await this.#papers()
    const open = async (as: Participant): Promise<Space> => {
      const space = createSpace({
        ...this.#room.optionsFor(place),
        namedMirrors: place.mirrors,
        participant: as,
        storedFor: participant.member,
        hub: new Hub(),
        listening: () => false
      })
      space.unheard = (error) => this.#room.report(error)
      await space.ready()
      storing()
      return space
    }
    const admitting = async (): Promise<void> => {
      attempt.reach('admitted')
      const mirrors = place.mirrors.length > 0 ? concat(place.mirrors) : undefined
      const row = { id: toId(place.key), encryptionKey: place.outerKey, mirrors }
      await noteAdmission(identity.space, row)
    }
    // It is held here, so that the connections outlast each of the spaces.
    const network = this.#network()
    try {
      if (hasCopy) {
        const space = await open(onlooker(participant.member, participant.device))
        const isIn = await lookUpMembership(space, invite, papers, attempt).finally(() =>
          space.close()
        )
        if (isIn) return await admitting().then(() => false)
      }
      await admitSelf(invite, papers, attempt, { open, admitting })
      return true
    } finally {
      await network.release()
    }
  }

  async #arrive(space: Space): Promise<Space> {
    const { invite, attempt } = this.#joining
    attempt.explain = () => ({ problem: space.status().problem })
    attempt.follow(space.life).reach('syncing')
    // A merge has undone the admission, and the invite tells why.
    await arrive(space, attempt, async () => {
      if (await lookUpMembership(space, invite, await this.#papers(), attempt)) return
      throw CeroError.PERMISSION_DENIED('This join was undone', { reason: 'removed' })
    })
    return space
  }

  async #finish(space: Space): Promise<void> {
    const { open, seed } = this.#joining.invite
    await this.#room.list()
    if (open) await shareSealedInvites(space, new StandIn(seed))
    await beSeen(space, this.#joining.attempt)
    this.#resumeSending()
  }

  #network(): Network {
    return needNetwork(Network.acquire(this.#room.storedRooms.db, this.#room.network))
  }
}
