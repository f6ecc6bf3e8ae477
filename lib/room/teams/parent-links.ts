import { Job } from '../../async/job.js'
import { Stall } from '../../async/stall.js'
import { noop } from '../../async/wait.js'
import { toId } from '../../base/bytes.js'
import { codeOf } from '../../base/errors.js'
import { PROFILE_TOPIC } from '../../data/handles/profile.js'
import { RANK } from '../../membership/roles.js'
import { parentTagOf } from '../../membership/team-invites.js'
import type { Space } from '../../space/index.js'
import { changeRoles, shutOut } from './child-steps.js'
import {
  findingsOf,
  inheritedRole,
  roleChangesOf,
  type Finding,
  type Link,
  type RoleChange
} from './inheritance.js'
import {
  overdueSealed,
  postedRow,
  postInvites,
  postName,
  stateOfPost,
  takeDown
} from './post-invites.js'
import {
  childrenTable,
  editParent,
  parentsTable,
  readChildren,
  readParents,
  type ParentRow
} from './team-rules.js'
import { TEAM_TIMES, Turn } from './turn.js'

/** The other rooms of this identity on this device. */
export interface RoomDirectory {
  /** The room as it last was in this run. It may have closed since. */
  last(id: string): ParentLinks | null
  isListed(id: string): boolean
  /** Opens a listed room in the background. */
  open(id: string): void
  /** Opens a listed room. */
  linksOf(id: string): Promise<ParentLinks>
  /** Whether the identity was in it, and has taken it off the list. */
  isUnlisted(id: string): Promise<boolean>
  all(): ParentLinks[]
}

const AGAIN = 500

const mayWrite = ({ access, life }: Space): boolean =>
  !life.aborted && access.able && access.role !== 'reader'

/** Keeps one room in line with the rooms that it extends, as far as this device's member has the rank. */
export class ParentLinks {
  readonly space: Space
  readonly id: string
  readonly #directory: RoomDirectory
  readonly #job: Job
  readonly #stall = new Stall()
  readonly #watched = new Map<Space, () => void>()
  /** Since when this device has waited, for each thing that it waits for. */
  #since = new Map<string, number>()
  #rows: ParentRow[] | null = null
  #reading!: Promise<void>
  #unlisted = new Set<string>()
  /** `urged` is a run that the app's own call waits for. */
  #state = { isDue: false, isRunning: false, isUrged: false, isHolding: false }

  constructor(space: Space, directory: RoomDirectory) {
    this.space = space
    this.id = toId(space.constants.key)
    this.#directory = directory
    this.#job = new Job(
      () => this.#run(),
      (error) => space.report(error)
    )
    const unwatch = [
      space.hub.watch([parentsTable.name], () => this.#read()),
      space.hub.watch(['roster', PROFILE_TOPIC], () => this.check())
    ]
    this.#watched.set(space, () => unwatch.forEach((end) => end()))
    this.#read()
  }

  /** For tests: whether a change is about to be made. */
  get isBusy(): boolean {
    return !this.space.life.aborted && (this.#state.isDue || this.#state.isRunning)
  }

  /** To be called when a parent may have opened, changed or left the list. */
  check(delay = TEAM_TIMES.gather * (1 + Math.random())): void {
    if (!this.#rows?.length) return
    this.#state.isDue = true
    this.#job.request(delay)
  }

  /** Does now what is due, and waits for nobody else to. */
  async settle(): Promise<void> {
    await this.#reading
    if (!this.#rows?.length) return
    this.#state.isUrged = true
    await this.#job.run()
  }

  /** Settles the rooms that extend this one, and theirs in turn. */
  async settleChildren(seen = new Set([this.id])): Promise<void> {
    await this.#openChildren()
    for (const child of this.#directory.all()) {
      if (seen.has(child.id) || !(await child.parents()).some(({ id }) => id === this.id)) continue
      // What was asked for has been done, and the child's next write waits for the rest.
      await child.settle().catch(() => child.check())
      await child.settleChildren(new Set(seen).add(child.id))
    }
  }

  /** The rooms that this one extends now. */
  async parents(): Promise<ParentRow[]> {
    await this.#reading
    return (this.#rows ?? []).filter(({ ended }) => !ended)
  }

  /** Where a parent is open here its own rows count, and else what this room has noted of it. */
  async ancestors(found = new Set<string>()): Promise<Set<string>> {
    for (const { id, ancestors } of await this.parents()) {
      if (found.has(id)) continue
      found.add(id)
      const parent = this.#directory.last(id)
      if (parent?.space.access.able) await parent.ancestors(found)
      else for (const one of ancestors?.split(' ') ?? []) found.add(one)
    }
    return found
  }

  /** The parent by which that member would come back if they were removed here. */
  async inheritedFrom(member: string): Promise<string | undefined> {
    await this.#reading
    const { team } = this.space.access.roster.person(member) ?? {}
    // Of a parent that is out of sight, all that is known is who came in through it.
    const gives = (link: Link): boolean =>
      link.parent ? !!inheritedRole([link], member) : !link.row.ended && link.tag === team?.parent
    return this.#links().find(gives)?.row.id
  }

  /** Shuts out whoever has departed from a parent. False if writes have to wait for news of one. */
  async beforeWrite(seen = new Set([this.id])): Promise<boolean> {
    await this.#reading
    this.#rows ??= await readParents(this.space)
    if (this.#rows.length === 0) return true
    let isClear = true
    for (const { id } of await this.parents()) {
      const parent = this.#directory.last(id)
      if (!parent && this.#directory.isListed(id)) isClear = false
      if (!parent || seen.has(id)) continue
      if (!parent.space.life.aborted) {
        if (!(await parent.beforeWrite(new Set(seen).add(id)))) isClear = false
      } else if (this.#directory.isListed(id) && (await parent.#owesRemoval())) {
        this.#directory.open(id)
        isClear = false
      }
    }
    const hasDeparted = ({ cause }: Finding): boolean => cause === 'departed'
    let findings = this.#findings()
    if (findings.some(hasDeparted)) {
      await this.#carryOut(hasDeparted)
      findings = this.#findings()
    }
    if (isClear && !findings.some(({ cause }) => cause === 'ahead')) return true
    this.#state.isHolding = true
    this.check()
    return false
  }

  async close(): Promise<void> {
    for (const unwatch of this.#watched.values()) unwatch()
    await this.#job.stop()
  }

  /** Whether this room, or one above it, has yet to shut out someone who has departed from a parent. */
  async #owesRemoval(seen = new Set<string>()): Promise<boolean> {
    if (seen.has(this.id)) return false
    seen.add(this.id)
    for (const { id } of await this.parents()) {
      const parent = this.#directory.last(id)
      if (parent && (await parent.#owesRemoval(seen))) return true
    }
    return this.#findings().some(({ cause }) => cause === 'departed')
  }

  /** Opens the closed ones that have a departure to follow. They stay open, so that their members hear of it. */
  async #openChildren(): Promise<void> {
    const { space } = this
    // If this room has closed, or that one fails to open, it follows before its next write.
    for (const { id, basis } of await readChildren(space).catch(() => [])) {
      if (basis !== space.access.roster.basis && this.#directory.isListed(id))
        await this.#directory.linksOf(id).catch(noop)
    }
  }

  #read(): void {
    const read = async (): Promise<void> => {
      this.#rows = await readParents(this.space)
      this.check()
    }
    // Reading fails only as the room closes or its storage fails. The last rows then stand, and
    // with none, the next write reads again.
    this.#reading = read().catch(noop)
  }

  /** Whether this room's rows reflect all that anyone connected has, or all that they will send. */
  #isCurrent(): boolean {
    const { space } = this
    const { peers, progress } = space.status()
    const hasAll = space.hasHeardAll && progress.done >= progress.total
    const wait = { hasAll, hasPeers: peers > 0, progress: progress.done }
    return this.#stall.isOver(wait) && space.isUnlocked
  }

  #parentOf(id: string): Space | null {
    const { space } = this.#directory.last(id) ?? {}
    return space?.access.member && !space.access.removed ? space : null
  }

  #links(): Link[] {
    return (this.#rows ?? []).map((row) => {
      const { access } = this.#parentOf(row.id) ?? {}
      const isOut = this.#directory.last(row.id)?.space.access.removed || this.#unlisted.has(row.id)
      const parent =
        access && !isOut ? { roster: access.roster, everIn: access.facts.members } : null
      return { row, tag: parentTagOf(row.id), parent, isOut }
    })
  }

  #findings(): Finding[] {
    const { able, member, roster } = this.space.access
    return able && member ? findingsOf(roster, member, this.#links()) : []
  }

  #roleChanges(): RoleChange[] {
    const { member, roster } = this.space.access
    return member ? roleChangesOf(roster, member, this.#links()) : []
  }

  #carryOut(isDue: (finding: Finding) => boolean): Promise<void> {
    return shutOut(this.space, () => this.#findings().filter(isDue))
  }

  async #run(): Promise<void> {
    const { isUrged } = this.#state
    Object.assign(this.#state, { isDue: false, isRunning: true, isUrged: false })
    try {
      await this.#update(isUrged)
    } catch (error) {
      // One of the rooms has closed, or this member has lost a role. Either brings another run.
      const hasClosed = this.#rows?.some(({ id }) => this.#parentOf(id)?.life.aborted)
      if (isUrged || !(hasClosed || /^(CLOSED|PERMISSION_DENIED)$/.test(codeOf(error)))) throw error
    } finally {
      this.#state.isRunning = false
    }
  }

  async #update(isUrged: boolean): Promise<void> {
    const { space } = this
    const isUpToDate = isUrged || this.#isCurrent()
    await this.#findParents()
    const turn = new Turn(space, this.#since, isUrged)
    const isInformed = (link: Link | null): boolean => {
      if (link?.parent && !this.#parentOf(link.row.id)) return false
      const room = link?.parent ? this.#directory.last(link.row.id) : this
      return !!room && !room.space.life.aborted && room.#isCurrent()
    }
    const isRipe = ({ id, cause, link }: Finding): boolean => {
      if (cause === 'ahead' && link) this.#directory.open(link.row.id)
      if (cause === 'departed') return isUpToDate || turn.hasWaited(id, TEAM_TIMES.defer)
      if (cause === 'changed') return isUpToDate
      if (cause === 'ahead') return turn.hasWaited(id, TEAM_TIMES.doubt)
      const parent = (link && this.#parentOf(link.row.id)) ?? space
      const isOnline = parent.status().peers + space.status().peers > 0
      return isOnline && isInformed(link) && turn.hasWaited(id, TEAM_TIMES.doubt)
    }
    await this.#carryOut((finding) => isRipe(finding) && turn.isMine())
    const links = this.#links()
    const isSettled =
      isUpToDate && (isUrged || links.every((link) => !link.parent || isInformed(link)))
    if (isSettled && !this.#findings().some(({ cause }) => cause === 'ahead')) {
      await changeRoles(space, () => this.#roleChanges().filter(() => turn.isMine()))
      for (const link of links) await this.#post(link, turn)
    }
    this.#since = turn.since
    const isOpen = links.every(({ row }) => !this.#parentOf(row.id)?.life.aborted)
    if (turn.since.size > 0 || (!isSettled && isOpen && space.access.able)) this.check(AGAIN)
    else if (this.#findings().length > 0) this.#job.request(4 * AGAIN)
    if (!this.#state.isHolding) return
    this.#state.isHolding = false
    space.participantChanged()
  }

  async #findParents(): Promise<void> {
    await this.#reading
    const unlisted = new Set<string>()
    for (const { id, ended } of this.#rows ?? []) {
      const { space } = this.#directory.last(id) ?? {}
      if (await this.#directory.isUnlisted(id)) unlisted.add(id)
      else if (!space && !ended) this.#directory.open(id)
      if (!space || this.#watched.has(space)) continue
      const topics = ['roster', childrenTable.name, parentsTable.name]
      const forget = (): boolean => this.#watched.delete(space)
      if (!space.life.aborted)
        this.#watched.set(
          space,
          space.hub.watch(topics, () => this.check(), forget)
        )
    }
    this.#unlisted = unlisted
  }

  async #post(link: Link, turn: Turn): Promise<void> {
    const { space } = this
    const parent = link.parent && this.#parentOf(link.row.id)
    if (!parent || !mayWrite(parent) || !mayWrite(space)) return
    const row = await postedRow(space, parent)
    if (link.row.ended) return row && turn.isMine() ? takeDown(space, parent, row) : undefined
    const isAdmin = RANK[space.access.role ?? 'reader'] >= RANK.admin
    if (isAdmin && !(await this.#noteAncestors(link.row))) return

    const id = await overdueSealed(parent, row)
    if (id && turn.isMine()) await shutOut(space, () => [{ kind: 'invite', id }])
    const state = stateOfPost(space, link, row)
    if (row && state === 'sound') return postName(space, parent, row)
    const key = `${link.tag} ${space.access.facts.invites.size}`
    const isDue = state === 'due' || turn.isUrged || turn.hasWaited(key, TEAM_TIMES.doubt)
    if (turn.isMine() && isDue) await postInvites(space, parent, link)
  }

  /** False if the link closes a cycle, which two admins can make at once, and is the one to end. */
  async #noteAncestors({ id, ancestors: noted }: ParentRow): Promise<boolean> {
    const parent = this.#directory.last(id)
    if (this.id > id && (await parent?.ancestors())?.has(this.id)) {
      await editParent(this.space, { id, ended: true })
      return false
    }
    // From the parent's rows alone, so that every admin notes the same.
    const above = ((await parent?.parents()) ?? []).flatMap((row) => [
      row.id,
      ...(row.ancestors?.split(' ') ?? [])
    ])
    const ancestors = [...new Set(above)].toSorted().join(' ') || null
    if (ancestors !== noted) await editParent(this.space, { id, ancestors })
    return true
  }
}
