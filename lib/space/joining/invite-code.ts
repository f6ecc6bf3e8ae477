import { concat, equals, fromId, toId } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { checkLimit } from '../../base/limits.js'
import type { Constants } from '../../membership/entry.js'

const VERSION = 1
const CHECKSUM = 4

const code = e.struct({
  kind: e.oneOf(['identity', 'room']),
  /** The secret: whoever has it can ask to join. */
  seed: e.key,
  discoveryKey: e.key,
  /** Commits to the outer key, since any member can write a reply. */
  outerHash: e.short,
  /** What the joiner seals credentials to. */
  credentialsKey: e.key,
  expires: e.uint
})

export type InviteCode = e.Of<typeof code>

export const outerHashOf = (outerKey: Uint8Array): Uint8Array =>
  hash('outer', outerKey).subarray(0, 16)

const checksumOf = (body: Uint8Array): Uint8Array => hash('checksum', body).subarray(0, CHECKSUM)

export function invalidInvite(reason: string, message: string): CeroError {
  return CeroError.INVALID_INVITE(message, { reason })
}

export function formatInvite(value: InviteCode): string {
  const body = concat([Uint8Array.of(VERSION), e.encode(code, value)])
  return toId(concat([body, checksumOf(body)]))
}

/** Takes an invite as people paste it: any case, broken over lines, in quotes. */
export function parseInvite(input: unknown, kind: Constants['kind']): InviteCode {
  const malformed = (why: string): CeroError =>
    invalidInvite('malformed', `This is not an invite: ${why}`)
  if (typeof input !== 'string') throw malformed('it must be a string')
  checkLimit('invite', input.length, 'The invite')
  const text = input
    .normalize('NFKC')
    .replace(/[\s\u00ad\u200b-\u200f\u2060]/g, '')
    .replace(/^["'`<“‘«]+|["'`>”’».]+$/g, '')
    .toLowerCase()
  if (!/^[13-9a-km-uw-z]+$/.test(text)) {
    throw malformed(text ? 'it holds a character that no invite does' : 'it is empty')
  }
  const bytes = fromId(text)
  const body = bytes.subarray(0, Math.max(0, bytes.length - CHECKSUM))
  if (toId(bytes) !== text || !equals(checksumOf(body), bytes.subarray(body.length))) {
    throw malformed('a part of it is missing or mistyped')
  }
  if (body[0] > VERSION)
    throw CeroError.UPGRADE_REQUIRED('This invite is from a later release of cero')
  const invite = e.tryDecode(code, body.subarray(1))
  if (!invite) throw malformed('a part of it is missing or mistyped')
  if (invite.kind === kind) return invite
  const what = { identity: 'links a device', room: 'is for a room' }
  throw invalidInvite(
    'wrong-kind',
    `This invite ${what[invite.kind]}, and one is needed that ${what[kind]}`
  )
}
