import { memberRequest, type MemberRequest } from '../../adapters/transport/blind-pairing.js'
import { concat, EMPTY, equals, fromUtf8, isBytes, toId, toUtf8 } from '../../base/bytes.js'
import { boxKeyPair, decrypt, derive, encrypt, openBox, type KeyPair } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { fromJson, toJson } from '../../base/json.js'
import { checkLimit, LIMITS } from '../../base/limits.js'
import { ownerOf } from '../../membership/entry.js'
import { barredMembers } from '../../membership/epochs/embargo.js'
import type { Ledger } from '../../membership/ledger.js'
import { isSpent } from '../../membership/roster.js'
import { verifyCard, type Draft } from '../../membership/signatures.js'
import { signed, type Card } from '../../membership/steps.js'
import type { Reply } from '../../network/pairing-channel.js'
import type { Access } from '../access.js'
import { provenBlocks, type ProvenBlocks } from '../log/proven-blocks.js'
import type { Appender } from '../writing/appender.js'

/** Why a host says no. The first three are blind-pairing's own. */
export const REFUSAL = {
  denied: 1,
  spent: 2,
  expired: 3,
  deleted: 4,
  unattested: 5,
  outdated: 6
} as const

/** The first release ignores what follows a card. With it a joiner shows that it knows of volumes. */
const markedCard = e.struct({ signed, revision: e.uint })
const REVISION = 1

/** How long a host under an embargo leaves a join to the others, in milliseconds. */
const PASSING = 5000

export const markCard = (card: Uint8Array): Uint8Array => concat([card, e.encode(e.uint, REVISION)])

type Verdict = keyof typeof REFUSAL | 'member' | 'new'

export const credentialsKeys = (epochKey: Uint8Array): KeyPair =>
  boxKeyPair(derive(epochKey, 'credentials'))

const [BYTES, JSON_TEXT] = [0, 1]

export function encodeCredentials(credentials: unknown): Uint8Array {
  if (credentials === undefined) return EMPTY
  const bytes = isBytes(credentials)
    ? concat([Uint8Array.of(BYTES), credentials])
    : concat([Uint8Array.of(JSON_TEXT), fromUtf8(toJson(credentials, 'credentials'))])
  checkLimit('credentials', bytes.length, 'credentials')
  return bytes
}

export function decodeCredentials(bytes: Uint8Array | null): unknown {
  if (bytes?.[0] === BYTES) return bytes.subarray(1)
  try {
    return bytes?.[0] === JSON_TEXT ? fromJson(toUtf8(bytes.subarray(1)), 'credentials') : undefined
  } catch {
    return undefined
  }
}

/** Anyone who has seen a request can repeat it, so the blocks are for those who can read the answer. */
const sealBlocks = (blocks: ProvenBlocks, key: Uint8Array, outerKey: Uint8Array): Uint8Array =>
  encrypt(e.encode(provenBlocks, blocks), derive(outerKey, 'welcome'), key)

export function openBlocks(
  sealed: Uint8Array,
  key: Uint8Array,
  outerKey: Uint8Array
): ProvenBlocks {
  const plain = decrypt(sealed, derive(outerKey, 'welcome'), key)
  return (plain && e.tryDecode(provenBlocks, plain)) ?? []
}

type Known = Pick<Ledger, 'facts' | 'roster'>

/** Whether it has the keys that its member went out with, and a change of them came too late to count. */
function hasStaleKeys({ facts, roster }: Known, { claim, keys }: Card): boolean {
  const member = toId(claim.member)
  const gone = roster.gone.get(member)
  if (gone?.holder !== toId(keys.boxKey)) return false
  const mayHold = (device: string): boolean =>
    !roster.isBanned({ member, device }) && !gone.keep.has(device)
  return facts.rekeys.some((entry) => {
    const [step] = entry.steps
    if (step.type !== 'rekey' || roster.hasDeparted(entry)) return false
    const author = ownerOf(step.claim)
    const isOwn = author.member === member && equals(step.keys.recoveryKey, gone.recoveryKey)
    return isOwn && !roster.isBanned(author) && step.banned.some((id) => mayHold(toId(id)))
  })
}

/** Why that card is not let in with that invite. Null if it is, or is a member's already. */
export function refusalOf(ledger: Known, id: string, card: Card): keyof typeof REFUSAL | null {
  const { roster } = ledger
  if (roster.bars(card)) return 'denied'
  if (roster.members.has(toId(card.claim.member))) return null
  // The joiner has yet to hear that its identity has removed a device, which holds these keys.
  if (roster.replaced.has(toId(card.keys.boxKey)) || hasStaleKeys(ledger, card)) return 'denied'
  const invite = roster.invites.get(id)
  if (!invite) return 'deleted'
  if (isSpent(invite) || invite.used.has(toId(card.nonce))) return 'spent'
  if (invite.expires !== 0 && invite.expires <= Date.now()) return 'expired'
  return roster.isUsable(invite) ? null : 'deleted'
}

interface HostedHistory {
  hasVolumes(): boolean
  /** The whole history, if that is short. */
  prove(): Promise<ProvenBlocks>
}

/** Answers those who ask to join. Any member's device can: every peer checks the receipt. */
export class JoinHost {
  readonly #access: Access
  readonly #appender: Appender
  readonly #history: HostedHistory
  readonly #failed: (error: unknown) => void
  /** By the nonce of the card. */
  readonly #deciding = new Map<string, Promise<Verdict>>()
  /** Likewise: since when this host has passed on it. */
  readonly #passed = new Map<string, number>()

  constructor(
    access: Access,
    appender: Appender,
    history: HostedHistory,
    failed: (error: unknown) => void
  ) {
    this.#access = access
    this.#appender = appender
    this.#history = history
    this.#failed = failed
  }

  /** Null if this device cannot say. Throws on garbage. */
  async answer(bytes: Uint8Array): Promise<Reply | null> {
    const { ledger, able } = this.#access
    const request = memberRequest(bytes)
    const invite = ledger.facts.invites.get(toId(request.inviteId))
    if (!invite || !able || this.#deciding.size >= LIMITS.joins) return null
    const card = verifyCard(ledger.space, invite.id, request.open(invite.publicKey))
    const verdict = card ? await this.#decideOnce(request, card) : 'unattested'
    if (verdict === 'new') return null
    const { key, outerKey } = ledger.space
    if (verdict !== 'member') request.deny({ status: REFUSAL[verdict] })
    else request.confirm({ key, encryptionKey: outerKey })
    // Without them the joiner only takes longer.
    const blocks = verdict === 'member' ? await this.#history.prove().catch(() => []) : []
    const extra = blocks.length > 0 ? sealBlocks(blocks, key, outerKey) : EMPTY
    return request.response && { response: request.response, extra }
  }

  #decideOnce(request: MemberRequest, card: Card): Promise<Verdict> {
    const id = toId(card.nonce) + toId(card.claim.device)
    const deciding =
      this.#deciding.get(id) ??
      this.#decide(request, card)
        .catch((error) => {
          this.#failed(error)
          // The joiner asks again, here or elsewhere.
          return 'new' as const
        })
        .finally(() => this.#deciding.delete(id))
    this.#deciding.set(id, deciding)
    return deciding
  }

  /** A member who asks again, as after a crash, is let in and spends nothing. */
  #judge(request: MemberRequest, card: Card): Verdict {
    const { roster } = this.#access.ledger
    const refusal = refusalOf(this.#access.ledger, toId(request.inviteId), card)
    if (refusal) return refusal
    const invite = roster.invites.get(toId(request.inviteId))
    if (!invite || roster.members.has(toId(card.claim.member))) return 'member'
    // An invite from before the first closing does not keep the first release away by itself.
    const revision = e.tryDecode(markedCard, request.open(invite.publicKey))?.revision ?? 0
    return revision < REVISION && this.#history.hasVolumes() ? 'outdated' : 'new'
  }

  /** Whom a host under an embargo lets in comes under it too, which would spoil an invite that is meant to end one. */
  #passes(card: Card, inviter: string): boolean {
    const barred = barredMembers(this.#access.ledger)
    if (!barred.includes(this.#access.me.member) || barred.includes(inviter)) return false
    const id = toId(card.nonce)
    const since = this.#passed.get(id) ?? Date.now()
    if (!this.#passed.has(id) && this.#passed.size >= LIMITS.joins) this.#passed.clear()
    this.#passed.set(id, since)
    return Date.now() - since < PASSING
  }

  async #decide(request: MemberRequest, card: Card): Promise<Verdict> {
    const { ledger, participant, keyring } = this.#access
    const verdict = this.#judge(request, card)
    const invite = ledger.roster.invites.get(toId(request.inviteId))
    if (verdict !== 'new' || !invite || this.#passes(card, invite.owner.member)) return verdict

    const epochKey = keyring.keys.get(toId(invite.epoch))
    if (!epochKey && card.credentials.length > 0) return 'new'
    const credentials =
      epochKey && decodeCredentials(openBox(card.credentials, credentialsKeys(epochKey)))
    const allowed = await participant.allows(card, credentials, ledger).catch(this.#failed)
    if (!allowed) return 'denied'

    await this.#appender.control((): Draft[] => {
      const { epoch, able } = this.#access
      if (!able || !epoch || this.#judge(request, card) !== 'new') return []
      const share = keyring.share(epoch.id, [toId(card.keys.boxKey)])
      const { receipt } = request
      const admit: Draft = {
        type: 'admit',
        invite: invite.id,
        receipt,
        ...participant.welcome(card, ledger)
      }
      return share ? [admit, share] : []
    })
    return this.#judge(request, card)
  }
}
