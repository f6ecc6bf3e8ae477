import bip39 from '#bip39'
import { fromUtf8, toHex } from '../base/bytes.js'
import { randomBytes, stretchPhrase } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'

const LENGTHS = [12, 15, 18, 21, 24]
const MAX_CHARACTERS = 4096
const WORDLISTS = [...new Set(Object.values(bip39.wordlists))]

// A BOM, soft hyphens, direction marks and a terminal's colours come along with pasted text.
// U+200B is a space.
const INVISIBLE = /(?!\u200b)\p{Cf}|\p{Cc}\[[\d;]*m/gu
// A number, or a word. In Chinese every character is a word, with or without spaces.
const TOKEN = /\d+|\p{Script=Han}|[\p{L}\p{M}]+/gu

/** BIP39 chose its words so that this many letters tell them apart. */
const PREFIX = 4

/** What is wrong with a phrase, if anything. */
export interface SeedValidation {
  /** Whether it would be accepted. */
  valid: boolean
  /** Why not: it is no string, a word is unknown, the number of words is wrong, or the checksum. */
  reason?: 'type' | 'word' | 'length' | 'checksum'
  /** Of the first unknown word, counted from 1. */
  position?: number
  /** How many words there are, where that is the reason. */
  words?: number
}

/** The typed words as one word list spells them. Null stands for a word that it lacks. */
interface Reading {
  list: string[]
  words: (string | null)[]
}

export function generatePhrase(): string {
  return bip39.entropyToMnemonic(toHex(randomBytes(16)), bip39.wordlists.english)
}

/** The phrase as BIP39 hashes it: lower case, NFKD, single spaces. No error shows a word. */
export function parsePhrase(input: unknown): string {
  if (typeof input !== 'string') throw invalid('it must be a string', { reason: 'type' })
  if (input.length > MAX_CHARACTERS) throw invalid('it is far too long', { reason: 'length' })

  const readings = closestReadings(splitWords(input))
  const { words } = readings[0]
  const position = words.indexOf(null) + 1
  if (position > 0) {
    throw invalid(`word ${position} is not in the word list`, { reason: 'word', position })
  }
  if (!LENGTHS.includes(words.length)) {
    const cause = `it needs 12, 15, 18, 21 or 24 words, and has ${words.length}`
    throw invalid(cause, { reason: 'length', words: words.length })
  }
  const valid = readings.find((each) => bip39.validateMnemonic(each.words.join(' '), each.list))
  if (valid) return valid.words.join(' ')
  throw invalid('the checksum fails, so a word is wrong or out of order', { reason: 'checksum' })
}

export function validatePhrase(input: unknown): SeedValidation {
  try {
    parsePhrase(input)
    return { valid: true }
  } catch (error) {
    if (!CeroError.isCeroError(error)) throw error
    return { valid: false, ...error.details }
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

const withoutAccents = (word: string): string => word.replace(/[\u0300-\u036f]/g, '')
const plainLists = new Map<string[], string[]>()

/** The one word of the list that starts as `typed` does, accents aside. */
function complete(typed: string, list: string[]): string | null {
  if (list.includes(typed)) return typed
  const plain = plainLists.get(list) ?? list.map(withoutAccents)
  plainLists.set(list, plain)
  const start = withoutAccents(typed)
  const fits = (word: string): boolean =>
    start.length < PREFIX ? word === start : word.startsWith(start)
  const matches = list.filter((_, i) => fits(plain[i]))
  return matches.length === 1 ? matches[0] : null
}

/** By the lists that know most of the words. Languages share words, so there may be several. */
function closestReadings(typed: string[]): Reading[] {
  const whole = WORDLISTS.filter((list) => typed.every((word) => list.includes(word)))
  if (whole.length > 0) return whole.map((list) => ({ list, words: typed }))
  // Words far past the longest phrase are only counted, since completing one searches every list.
  const read = (list: string[]): Reading['words'] =>
    typed.map((word, i) => (i < 2 * Math.max(...LENGTHS) ? complete(word, list) : word))
  const readings = WORDLISTS.map((list) => ({ list, words: read(list) }))
  const known = readings.map(({ words }) => words.filter((word) => word !== null).length)
  return readings.filter((_, i) => known[i] === Math.max(...known))
}

function invalid(cause: string, details: Record<string, unknown>): CeroError {
  return CeroError.INVALID_SEED(`The phrase is not valid: ${cause}`, details)
}
