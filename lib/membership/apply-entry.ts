// The rules of membership: plain functions from a roster and a step to changes in the roster.
import { EMPTY, equals, toHex, toId } from '../base/bytes.js'
import { ownerOf, type Entry, type Owner, type Step } from './entry.js'
import { RANK, toRole, type RoleName } from './roles.js'
import { isSpent, type RosterMember, type Roster } from './roster.js'
import type { Claim, Cut, Keys, OpOf } from './steps.js'
import { teamMarkOf, type TeamMark } from './team-invites.js'

interface Turn {
  roster: Roster
  entry: Entry
  /** The entry's position in history. */
  index: number
}

type StepOf<Type extends Step['type']> = Extract<Step, { type: Type }>

/** Applies the steps that their author has a right to. Tells whether any took effect. */
export function applyEntry(roster: Roster, entry: Entry, index: number): boolean {
  let effect = false
  for (const step of entry.steps) effect = applyStep({ roster, entry, index }, step) || effect
  return effect
}

function applyStep(turn: Turn, step: Step): boolean {
  const { roster, entry } = turn
  if (step.type === 'found' || step.type === 'enroll') return enroll(turn, step)
  if (step.type === 'seat') return seat(turn, step)
  if (step.type === 'rekey') return rekey(turn, step)

  const owner = roster.seats.get(entry.writer)
  const author = owner && roster.members.get(owner.member)
  if (!owner || !author) return false
  switch (step.type) {
    case 'invite':
      return invite(turn, author, owner, step)
    case 'revoke': {
      const target = roster.invites.get(toId(step.invite))
      return !!target && roster.mayRevoke(author, target) && roster.invites.delete(toId(target.id))
    }
    case 'admit':
      return admit(turn, step)
    case 'role':
      return setRole(turn, author, step)
    case 'remove':
      return remove(turn, author, step)
    case 'epoch':
      return addEpoch(roster, author, step)
    case 'share': {
      const epoch = roster.epochs.get(toId(step.id))
      for (const { to } of step.boxes) epoch?.holders.add(toId(to))
      return epoch !== undefined
    }
  }
}

function addMember(
  { roster, entry, index }: Turn,
  claim: Claim,
  keys: Keys,
  role: RoleName,
  grant = EMPTY,
  team: TeamMark | null = null
): void {
  const { member: id, device } = ownerOf(claim)
  roster.gone.delete(id)
  roster.members.set(id, {
    id,
    role: roster.kind === 'room' ? toRole(role) : role,
    since: index,
    ...keys,
    holder: toId(keys.boxKey),
    attestation: claim.attestation,
    grant,
    createdAt: entry.time,
    keyedBy: device,
    rekey: null,
    keep: new Set(),
    ownRole: team ? null : role,
    roleFrom: team?.parent ?? null,
    team
  })
}

function addSeat({ roster, entry }: Turn, claim: Claim): boolean {
  if (roster.seats.has(entry.writer)) return false
  const { attestation } = claim
  roster.seats.set(entry.writer, { ...ownerOf(claim), attestation, createdAt: entry.time })
  return true
}

/** The founder of a room, or a device that was given the phrase. */
function enroll(turn: Turn, step: OpOf<'found' | 'enroll'>): boolean {
  const { roster } = turn
  if (step.type === 'enroll') roster.recoveryHolder = toId(step.charter.boxKey)
  if (!roster.members.has(toId(step.claim.member))) addMember(turn, step.claim, step.keys, 'owner')
  return addSeat(turn, step.claim)
}

function seat(turn: Turn, step: OpOf<'seat'>): boolean {
  const owner = ownerOf(step.claim)
  const member = turn.roster.members.get(owner.member)
  if (!member || turn.roster.isBanned(owner)) return false
  if (!equals(step.seatKey, member.seatKey) && !member.keep.has(owner.device)) return false
  return addSeat(turn, step.claim)
}

function unseat(roster: Roster, isOut: (owner: Owner) => boolean, cuts: Cut[]): void {
  const seen = new Map(cuts.map((cut) => [toId(cut.writer), cut.length]))
  for (const [writer, owner] of roster.seats) {
    if (!isOut(owner)) continue
    roster.seats.delete(writer)
    roster.cutoffs.set(writer, seen.get(writer) ?? 0)
  }
  for (const [id, { owner }] of roster.invites) if (isOut(owner)) roster.invites.delete(id)
}

/** Whose doings a removal or a change of keys is aimed at. */
export function targetOf(step: OpOf<'remove' | 'rekey'>): (owner: Owner) => boolean {
  const member = toId(step.type === 'remove' ? step.member : step.claim.member)
  const keep = new Set(step.type === 'rekey' ? step.keep.map((device) => toId(device)) : [])
  return (owner) => owner.member === member && !keep.has(owner.device)
}

/** A member replaces their keys, and shuts out every device of theirs that is not kept. */
function rekey(turn: Turn, step: StepOf<'rekey'>): boolean {
  const { roster, entry, index } = turn
  const owner = ownerOf(step.claim)
  const member = roster.members.get(owner.member)
  const keep = new Set(step.keep.map((device) => toId(device)))
  const banned = roster.banned.get(owner.member) ?? new Map<string, string>()
  const out = step.banned.map((device) => toId(device))
  if (!member || !equals(member.recoveryKey, step.keys.recoveryKey)) return false
  // Anyone with an open invite has its stand-in's keys, and could undo the joins of all the others.
  if (!keep.has(owner.device) || roster.standIns.has(member.id)) return false
  if (!step.recovered) {
    if (!roster.seats.has(entry.writer)) return false
    if (roster.defiesBan(member, owner.device, [...keep], out)) return false
  }

  roster.cutters.add(index)
  for (const device of out) if (!banned.has(device)) banned.set(device, owner.device)
  for (const device of keep) banned.delete(device)
  roster.banned.set(member.id, banned)
  if (step.recovered)
    roster.phraseBans.set(
      member.id,
      out.filter((id) => !keep.has(id))
    )
  const holder = toId(step.keys.boxKey)
  roster.replaced.add(member.holder).delete(holder)
  const source = {
    keyedBy: owner.device,
    rekey: { entry, banned: new Set(out), byPhrase: step.recovered }
  }
  roster.members.set(member.id, { ...member, ...step.keys, ...source, holder, keep })
  unseat(roster, targetOf(step), step.cuts)
  addSeat(turn, step.claim)
  roster.depart(entry)
  return true
}

function invite(turn: Turn, author: RosterMember, owner: Owner, step: OpOf<'invite'>): boolean {
  const { roster, entry } = turn
  const id = toId(step.id)
  if (roster.issued.has(id) || !roster.mayInvite(author, step.role)) return false
  roster.issued.add(id)
  const open = roster.kind === 'room' ? roster.invites.get(toId(step.nonce)) : undefined
  const isStandIn = open?.owner.member === owner.member && step.role === 'reader' && step.uses === 1
  if (isStandIn) open.isOpen = true
  const state = {
    used: new Set<string>(),
    isOpen: false,
    standsFor: isStandIn ? toId(open.id) : null
  }
  roster.invites.set(id, { ...step, ...state, owner, createdAt: entry.time })
  return true
}

function admit(turn: Turn, step: StepOf<'admit'>): boolean {
  const { roster, entry } = turn
  if (!step.card) return false
  const { claim, keys, nonce } = step.card
  // Two hosts may answer one joiner.
  if (roster.members.has(toId(claim.member))) return false
  const used = roster.invites.get(toId(step.invite))
  if (!used || isSpent(used) || used.used.has(toId(nonce)) || roster.bars(step.card)) {
    // The host has handed them the key already.
    roster.depart(entry)
    return false
  }
  used.used.add(toId(nonce))
  roster.admissions.add(turn.index)
  const attestation = roster.kind === 'identity' ? step.attestation : claim.attestation
  addMember(
    turn,
    { ...claim, attestation },
    keys,
    used.role,
    step.grant,
    used.isOpen ? teamMarkOf(used.nonce) : null
  )
  if (used.standsFor) roster.standIns.set(toId(claim.member), used.standsFor)
  return true
}

function setRole({ roster, index }: Turn, author: RosterMember, step: OpOf<'role'>): boolean {
  const target = roster.members.get(toId(step.member))
  const role = toRole(step.role)
  if (!target || !roster.maySetRole(author, target, role)) return false
  const ownRole = step.inherited ? target.ownRole : role
  const roleFrom = step.inherited && step.parent.length > 0 ? toHex(step.parent) : null
  if (target.role === role) {
    roster.members.set(target.id, { ...target, ownRole, roleFrom })
    return false
  }
  const changed = { ...target, role, ownRole, roleFrom, since: index }
  roster.members.set(target.id, changed)
  roster.standIns.delete(target.id)
  for (const [id, { owner, role: offered }] of roster.invites) {
    if (owner.member === target.id && !roster.mayInvite(changed, offered)) roster.invites.delete(id)
  }
  return true
}

function remove(
  { roster, entry, index }: Turn,
  author: RosterMember,
  step: OpOf<'remove'>
): boolean {
  const id = toId(step.member)
  const target = roster.members.get(id) ?? roster.gone.get(id)
  const leaving = id === author.id
  if (!target || !roster.mayRemove(author, target)) return false
  if (leaving && roster.members.size === 1) return false
  // Else any holder of a public invite could end it for everyone.
  if (leaving && roster.invites.get(roster.standIns.get(id) ?? '')?.uses === 0) return false

  roster.members.delete(id)
  roster.standIns.delete(id)
  roster.gone.set(id, target)
  unseat(roster, targetOf(step), step.cuts)
  if (leaving) roster.cutoffs.set(entry.writer, entry.length)
  else roster.cutters.add(index)
  roster.depart(entry)
  if (roster.kind === 'room') appointOwner(roster, index)
  return true
}

/** A room is never without an owner: the earliest of the highest rank takes over. */
function appointOwner(roster: Roster, index: number): void {
  const heir = [...roster.members.values()].reduce((a, b) => (RANK[b.role] > RANK[a.role] ? b : a))
  if (heir.role === 'owner') return
  roster.members.set(heir.id, {
    ...heir,
    role: 'owner',
    ownRole: 'owner',
    roleFrom: null,
    since: index
  })
  roster.standIns.delete(heir.id)
}

function addEpoch(roster: Roster, author: RosterMember, step: OpOf<'epoch'>): boolean {
  const id = toId(step.id)
  if (roster.epochs.has(id)) return false
  const holders = new Set([author.holder, ...step.boxes.map(({ to }) => toId(to))])
  roster.epoch = { id, basis: toId(step.basis), holders }
  roster.epochs.set(id, roster.epoch)
  return true
}
