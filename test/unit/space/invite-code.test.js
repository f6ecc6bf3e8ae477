import test from 'brittle'
import { concat, fromId, toId } from '../../../dist/lib/base/bytes.js'
import { hash, randomBytes } from '../../../dist/lib/base/crypto.js'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { formatInvite, parseInvite } from '../../../dist/lib/space/joining/invite-code.js'
import { failure } from '../../helpers/index.js'

function make(expires = 0, kind = 'room', hasVolumes = false) {
  const [seed, discoveryKey, credentialsKey] = [32, 32, 32].map((size) => randomBytes(size))
  return formatInvite({
    kind,
    seed,
    discoveryKey,
    credentialsKey,
    outerHash: randomBytes(16),
    expires,
    hasVolumes
  })
}

const wrap = (invite, line) => invite.replace(/.{1,60}/g, line)

const pasted = (invite) => ({
  alone: invite,
  'German quotes': `„${invite}“`,
  'Japanese brackets': `招待「${invite}」です`,
  'direction marks': `\u202a${invite}\u202c`,
  'angle brackets': `<${invite}>`,
  'a sentence': `Hi Bob, try ${invite} and tell me (it works once).`,
  'letters on both sides': `yryyry${invite}yry`,
  'quoted mail': `Alice wrote:\r\n${wrap(invite, '> > $&\r\n')}> Bye`,
  'mail quoted with initials': wrap(invite, 'AB> $&\n'),
  "a terminal's colours": wrap(invite, '\x1b[1;32m$&\x1b[0m\n'),
  'quoted-printable': wrap(invite, '$&=\r\n'),
  HTML: `<p>${wrap(invite, '&gt; $&<br />')}</p>`,
  'a JSON string': JSON.stringify({ text: wrap(invite, '$&\n') }),
  'a link': `https://app.example/join?invite=${invite}&from=mail`,
  'a link in a link': `https://safe.example/?u=${encodeURIComponent(`app://j#${wrap(invite, '$&\n')}`)}`,
  'twice, as in Markdown': `[${invite}](app://join/${invite})`,
  'capitals in groups': invite.toUpperCase().replace(/.{4}/g, '$&-'),
  'a long mail': `${'Very dry prose. '.repeat(2000)}${invite}\n-- \nAlice`
})

test('an invite of any length and either version is found wherever it stands', (t) => {
  for (const expires of [0, 300, 70_000, Date.now()]) {
    for (const [kind, hasVolumes] of [
      ['room', false],
      ['identity', false],
      ['room', true],
      ['identity', true]
    ]) {
      const invite = make(expires, kind, hasVolumes)
      for (const [how, text] of Object.entries(pasted(invite))) {
        t.is(formatInvite(parseInvite(text, kind)), invite, how)
      }
    }
  }
})

test('a text with no invite or with two is refused, and never quoted', async (t) => {
  const [one, two] = [make(), make()]
  const cases = [
    ['', 'malformed'],
    ['See you there', 'malformed'],
    [`(${one.slice(0, 90)}${one.slice(91)})`, 'malformed'],
    [`${one} or ${two}`, 'ambiguous'],
    [one + two, 'ambiguous'],
    [`${two}\n${wrap(one, '> $&\n')}`, 'ambiguous'],
    [`(${make(0, 'identity')})`, 'wrong-kind']
  ]
  for (const [text, reason] of cases) {
    const { code, details, message } = await failure(() => parseInvite(text, 'room'))
    t.alike([code, details], ['INVALID_INVITE', { reason }])
    t.absent(message.includes(one.slice(3, 15)))
  }
  const long = await failure(() => parseInvite(one.padEnd(LIMITS.invite + 1), 'room'))
  t.is(long.details.limit, 'invite')
})

test("a later release's invite is recognised in a text", async (t) => {
  const body = concat([Uint8Array.of(4), fromId(make())])
  const later = toId(concat([body, hash('checksum', body).subarray(0, 4)]))
  for (const text of [later, `Join with „${later}“ today`, wrap(later, '> $&\n')]) {
    t.is((await failure(() => parseInvite(text, 'room'))).code, 'UPGRADE_REQUIRED')
  }
})
