// npm run bench -- [--quick] [--bare] [--profile DIR] [name...]
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

const here = fileURLToPath(new URL('.', import.meta.url))
const { values: flags, positionals: names } = parseArgs({
  allowPositionals: true,
  options: { quick: { type: 'boolean' }, bare: { type: 'boolean' }, profile: { type: 'string' } }
})

// npm writes this file last, so an install that was cut short is done again.
if (!fs.existsSync(`${here}node_modules/.package-lock.json`)) {
  console.error('Installing Autopass and Jazz. SQLite may take a few minutes to compile...')
  // `npm ci` refuses a lock file that lacks Jazz's binaries for other platforms.
  const install = 'npm install --no-save --no-audit --no-fund --loglevel=error'
  const { status } = spawnSync(install, { cwd: here, shell: true, stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

const { Lab } = await import('./lab.js')
const { COMPARISONS, SUBJECTS } = await import('./comparisons.js')
const { GROWTH } = await import('./growth.js')
const { comparisonTable, growthTable } = await import('./report.js')

const known = [...Object.keys(COMPARISONS), ...Object.keys(GROWTH), ...SUBJECTS]
const unknown = names.find((name) => !known.includes(name))
if (unknown !== undefined) {
  console.error(`Unknown name ${JSON.stringify(unknown)}. Choose from: ${known.join(', ')}`)
  process.exit(2)
}
const chosen = (all) => all.filter((name) => names.includes(name))
const subjects = chosen(SUBJECTS).length > 0 ? chosen(SUBJECTS) : SUBJECTS
const everything = names.every((name) => SUBJECTS.includes(name))
const pick = (all) => Object.entries(all).filter(([name]) => everything || names.includes(name))

const started = Date.now()
const load = os.loadavg()[0]
const lab = await Lab.open(flags)
const [compared, grown] = [[], []]
try {
  for (const [name, { runs, run, rows, once }] of pick(COMPARISONS)) {
    const samples = Object.fromEntries(subjects.map((subject) => [subject, []]))
    // Subjects take turns, so that a busy spell on the machine hits them alike.
    for (let i = 0; i < (flags.quick ? 1 : runs); i++) {
      for (const subject of subjects.filter((one) => i === 0 || one !== once)) {
        samples[subject].push(await lab.run(`${name} ${subject}`, () => run(lab, subject)))
      }
    }
    compared.push(...rows(lab).map((row) => ({ ...row, samples })))
  }
  for (const [name, { runs, run, rows, cases }] of subjects.includes('cero') ? pick(GROWTH) : []) {
    const samples = cases(lab).map(() => [])
    for (let i = 0; i < (flags.quick ? 1 : runs); i++) {
      for (const [at, size] of cases(lab).entries()) {
        samples[at].push(await lab.run(`${name} ${size}`, () => run(lab, size)))
      }
    }
    grown.push(...rows(lab).map((row) => ({ ...row, samples })))
  }
} finally {
  await lab.close()
}

if (compared.length > 0) console.log(`\n${comparisonTable(compared)}`)
if (grown.length > 0) console.log(`\n${growthTable(grown)}`)
const machine = `${os.availableParallelism()} × ${os.cpus()[0].model.trim()}, ${os.type()}`
const seconds = Math.round((Date.now() - started) / 1000)
console.log(
  `\nNode ${process.version}, ${machine}, load ${load.toFixed(1)} at the start, ${seconds} s.`
)
if (flags.bare) console.log('Beside Autopass and Jazz on Node, Cero ran on Bare.')
if (flags.quick) console.log('A quick run: a tenth of each size, once. Targets are for full runs.')
if (lab.failures > 0) process.exitCode = 1
