// Turns the figures into Markdown tables.
import { typical } from './measure.js'

const NAMES = { cero: 'Cero', autopass: 'Autopass', jazz: 'Jazz' }
const NONE = '–'

export const count = (n) => n.toLocaleString('en-US')

const short = (n) => count(Number(n.toPrecision(n < 1 ? 2 : 3)))
const times = (n) => (Number.isFinite(n) ? `${short(n)}×` : NONE)
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')

/** The medians of one figure. Null unless every run gave it. */
function summary(runs, figure) {
  return runs?.every(Boolean) ? typical(runs.map((run) => run[figure])) : null
}

function cost(figure) {
  if (!figure) return NONE
  const time = `${short(figure.value)} ms`
  return figure.unfinished ? `over ${time}` : `${time}, ${short(figure.memory)} MB`
}

function verdict(checks) {
  if (checks.length === 0) return NONE
  if (checks.includes(false)) return '**no**'
  return checks.includes(null) ? 'not measured' : 'yes'
}

export function comparisonTable(rows) {
  const head = [
    'Work',
    ...Object.values(NAMES),
    'Speed / Autopass',
    'Speed / Jazz',
    'Must',
    'Holds'
  ]
  const cells = rows.map(({ work, figure, must, samples }) => {
    const of = (subject) => summary(samples[subject], figure)
    const gain = (subject) => of(subject)?.value / of('cero')?.value
    const speed = (subject) => (of(subject)?.unfinished ? 'over ' : '') + times(gain(subject))
    const musts = Object.entries(must)
    return [
      work,
      ...Object.keys(NAMES).map(of).map(cost),
      speed('autopass'),
      speed('jazz'),
      musts.map(([subject, least]) => `${times(least)} ${NAMES[subject]}`).join(', ') || NONE,
      verdict(musts.map(([other, least]) => (gain(other) > 0 ? gain(other) >= least : null)))
    ]
  })
  return table(head, cells)
}

export function growthTable(rows) {
  const cells = rows.map(({ work, figure, unit, ratio, under, samples }) => {
    const [first, second] = samples.map((runs) => summary(runs, figure)?.value)
    const holds = ratio ? second / first <= ratio : Math.max(first, second) < under
    return [
      work,
      ...[first, second].map((value) => (value === undefined ? NONE : `${short(value)} ${unit}`)),
      ratio ? times(second / first) : NONE,
      ratio ? `at most ${times(ratio)}` : under === 1 ? 'none' : `under ${under} ${unit}`,
      verdict([first === undefined || second === undefined ? null : holds])
    ]
  })
  return table(['Work', 'First', 'Second', 'Ratio', 'Must', 'Holds'], cells)
}
