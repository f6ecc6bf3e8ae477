import { discoveryKeyOf } from '../../adapters/corestore.js'
import { concat, EMPTY, equals, fromId, toId } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { checkLimit } from '../../base/limits.js'
import type { Constants } from '../../membership/entry.js'
import { MAX_NAMED } from '../../mirror/mirror-keys.js'

/** The first two have the same fields. The first release refuses all but the first. */
const VERSION = { first: 1, volumes: 2, open: 3 }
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

/** With these a joiner fetches the room and reads it, and needs no member to answer. */
const openCode = e.struct({
  kind: e.oneOf(['identity', 'room']),
  seed: e.key,
  key: e.key,
  outerKey: e.key,
  expires: e.uint,
  mirrors: e.list(e.key)
})

export interface InviteCode extends e.Of<typeof code> {
  /** Whether the space has closed a volume. */
  hasVolumes: boolean
  open?: { key: Uint8Array; outerKey: Uint8Array; mirrors: Uint8Array[] }
}

export const outerHashOf = (outerKey: Uint8Array): Uint8Array =>
  hash('outer', outerKey).subarray(0, 16)

const checksumOf = (body: Uint8Array): Uint8Array => hash('checksum', body).subarray(0, CHECKSUM)

export function invalidInvite(reason: string, message: string): CeroError {
  return CeroError.INVALID_INVITE(message, { reason })
}

export function formatInvite(value: InviteCode): string {
  const body = concat(partsOf(value))
  return toId(concat([body, checksumOf(body)]))
}

function partsOf({ open, ...value }: InviteCode): Uint8Array[] {
  if (open) {
    const mirrors = open.mirrors.slice(0, MAX_NAMED)
    return [Uint8Array.of(VERSION.open), e.encode(openCode, { ...value, ...open, mirrors })]
  }
  return [Uint8Array.of(value.hasVolumes ? VERSION.volumes : VERSION.first), e.encode(code, value)]
}

function decodeBody(body: Uint8Array): InviteCode | null {
  if (body[0] !== VERSION.open) {
    const invite = e.tryDecode(code, body.subarray(1))
    return invite && { ...invite, hasVolumes: body[0] === VERSION.volumes }
  }
  const invite = e.tryDecode(openCode, body.subarray(1))
  if (invite?.kind !== 'room') return null
  const { kind, seed, expires, ...open } = invite
  const derived = { discoveryKey: discoveryKeyOf(open.key), outerHash: outerHashOf(open.outerKey) }
  return { kind, seed, expires, ...derived, credentialsKey: EMPTY, hasVolumes: true, open }
}

/** Where an invite of the first two versions starts: the version, and the high bits of the kind. */
const START = /(?=y[re]y)/g
/** The bytes before `expires`, whose first byte tells how many more it has. */
const FIXED = 114
const MORE: Record<number, number> = { 0xfd: 2, 0xfe: 4, 0xff: 8 }
const charactersFor = (bytes: number): number => Math.ceil((8 * bytes) / 5)
const LONGEST = charactersFor(FIXED + 9 + CHECKSUM)

const START_OPEN = /(?=ycy)/g
/** The version, the kind, three keys, the longest expiry, and the mirrors. */
const LONGEST_OPEN = charactersFor(98 + 9 + 1 + 32 * MAX_NAMED + CHECKSUM)

const FOREIGN = /[^13-9a-km-uw-z]+/g
/** What mail, links and terminals put into a long line, and has letters of its own: tags, entities, escapes. */
const MARKUP =
  /<\/?[a-z]{1,10}(?:[\s/][^<>]{0,200})?>|&#?\w{1,8};|%[\da-f]{2}|\\[nrt]|=[\da-f]{2}|\p{Cc}\[[\d;]*m/gu
/** A line of quoted mail, which may start with initials. */
const QUOTED = /^[ \t]*\p{L}{0,4}>/gmu

/** What stands before the checksum, if `text` is one code with nothing around it. */
function bodyOf(text: string): Uint8Array | null {
  const bytes = fromId(text)
  const body = bytes.subarray(0, Math.max(0, bytes.length - CHECKSUM))
  const intact = equals(checksumOf(body), bytes.subarray(body.length)) && toId(bytes) === text
  return intact ? body : null
}

/** The stretches of a text that could be an invite. */
function* candidatesIn(text: string): Generator<string> {
  const letters = text.replace(FOREIGN, '')
  for (const { index: at } of letters.matchAll(START)) {
    const width = 1 + (MORE[fromId(letters.slice(at, at + LONGEST))[FIXED]] ?? 0)
    yield letters.slice(at, at + charactersFor(FIXED + width + CHECKSUM))
  }
  for (const { index: at } of letters.matchAll(START_OPEN)) {
    const invite = e.tryDecode(openCode, fromId(letters.slice(at, at + LONGEST_OPEN)).subarray(1))
    if (!invite) continue
    yield letters.slice(at, at + charactersFor(1 + e.encode(openCode, invite).length + CHECKSUM))
  }
  // The length of a later release's invite is unknown, so it has to stand apart.
  const unwrapped = text.replace(/[\r\n>\p{Cf}]/gu, '')
  for (const run of [letters, ...text.split(FOREIGN), ...unwrapped.split(FOREIGN)]) {
    if (run.length > 32) yield run
  }
}

/** The bodies of the different invites in a text. The checksum tells them from all else. */
function bodiesIn(input: string): Uint8Array[] {
  const text = input.normalize('NFKC').toLowerCase()
  const readings = new Set([text, text.replace(MARKUP, ''), text.replace(QUOTED, '')])
  const candidates = new Set([...readings].flatMap((reading) => [...candidatesIn(reading)]))
  return [...candidates].map(bodyOf).filter((body) => body !== null)
}

/** Finds the one invite in a pasted text: in any case, broken over lines, quoted, or in a link. */
export function parseInvite(input: unknown, kind: Constants['kind']): InviteCode {
  const malformed = (why: string): CeroError =>
    invalidInvite('malformed', `This is not an invite: ${why}`)
  if (typeof input !== 'string') throw malformed('it must be a string')
  checkLimit('invite', input.length, 'The text with the invite')
  if (input.trim() === '') throw malformed('it is empty')
  const [body, ...others] = bodiesIn(input)
  if (others.length > 0) {
    throw invalidInvite('ambiguous', `This text holds ${others.length + 1} invites: paste only one`)
  }
  if (body?.[0] > VERSION.open) {
    throw CeroError.UPGRADE_REQUIRED('This invite is from a later release of cero')
  }
  const invite = body && decodeBody(body)
  if (!invite) throw malformed('the text holds none, or a part of it is missing or mistyped')
  if (invite.kind === kind) return invite
  const what = { identity: 'links a device', room: 'is for a room' }
  throw invalidInvite(
    'wrong-kind',
    `This invite ${what[invite.kind]}, and one is needed that ${what[kind]}`
  )
}
