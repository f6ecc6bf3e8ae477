import { concat, equals, fromId, toId } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { checkLimit } from '../../base/limits.js'
import type { Constants } from '../../membership/entry.js'

/** The two have the same fields. The first release refuses the second, as it cannot follow volumes. */
const VERSION = { first: 1, volumes: 2 }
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

export interface InviteCode extends e.Of<typeof code> {
  /** Whether the space has closed a volume. */
  hasVolumes: boolean
}

export const outerHashOf = (outerKey: Uint8Array): Uint8Array =>
  hash('outer', outerKey).subarray(0, 16)

const checksumOf = (body: Uint8Array): Uint8Array => hash('checksum', body).subarray(0, CHECKSUM)

export function invalidInvite(reason: string, message: string): CeroError {
  return CeroError.INVALID_INVITE(message, { reason })
}

export function formatInvite(value: InviteCode): string {
  const version = value.hasVolumes ? VERSION.volumes : VERSION.first
  const body = concat([Uint8Array.of(version), e.encode(code, value)])
  return toId(concat([body, checksumOf(body)]))
}

/** Where an invite of either version starts: the version, and the high bits of the kind. */
const START = /(?=y[re]y)/g
/** The bytes before `expires`, whose first byte tells how many more it has. */
const FIXED = 114
const MORE: Record<number, number> = { 0xfd: 2, 0xfe: 4, 0xff: 8 }
const charactersFor = (bytes: number): number => Math.ceil((8 * bytes) / 5)
const LONGEST = charactersFor(FIXED + 9 + CHECKSUM)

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
  if (body?.[0] > VERSION.volumes) {
    throw CeroError.UPGRADE_REQUIRED('This invite is from a later release of cero')
  }
  const invite = body && e.tryDecode(code, body.subarray(1))
  if (!invite) throw malformed('the text holds none, or a part of it is missing or mistyped')
  if (invite.kind === kind) return { ...invite, hasVolumes: body[0] === VERSION.volumes }
  const what = { identity: 'links a device', room: 'is for a room' }
  throw invalidInvite(
    'wrong-kind',
    `This invite ${what[invite.kind]}, and one is needed that ${what[kind]}`
  )
}
