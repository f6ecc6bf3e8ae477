import { commonRuns } from './common-runs.js'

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

/** A stretch of at most this many code units is compared by characters at once. */
const SHORT = 4000
/** A comparison may take so many steps for each code unit, and half of what is left of `RESERVE`. */
const STEPS_PER_UNIT = 8
const RESERVE = 20_000_000
/** Yjs takes time as the square of the changes in one transaction. */
const MOST_CHANGES = 10_000

/** Code units that differ: `from` up to `to` of the old text, and `start` up to `end` of the new. */
interface Stretch {
  from: number
  to: number
  start: number
  end: number
}

interface Work {
  /** Code units that were split into lines, words or characters, and steps of the searches. */
  steps: number
}

/**
 * The changes that turn one text into another, in order. None starts or ends inside a character.
 * Long texts are compared by lines, then what differs by words, then by characters. The work is
 * linear in their length, and is added to `work`.
 */
export function diff(before: string, after: string, work: Work = { steps: 0 }): TextChange[] {
  let reserve = RESERVE
  let stretches = before === after ? [] : [trim(before, after)]
  for (const unit of UNITS) {
    const narrowed = stretches.flatMap((stretch) => {
      const [a, b] = [
        before.slice(stretch.from, stretch.to),
        after.slice(stretch.start, stretch.end)
      ]
      const size = a.length + b.length
      if (!a || !b || (size <= SHORT && unit !== CHARACTER)) return [stretch]
      const own = STEPS_PER_UNIT * size
      const { found, steps } = compare(a, b, unit, stretch, own + reserve / 2)
      reserve = Math.max(0, reserve - Math.max(0, steps - own))
      work.steps += size + steps
      return found
    })
    stretches = joinClosest(narrowed)
  }
  return stretches.map(({ from, to, start, end }) => ({
    at: from,
    removed: to - from,
    inserted: after.slice(start, end)
  }))
}

/** Leaves out what the texts share at their start and their end. */
function trim(before: string, after: string): Stretch {
  const shortest = Math.min(before.length, after.length)
  let start = 0
  while (start < shortest && before[start] === after[start]) start++
  while (start > 0 && !(isPlain(before, start) && isPlain(after, start))) start--
  let end = 0
  while (end < shortest - start && before.at(-1 - end) === after.at(-1 - end)) end++
  while (end > 0 && !(isPlain(before, before.length - end) && isPlain(after, after.length - end))) {
    end--
  }
  return { from: start, to: before.length - end, start, end: after.length - end }
}

/** Whether a character surely starts at `at`, whatever comes before. */
function isPlain(text: string, at: number): boolean {
  return at >= text.length || (text.charCodeAt(at) < 0x80 && text[at - 1] !== '\r')
}

/** The stretches in which `a` and `b` differ. Just the `whole` if that takes over `limit` steps. */
function compare(
  a: string,
  b: string,
  unit: RegExp,
  whole: Stretch,
  limit: number
): { found: Stretch[]; steps: number } {
  const numbers = new Map<string, number>()
  const [old, next] = [split(a, unit, numbers), split(b, unit, numbers)]
  // A unit that only one side has cannot match, and leaving it out saves the search an edit.
  const [ours, theirs] = [sharedWith(old, next, numbers.size), sharedWith(next, old, numbers.size)]
  const { runs, steps } = commonRuns(ours.numbers, theirs.numbers, limit)
  if (!runs) return { found: [whole], steps }

  const found: Stretch[] = []
  let { from, start } = whole
  for (const run of runs) {
    for (let n = 0; n < run.length; n++) {
      const [i, j] = [ours.places[run.a + n], theirs.places[run.b + n]]
      const [to, end] = [whole.from + old.offsets[i], whole.start + next.offsets[j]]
      if (to > from || end > start) found.push({ from, to, start, end })
      from = whole.from + old.offsets[i + 1]
      start = whole.start + next.offsets[j + 1]
    }
  }
  if (whole.to > from || whole.end > start) found.push({ ...whole, from, start })
  return { found, steps }
}

interface Units {
  /** Equal units have the same number. */
  numbers: number[]
  /** Where each starts, and then where the last ends. */
  offsets: number[]
}

function split(text: string, unit: RegExp, known: Map<string, number>): Units {
  const units: Units = { numbers: [], offsets: [0] }
  let offset = 0
  for (const part of text.match(unit) ?? []) {
    let number = known.get(part)
    if (number === undefined) known.set(part, (number = known.size))
    units.numbers.push(number)
    units.offsets.push((offset += part.length))
  }
  return units
}

/** The units of `own` that `other` has too, and the place of each in `own`. */
function sharedWith(
  own: Units,
  other: Units,
  kinds: number
): { numbers: number[]; places: number[] } {
  const present = new Uint8Array(kinds)
  for (const number of other.numbers) present[number] = 1
  const places: number[] = []
  own.numbers.forEach((number, place) => {
    if (present[number]) places.push(place)
  })
  return { numbers: places.map((place) => own.numbers[place]), places }
}

/** Joins the stretches that have the least between them, until `MOST_CHANGES` are left. */
function joinClosest(stretches: Stretch[]): Stretch[] {
  const excess = stretches.length - MOST_CHANGES
  if (excess <= 0) return stretches
  const gaps = Int32Array.from(stretches.slice(1), ({ from }, i) => from - stretches[i].to)
  const sorted = gaps.toSorted()
  const widest = sorted[excess - 1]
  let ties = excess - sorted.indexOf(widest)
  const joined = [{ ...stretches[0] }]
  gaps.forEach((gap, i) => {
    const { to, end } = stretches[i + 1]
    if (gap < widest || (gap === widest && ties-- > 0))
      Object.assign(joined[joined.length - 1], { to, end })
    else joined.push({ ...stretches[i + 1] })
  })
  return joined
}
