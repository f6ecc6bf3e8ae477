// Both sides of a join: this file asks with an invite, join-host.ts answers, and arrival.ts says
// when a newcomer has caught up.
import { candidateRequest, inviteKeys } from '../../adapters/transport/blind-pairing.js'
import {
  Abort,
  Deadline,
  noop,
  race,
  type Failures,
  type Signal,
  type WaitOptions
} from '../../async/wait.js'
import { checkFunction, checkOptions } from '../../base/args.js'
import { equals } from '../../base/bytes.js'
import { randomBytes, sealBox } from '../../base/crypto.js'
import { CeroError } from '../../base/errors.js'
import { signCard, type Signers } from '../../membership/signatures.js'
import type { Claim, Keys } from '../../membership/steps.js'
import type { Network } from '../../network/network.js'
import type { Reply } from '../../network/pairing-channel.js'
import type { Space, SpaceKeys } from '../space.js'
import { invalidInvite, outerHashOf, type InviteCode } from './invite-code.js'
import { encodeCredentials, markCard, openBlocks, REFUSAL } from './join-host.js'

/** The stages of a join, a pairing or a recovery, in their order. */
export type JoinStage = 'searching' | 'connected' | 'admitted' | 'syncing'

/** The options of every join, pairing and recovery. */
export interface JoinOptions extends WaitOptions {
  /**
   * Called once for each stage. If the history is long enough to have closed volumes, `syncing` is
   * then repeated with `done` and `total`, which are those of the sync status's `progress`.
   */
  onProgress?: (progress: { stage: JoinStage; done?: number; total?: number }) => void
}

/** The options of joining a room. */
export interface PairOptions extends JoinOptions {
  /** Bytes or JSON for the `admit` hook of the device that answers. Members can read them. */
  credentials?: unknown
}

export const PAIRING: Failures = {
  cancelled: CeroError.PAIRING_CANCELLED,
  timeout: CeroError.PAIRING_TIMEOUT
}
export const RECOVERY: Failures = {
  cancelled: CeroError.RECOVERY_CANCELLED,
  timeout: CeroError.RECOVERY_TIMEOUT
}

const STAGES: JoinStage[] = ['searching', 'connected', 'admitted', 'syncing']
/** How long to wait for an admission to show before asking again: the host may have been behind. */
const ASK_AGAIN = 2000
/** How long to wait, at the end, for the others to see the joiner. */
const COURTESY = 2000

/** The deadline of a join or a recovery, which knows how far that has come. */
export class Attempt extends Deadline {
  /** Called as the search begins. */
  started: () => void = noop
  readonly #onProgress: JoinOptions['onProgress']
  #stage = -1
  #counted: { done: number; total: number } | null = null

  constructor(what: string, options: JoinOptions, failures: Failures) {
    checkFunction(checkOptions(options).onProgress, 'onProgress')
    super(what, options, failures)
    this.#onProgress = options.onProgress
    this.details.stage = STAGES[0]
  }

  get isAdmitted(): boolean {
    return this.#stage >= STAGES.indexOf('admitted')
  }

  reach(stage: JoinStage): void {
    while (this.#stage < STAGES.indexOf(stage)) {
      this.details.stage = STAGES[++this.#stage]
      if (this.#stage === 0) this.started()
      this.#onProgress?.({ stage: STAGES[this.#stage] })
    }
  }

  /** Runs `work`, and meanwhile tells the app how much of the space's history is here. */
  async counting(space: Space, work: () => Promise<void>): Promise<void> {
    if (!this.#onProgress) return work()
    const over = new Abort()
    const look = (): boolean => {
      if (!over.aborted) this.#count(space)
      return false
    }
    // If `onProgress` throws, the attempt fails, as it does at a stage.
    space.until(look, over).catch((error) => {
      if (!over.aborted && !space.life.aborted) this.abort(error)
    })
    await work().finally(() => over.abort())
    this.#count(space)
  }

  /** A short history gives no counts, so a program that lists the stages sees each just once. */
  #count(space: Space): void {
    if (this.aborted || !space.hasVolumes) return
    const { peers, progress } = space.status()
    const { done, total } = progress
    const last = this.#counted
    const isNews = last ? done !== last.done || total !== last.total : peers > 0 && done < total
    if (!isNews) return
    this.#counted = progress
    // A recovery reads the volumes while it is still looking for the members.
    this.reach('syncing')
    this.#onProgress?.({ stage: 'syncing', done, total })
  }
}

export function checkExpiry(invite: InviteCode): void {
  if (invite.expires === 0 || invite.expires > Date.now()) return
  throw CeroError.INVITE_EXPIRED('This invite has expired', { expires: invite.expires })
}

export function needNetwork(network: Network | null): Network {
  if (network) return network
  throw offNetwork()
}

export function offNetwork(): CeroError {
  return CeroError.INVALID_ARGUMENT('This needs the network, and replicate is false', {
    field: 'replicate'
  })
}

export function refusal(status: number): CeroError {
  switch (status) {
    case REFUSAL.spent:
      return invalidInvite('spent', 'This invite has been used')
    case REFUSAL.deleted:
      return invalidInvite(
        'deleted',
        'This invite was deleted, or its creator can no longer invite'
      )
    case REFUSAL.expired:
      return CeroError.INVITE_EXPIRED('This invite has expired')
    case REFUSAL.outdated:
      return CeroError.UPGRADE_REQUIRED('Joining here takes a later release of cero')
    case REFUSAL.unattested:
      return CeroError.ATTESTATION_FAILED(
        'The host could not verify that this device speaks for its identity'
      )
    default:
      return CeroError.PERMISSION_DENIED('The host refused this join', { reason: 'refused' })
  }
}

export interface Applicant {
  claim: Claim
  keys: Keys
  signers: Signers
  credentials: unknown
  /** Called once, when a host has said yes. */
  open(welcome: SpaceKeys): Promise<Space>
}

/** Asks to be let in, and resolves once this device can write and has read what was there. */
export async function join(
  network: Network,
  invite: InviteCode,
  applicant: Applicant,
  attempt: Attempt
): Promise<Space> {
  const { discoveryKey } = invite
  const { claim, keys, signers } = applicant
  const plain = encodeCredentials(applicant.credentials)
  const credentials = plain.length > 0 ? sealBox(plain, invite.credentialsKey) : plain
  const card = { claim, keys, credentials, nonce: randomBytes(32) }
  const userData = markCard(signCard(discoveryKey, inviteKeys(invite).id, card, signers))

  const read = ({ response, extra }: Reply): SpaceKeys | null => {
    // A request can read just one acceptance, and is the same whenever it is made.
    const request = candidateRequest(invite, userData)
    let reply
    try {
      reply = request.handleResponse(response)
    } catch {
      // Anyone can send bytes that are no answer. The next peer is asked.
      return null
    }
    if (request.response?.status) throw refusal(request.response.status)
    if (!reply?.encryptionKey || !equals(outerHashOf(reply.encryptionKey), invite.outerHash))
      return null
    const { key, encryptionKey: outerKey } = reply
    return { key, outerKey, blocks: openBlocks(extra, key, outerKey) }
  }
  const bytes = candidateRequest(invite, userData).encode()
  const ask = (): Promise<SpaceKeys> =>
    network.pairing.ask(discoveryKey, bytes, read, attempt, () => attempt.reach('connected'))

  attempt.reach('searching')
  const topic = network.join(discoveryKey, {
    announce: false,
    lonely: () => true,
    connections: () => [],
    changed: noop
  })
  topic.hurry()
  attempt.explain = () => ({ problem: topic.problem })
  try {
    const welcome = await ask()
    attempt.reach('admitted')
    const space = await applicant.open(welcome)
    attempt.explain = () => ({ problem: space.status().problem })
    attempt.follow(space.life).reach('syncing')
    const isIn = (): boolean => space.access.member !== null && !space.access.removed
    await attempt.counting(space, async () => {
      while (!(await space.within(ASK_AGAIN, isIn, attempt))) {
        if (space.status().state !== 'receiving') await ask()
      }
    })
    await arrive(space, attempt, ask)
    return space
  } finally {
    topic.leave()
  }
}

/** Waits for a seat, the key, and the history. `lost` is asked what to do if the place is gone. */
export async function arrive(
  space: Space,
  attempt: Attempt,
  lost?: () => Promise<unknown>
): Promise<void> {
  const { access } = space
  await attempt.counting(space, async () => {
    while (!(await space.within(ASK_AGAIN, () => access.able, attempt))) {
      if (access.removed) await lost?.()
    }
    await race(space.mend(), attempt)
    await space.caughtUp(attempt)
  })
}

/** Gives the peers a moment to take in what this device has written. Never fails. */
export async function beSeen(space: Space, attempt: Signal): Promise<void> {
  const seen = (): boolean => {
    const { state, peers } = space.status()
    return peers === 0 || state === 'synchronized'
  }
  // The join has succeeded by now, so a deadline or a close only ends the wait.
  await space.within(COURTESY, seen, attempt).catch(noop)
}
