import fastDiff from 'fast-diff'

/** In place of `removed` code units at `at` of the old text comes `inserted`. */
export interface TextChange {
  at: number
  removed: number
  inserted: string
}

// Intl.Segmenter is not in every runtime, and in Node 20 takes quadratic time. This keeps together
// marks, flags, skin tones, keycaps, joined emoji, tag sequences and Hangul jamo.
const CHARACTER =
  /\r\n|\n|(?:\p{RI}{2}|[^])(?:[\p{M}\p{Emoji_Modifier}\u{e0020}-\u{e007f}\u1160-\u11ff]|\u200c|\u200d\p{Extended_Pictographic}?)*/gu
const LINE = /[^\n]*\n|[^\n]+/g
/** Ends with a space, unless what follows would belong to that space. */
const WORD =
  /[^]+?(?: (?![\p{M}\p{Emoji_Modifier}\u{e0020}-\u{e007f}\u1160-\u11ff]|\u200c|\u200d)|$)/gu
const UNITS = [LINE, WORD, CHARACTER]

/** A diff takes time as the square of the units that differ. More than this are replaced whole. */
const EFFORT = 4000
/** Units are numbered by single code units, short of the surrogates. */
const NUMBERS = 0xd800

/** The changes that turn one text into another, in order. None starts or ends inside a character. */
export function diff(before: string, after: string): TextChange[] {
  const shortest = Math.min(before.length, after.length)
  let start = 0
  while (start < shortest && before[start] === after[start]) start++
  while (start > 0 && !(isPlain(before, start) && isPlain(after, start))) start--
  let end = 0
  while (end < shortest - start && before.at(-1 - end) === after.at(-1 - end)) end++
  while (end > 0 && !(isPlain(before, before.length - end) && isPlain(after, after.length - end))) {
    end--
  }
  const [a, b] = [before, after].map((text) => text.slice(start, text.length - end))
  return refine(a, b, start, 0)
}

/** Whether a character surely starts at `at`, whatever comes before. */
function isPlain(text: string, at: number): boolean {
  return at >= text.length || (text.charCodeAt(at) < 0x80 && text[at - 1] !== '\r')
}

/** Long texts are compared by lines first, then what differs by words, then by characters. */
function refine(a: string, b: string, at: number, level: number): TextChange[] {
  if (a === b) return []
  if (!a || !b || level === UNITS.length) return [{ at, removed: a.length, inserted: b }]
  if (a.length + b.length <= EFFORT) level = UNITS.length - 1
  const [old, next] = [a, b].map((text): string[] => text.match(UNITS[level]) ?? [])
  const parts = compare(old, next)
  if (!parts) return [{ at, removed: a.length, inserted: b }]

  const changes: TextChange[][] = []
  let [i, j, removed, inserted] = [0, 0, '', '']
  for (const [kind, { length }] of [...parts, [fastDiff.EQUAL, ''] as const]) {
    if (kind === fastDiff.DELETE) removed += old.slice(i, (i += length)).join('')
    if (kind === fastDiff.INSERT) inserted += next.slice(j, (j += length)).join('')
    if (kind !== fastDiff.EQUAL) continue
    changes.push(refine(removed, inserted, at, level + 1))
    at += removed.length + old.slice(i, (i += length)).join('').length
    j += length
    removed = inserted = ''
  }
  return changes.flat()
}

/** A diff in which each unit is one letter. Null if the two have too little in common. */
function compare(old: string[], next: string[]): fastDiff.Diff[] | null {
  const numbers = new Map<string, number>()
  const surplus: number[] = []
  const spell = (units: string[], sign: number): string => {
    const letters = units.map((unit) => {
      const number = numbers.get(unit) ?? numbers.size
      numbers.set(unit, number)
      surplus[number] = (surplus[number] ?? 0) + sign
      return String.fromCharCode(number)
    })
    return letters.join('')
  }
  const [a, b] = [spell(old, 1), spell(next, -1)]
  const differing = surplus.reduce((sum, count) => sum + Math.abs(count), 0)
  return numbers.size > NUMBERS || differing > EFFORT ? null : fastDiff(a, b)
}
