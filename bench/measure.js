import { process, sha512 } from '#runtime'

/** Milliseconds on a clock that all processes of a machine share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

/** The figure that stands for several of the same thing. */
export function typical(figures) {
  const middle = (field) => median(figures.map((figure) => figure[field] ?? 0))
  const unfinished = figures.some((figure) => figure.unfinished)
  return { value: middle('value'), cpu: middle('cpu'), memory: middle('memory'), unfinished }
}

export const per = (figure, n) => ({ ...figure, value: figure.value / n, cpu: figure.cpu / n })

/** A figure: the milliseconds that `work` takes, its CPU time, and the process's peak in MB. */
export async function timed(work) {
  const [start, usage] = [now(), process.cpuUsage()]
  await work()
  const value = now() - start
  const { user, system } = process.cpuUsage(usage)
  return { value, cpu: (user + system) / 1000, memory: process.resourceUsage().maxRSS / 1024 }
}

export const idOf = (n) => String(n).padStart(12, '0')

/** 100 bytes: an id of 12 and a text of 88. */
export function rowOf(n) {
  return { id: idOf(n), text: sha512(String(n)) }
}

export const rowsOf = (from, count) => Array.from({ length: count }, (_, i) => rowOf(from + i))

/** `rows` must be the `count` from `from` on, in any order. */
export function checkRows(rows, from, count) {
  if (rows.length !== count) throw new Error(`There are ${rows.length} rows, not ${count}`)
  for (const [i, { id, text }] of rows.toSorted((a, b) => (a.id < b.id ? -1 : 1)).entries()) {
    const expected = rowOf(from + i)
    if (id !== expected.id || text !== expected.text) throw new Error(`Row ${from + i} is wrong`)
  }
}
