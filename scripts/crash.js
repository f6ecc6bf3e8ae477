// Kills real processes at random points, and checks what they leave behind.
import { parseArgs } from 'node:util'
import { crash } from '../test/crash/harness.js'
import { scenarios } from '../test/crash/scenarios.js'

const USAGE = `Usage: npm run crash -- [--runs COUNT] [--seed NUMBER] [--lanes COUNT] [SCENARIO...]

  SCENARIO  ${Object.keys(scenarios).join(', ')} (all, in turn)
  --runs    how many scenarios to run (200)
  --seed    of the first run's delays, counting up from there (1)
  --lanes   how many run side by side (2)`

function readArguments() {
  const options = { runs: { type: 'string' }, seed: { type: 'string' }, lanes: { type: 'string' } }
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true })
    const [runs, seed, lanes] = [values.runs ?? 200, values.seed ?? 1, values.lanes ?? 2].map(
      Number
    )
    const names = positionals.length > 0 ? positionals : Object.keys(scenarios)
    const known = names.every((name) => Object.hasOwn(scenarios, name))
    if (known && runs > 0 && lanes >= 1 && Number.isInteger(seed))
      return { runs, seed, lanes, names }
  } catch {
    // The usage says what is wrong.
  }
  console.error(USAGE)
  return process.exit(2)
}

const { runs, seed, lanes, names } = readArguments()
const totals = Object.fromEntries(names.map((name) => [name, { passed: 0, failed: 0, kills: 0 }]))

async function attempt(run) {
  const name = names[run % names.length]
  const started = Date.now()
  try {
    const kills = await crash(scenarios[name], seed + run)
    totals[name].kills += kills
    totals[name].passed++
    console.log(`ok      ${name} --seed ${seed + run} (${Date.now() - started} ms)`)
  } catch (error) {
    totals[name].failed++
    process.exitCode = 1
    console.log(`FAILED  ${name} --seed ${seed + run}`, error)
  }
}

let next = 0
async function lane() {
  while (next < runs) await attempt(next++)
}
await Promise.all(Array.from({ length: lanes }, lane))
console.table(totals)
