import test from 'brittle'
import { commonRuns } from '../../../dist/lib/yjs/common-runs.js'
import { diff } from '../../../dist/lib/yjs/diff.js'

let seed = 1
const random = (n) => (seed = (seed * 48271) % 2147483647) % n
const some = (n, make) => Array.from({ length: n }, (_, i) => make(i))

function patch(text, changes) {
  let [result, done] = ['', 0]
  for (const { at, removed, inserted } of changes) {
    if (at < done) throw new Error('The changes overlap')
    result += text.slice(done, at) + inserted
    done = at + removed
  }
  return result + text.slice(done)
}

/** The length of the longest common subsequence, by the textbook's table. */
function longest(a, b) {
  let row = some(b.length + 1, () => 0)
  for (const item of a) {
    const next = [0]
    b.forEach((other, j) => next.push(item === other ? row[j] + 1 : Math.max(row[j + 1], next[j])))
    row = next
  }
  return row.at(-1)
}

test('the search finds the most that two lists share', (t) => {
  let wrong = 0
  for (let round = 0; round < 500; round++) {
    const kinds = 1 + random(5)
    const [a, b] = some(2, () => some(random(25), () => random(kinds)))
    const { runs } = commonRuns(a, b, Infinity)
    const [ours, theirs] = Object.entries({ a, b }).map(([side, list]) =>
      runs.flatMap((run) => list.slice(run[side], run[side] + run.length))
    )
    if (ours.join() !== theirs.join() || ours.length !== longest(a, b)) wrong++
  }
  t.is(wrong, 0)
})

test('any two texts take work that is linear in their length', (t) => {
  for (let round = 0; round < 12; round++) {
    const size = round === 0 ? 1_000_000 : 1000 << random(6)
    const letters = [2, 64, 4, 5000][round % 4]
    const [word, line] = some(2, () => [3, 80, 1500, size][random(4)])
    // Numbered lines are common to both texts, and cut them into many hard stretches.
    const letter = (i) => {
      if (i % line === 0) return line > 3 ? `\n${i}\n` : '\n'
      return random(word) === 0 ? ' ' : String.fromCharCode(0x4e00 + random(letters))
    }
    const old = some(size, letter)
    const rate = round === 0 ? 1 : [1, 10, 1000][random(3)]
    const [a, b] = [old, old.map((same, i) => (random(rate) ? same : letter(i)))].map((text) =>
      text.join('')
    )
    const work = { steps: 0 }
    const changes = diff(a, b, work)
    t.ok(patch(a, changes) === b && changes.length <= 10_000, `${changes.length} changes`)
    t.ok(work.steps <= 20_000_000 + 30 * (a.length + b.length), `${work.steps} steps for ${size}`)
  }
})

test('a stretch that is too hard is replaced whole, and the others are still compared', (t) => {
  const image = () => some(50_000, () => 'abcdefgh'[random(8)]).join('')
  const [old, next] = [`<${image()}>`, `[${image()}]`]
  t.alike(diff(`${old}\nsame\nThe end.\n`, `${next}\nsame\nThe bend.\n`), [
    { at: 0, removed: old.length + 1, inserted: `${next}\n` },
    { at: old.length + 10, removed: 0, inserted: 'b' }
  ])
})

test('thousands of edited lines are each changed in place', (t) => {
  const lines = some(18_000, (i) => `line ${i}\n`)
  const changes = diff(lines.join(''), lines.map((line, i) => (i % 3 ? line : `-${line}`)).join(''))
  t.is(changes.length, 6000)
  t.ok(changes.every(({ removed, inserted }) => removed === 0 && inserted === '-'))
})

test('of too many changes, the closest are joined', (t) => {
  const [a, b] = ['ax', 'bx'].map((pair) => `${pair.repeat(15_000)}${'kept'.repeat(50)}${pair}`)
  const changes = diff(a, b)
  t.is(changes.length, 10_000)
  t.alike(changes.at(-1), { at: a.length - 2, removed: 1, inserted: 'b' })
  t.ok(patch(a, changes) === b)
})
