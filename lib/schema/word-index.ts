// Word search. A script without spaces has no word breaks that a rule could find, so there a word
// starts at every character.
import { fromUtf8, toBinary } from '../base/bytes.js'
import { foldText } from './fold-text.js'
import type { Entries, Keyed, Row } from './model-types.js'

const SCRIPTS = ['Han', 'Hiragana', 'Katakana', 'Thai', 'Lao', 'Khmer', 'Myanmar', 'Tibetan']
const UNSPACED = `[${SCRIPTS.map((name) => `\\p{Script=${name}}`).join('')}ー]`
const LETTER = '[\\p{L}\\p{N}\\p{M}]'
const WORD = new RegExp(`(?:(?=${UNSPACED})${LETTER})+|(?:(?!${UNSPACED})${LETTER})+`, 'gu')
const IS_UNSPACED = new RegExp(`^${UNSPACED}`, 'u')
/** How many characters of a word an entry holds. The rest is checked on the row. */
const KEPT = { spaced: 16, unspaced: 4 }

export const wordsOf = (text: string): string[] => foldText(text).match(WORD) ?? []

function wordsIn(row: Row, fields: readonly string[]): string[] {
  return fields.flatMap((field) => row[field] ?? []).flatMap((text) => wordsOf(String(text)))
}

/** Every live search looks at the same changed row, one after another. */
let last: { row: Row; fields: readonly string[]; words: string[] } | null = null

/** Whether each of `terms` starts a word in one of these fields. */
export function hasWords(row: Row, fields: readonly string[], terms: string[]): boolean {
  if (last?.row !== row || last.fields !== fields)
    last = { row, fields, words: wordsIn(row, fields) }
  const { words } = last
  return terms.every((term) =>
    words.some((word) => word.startsWith(term) || (word.includes(term) && IS_UNSPACED.test(term)))
  )
}

/** What the entries of all words that start with `term` start with. */
export function entryPrefixOf(term: string): string {
  const kept = IS_UNSPACED.test(term) ? KEPT.unspaced : KEPT.spaced
  return toBinary(
    fromUtf8(
      Array.from(term.slice(0, 2 * kept))
        .slice(0, kept)
        .join('')
    )
  )
}

function startsOf(word: string): string[] {
  if (!IS_UNSPACED.test(word)) return [word]
  const letters = [...word]
  return letters.map((_, at) => letters.slice(at, at + KEPT.unspaced).join(''))
}

/** Where `entryPrefixOf` of each term that finds the row leads. */
export function entryPrefixesIn(row: Row, fields: readonly string[]): string[] {
  return [...new Set(wordsIn(row, fields).flatMap(startsOf).map(entryPrefixOf))]
}

/** One entry for each word of a row: the word, a zero, and the row's key. */
export class WordIndex implements Entries {
  readonly unique = false
  readonly #primary: Keyed

  constructor(
    readonly name: string,
    readonly fields: readonly string[],
    primary: Keyed
  ) {
    this.#primary = primary
  }

  keysOf(row: Row): string[] {
    const key = this.#primary.keyOf(row)
    return entryPrefixesIn(row, this.fields).map((prefix) => `${prefix}\0${key}`)
  }
}
