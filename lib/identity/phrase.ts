import bip39 from '#bip39'
import { fromUtf8, toHex } from '../base/bytes.js'
import { randomBytes, stretchPhrase } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'

const LENGTHS = [12, 15, 18, 21, 24]
const MAX_CHARACTERS = 4096
const WORDLISTS = [...new Set(Object.values(bip39.wordlists))]

// A BOM, soft hyphens and direction marks come along with pasted text. U+200B is a space.
const INVISIBLE = /(?!\u200b)\p{Cf}/gu
// A number, or a word. In Chinese every character is a word, with or without spaces.
const TOKEN = /\d+|\p{Script=Han}|[\p{L}\p{M}]+/gu

export function generatePhrase(): string {
  return bip39.entropyToMnemonic(toHex(randomBytes(16)), bip39.wordlists.english)
}

/** The phrase as BIP39 hashes it: lower case, NFKD, single spaces. No error shows a word. */
export function parsePhrase(input: unknown): string {
  if (typeof input !== 'string') throw invalid('it must be a string', { reason: 'type' })
  if (input.length > MAX_CHARACTERS) throw invalid('it is far too long', { reason: 'length' })

  const words = splitWords(input)
  const wordlists = closestWordlists(words)
  const position = words.findIndex((word) => !wordlists[0].includes(word)) + 1
  if (position > 0) {
    throw invalid(`word ${position} is not in the word list`, { reason: 'word', position })
  }
  if (!LENGTHS.includes(words.length)) {
    const cause = `it needs 12, 15, 18, 21 or 24 words, and has ${words.length}`
    throw invalid(cause, { reason: 'length', words: words.length })
  }
  const phrase = words.join(' ')
  if (!wordlists.some((wordlist) => bip39.validateMnemonic(phrase, wordlist))) {
    throw invalid('the checksum fails, so a word is wrong or out of order', { reason: 'checksum' })
  }
  return phrase
}

export function validatePhrase(input: unknown): { valid: boolean } {
  try {
    parsePhrase(input)
    return { valid: true }
  } catch {
    return { valid: false }
  }
}

/** The 64-byte BIP39 seed, with no passphrase. */
export function phraseToSeed(phrase: string): Uint8Array {
  return stretchPhrase(fromUtf8(parsePhrase(phrase)), fromUtf8('mnemonic'))
}

function splitWords(input: string): string[] {
  const tokens = input.normalize('NFKD').toLowerCase().replace(INVISIBLE, '').match(TOKEN) ?? []
  const words = tokens.filter((token) => !/^\d/.test(token))

  // A grid copied row by row reads "1 a 7 g 2 b 8 h". If each word has its number, that decides.
  const numbered = new Map<number, string>()
  for (let i = 0; i < words.length; i++) {
    if (tokens[2 * i + 1] === words[i]) numbered.set(Number(tokens[2 * i]), words[i])
  }
  const ordered = words.flatMap((_, i) => numbered.get(i + 1) ?? [])
  return ordered.length === words.length ? ordered : words
}

/** The lists that know most of the words. Languages share words, so there may be several. */
function closestWordlists(words: string[]): string[][] {
  const known = WORDLISTS.map((list) => words.filter((word) => list.includes(word)).length)
  const most = Math.max(...known)
  return WORDLISTS.filter((_, i) => known[i] === most)
}

function invalid(cause: string, details: Record<string, unknown>): CeroError {
  return CeroError.INVALID_SEED(`The phrase is not valid: ${cause}`, details)
}
