// What several growth scenarios do.
import fs from 'node:fs'
import path from 'node:path'
import { typical } from './measure.js'
import { count } from './report.js'

export const CERO = 'cero-growth'

export const tenfold = (usual) => (lab) => [lab.size(usual), 10 * lab.size(usual)]

/** Rows of the table whose names start with the two sizes. */
export const sized = (usual, what, rows) => (lab) => {
  const sizes = `${tenfold(usual)(lab).map(count).join(' → ')} ${what}`
  return rows.map((row) => ({ unit: 'ms', ...row, work: `${sizes}: ${row.work}` }))
}

export async function repeat(times, work) {
  const figures = []
  for (let i = 0; i < times; i++) figures.push(await work(i))
  return typical(figures)
}

/** Runs `task` in a fresh process on a directory that is closed. */
export async function restart(lab, dir, task, ...args) {
  const peer = await lab.peer(CERO, { dir, open: false })
  const figure = await peer.call(task, ...args)
  await peer.close()
  return figure
}

export async function newcomer(lab, host, rows) {
  const peer = await lab.peer(CERO)
  const figure = await peer.call('joinAndRead', await host.call('invite'), rows)
  await host.call('synchronized')
  // A process that just ends would keep the host waiting for its dead connection.
  await peer.close()
  return figure
}

export function megabytesIn(dir) {
  const sizes = fs
    .readdirSync(dir, { recursive: true })
    .map((file) => fs.statSync(path.join(dir, file)).blocks * 512)
  return sizes.reduce((sum, size) => sum + size, 0) / 2 ** 20
}
