import test from 'brittle'
import b4a from 'b4a'
import bip39 from '#bip39'
import fs from '#fs'
import { stretchPhrase } from '../../../dist/lib/base/crypto.js'
import {
  generatePhrase,
  parsePhrase,
  phraseToSeed,
  validatePhrase
} from '../../../dist/lib/identity/phrase.js'
import { failure, sharedData } from '../../helpers/index.js'

const phraseIn = (language, bytes = 16) =>
  bip39.entropyToMnemonic(
    b4a.from(Array.from({ length: bytes }, (_, i) => 37 * i + 11)),
    bip39.wordlists[language]
  )

const PHRASE = phraseIn('english')
const WORDS = PHRASE.split(' ')
const VECTORS = sharedData('bip39-vectors.json')

test('a new phrase is 12 English words, and never the same', (t) => {
  const phrases = Array.from({ length: 20 }, generatePhrase)
  t.is(new Set(phrases).size, 20)
  t.ok(phrases.every((phrase) => phrase.split(' ').length === 12))
  t.ok(phrases.every((phrase) => bip39.validateMnemonic(phrase, bip39.wordlists.english)))
})

test('every language and length gives the seed that bip39 gives', (t) => {
  for (const language of Object.keys(bip39.wordlists)) {
    for (const bytes of [16, 20, 24, 28, 32]) {
      const phrase = phraseIn(language, bytes)
      t.is(parsePhrase(phrase.normalize('NFC').toUpperCase()), phrase.normalize('NFKD'), language)
    }
    const phrase = phraseIn(language, 20)
    t.ok(b4a.equals(phraseToSeed(phrase), bip39.mnemonicToSeedSync(phrase)))
  }
})

test('the published BIP39 vectors', { skip: !VECTORS }, (t) => {
  const vectors = Object.entries(JSON.parse(fs.readFileSync(VECTORS, 'utf8')))
  const known = vectors.filter(([language]) => language in bip39.wordlists)
  t.is(known.length, 10)
  for (const [language, rows] of known) {
    const seeds = rows.map(([, phrase]) =>
      b4a.toString(stretchPhrase(b4a.from(parsePhrase(phrase)), b4a.from('mnemonicTREZOR')), 'hex')
    )
    t.alike(
      seeds,
      rows.map((row) => row[2]),
      language
    )
  }
})

test('a phrase is read however it was typed', (t) => {
  const numbered = WORDS.map((word, i) => `${i + 1}. ${word}`)
  const typed = {
    capitals: PHRASE.toUpperCase(),
    'a BOM and Windows lines': `\ufeff${WORDS.join('\r\n')}\r\n`,
    'tabs and odd spaces': ` ${WORDS.join('\t\u00a0\u3000')} `,
    'zero-width spaces': WORDS.join('\u200b'),
    'soft hyphens': WORDS.map((word) => `${word[0]}\u00ad${word.slice(1)}`).join(' '),
    "a terminal's colours": WORDS.map((word) => `\x1b[1;32m${word}\x1b[0m`).join(' '),
    commas: WORDS.join(','),
    quotes: `“${PHRASE}”.`,
    'a JSON list': JSON.stringify(WORDS),
    numbers: numbered.join('\n'),
    'numbers with no space': WORDS.map((word, i) => `${i + 1})${word}`).join(''),
    'numbers from zero': WORDS.map((word, i) => `${i} ${word}`).join(' '),
    'two numbered columns': [0, 1, 2, 3, 4, 5]
      .map((i) => `${numbered[i]}\t${numbered[i + 6]}`)
      .join('\n'),
    'full-width letters': PHRASE.replace(/[a-z]/g, (c) =>
      String.fromCharCode(c.charCodeAt(0) + 0xfee0)
    )
  }
  for (const [how, input] of Object.entries(typed)) t.is(parsePhrase(input), PHRASE, how)
  t.alike(phraseToSeed(typed.numbers), phraseToSeed(PHRASE))

  const chinese = phraseIn('chinese_traditional')
  t.is(parsePhrase(chinese.replaceAll(' ', '')), chinese)
})

test('the first four letters of each word are enough, with or without accents', (t) => {
  const plain = (word) => word.replace(/\p{M}/gu, '')
  for (const language of ['english', 'spanish', 'french', 'italian', 'czech', 'portuguese']) {
    const list = bip39.wordlists[language]
    for (let n = 0; n < 3; n++) {
      const entropy = b4a.from(Array.from({ length: 32 }, (_, i) => 37 * i + 101 * n * i + n))
      const phrase = bip39.entropyToMnemonic(entropy, list).normalize('NFKD')
      const cut = (length) => phrase.split(' ').map((word, i) => plain(word).slice(0, length(i)))
      t.is(
        parsePhrase(
          cut(() => 4)
            .join(' ')
            .toUpperCase()
        ),
        phrase
      )
      t.is(parsePhrase(cut((i) => 4 + (i % 5)).join(' ')), phrase)
    }
  }
  t.alike(phraseToSeed(WORDS.map((word) => word.slice(0, 4)).join(' ')), phraseToSeed(PHRASE))
})

test('a bad phrase is told by cause and position, never by word', async (t) => {
  const spanish = phraseIn('spanish').split(' ')
  const cases = [
    [WORDS.with(6, 'qwertz').join(' '), { reason: 'word', position: 7 }],
    [WORDS.with(2, 'zeb4ra').join(' '), { reason: 'word', position: 3 }],
    [spanish.with(0, 'zebra').join(' '), { reason: 'word', position: 1 }],
    [WORDS.with(4, 'aba').join(' '), { reason: 'word', position: 5 }],
    [WORDS.with(4, 'abandons').join(' '), { reason: 'word', position: 5 }],
    [WORDS.slice(1).join(' '), { reason: 'length', words: 11 }],
    [' ', { reason: 'length', words: 0 }],
    [PHRASE.repeat(1000), { reason: 'length' }],
    [WORDS.toReversed().join(' '), { reason: 'checksum' }],
    [Array(12).fill('zoo').join(' '), { reason: 'checksum' }],
    ...[undefined, null, 12, WORDS, b4a.from(PHRASE)].map((input) => [input, { reason: 'type' }])
  ]
  for (const [input, details] of cases) {
    const error = await failure(() => parsePhrase(input))
    t.is(error.code, 'INVALID_SEED')
    t.alike(error.details, details)
    t.absent([...WORDS, 'qwertz', 'zeb', 'zoo'].some((word) => error.message.includes(word)))
    t.alike(validatePhrase(input), { valid: false, ...details })
  }
  t.alike(validatePhrase(PHRASE), { valid: true })
})
