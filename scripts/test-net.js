// Runs each case of test/net in a lab of its own (test/net/lab). Cases mostly wait, so several run
// at once.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'

const USAGE = `Usage: npm run test:net -- [--short] [--jobs N] [--verbose] [NAME...]

  NAME       runs the cases whose file or title contains it
  --short    runs only the short cases, as CI does
  --jobs     how many cases run at once (4)
  --verbose  prints all that a case prints, as it comes`

const DIR = 'test/net'
const LAB = `${DIR}/lab/lab.sh`
const TOOLS = ['unshare', 'ip', 'tc', 'nft', 'sysctl', 'vde_switch', 'wirefilter']
/** A case is busiest while its processes start, so the starts are this many milliseconds apart. */
const STAGGER = 2000

const { values: flags, positionals: names } = readArguments()
const jobs = Number(flags.jobs)
if (!(jobs >= 1)) stop(USAGE)

const cases = plan()
const obstacle = whyNoLab()
if (obstacle) {
  console.log(`skipped  ${cases.length} cases of ${DIR}: ${obstacle}`)
  process.exit(0)
}

const running = new Set()
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))
process.on('exit', () => running.forEach((child) => child.kill()))

const total = cases.length
const failures = []
await Promise.all(
  Array.from({ length: Math.min(jobs, total) }, async (_, worker) => {
    await sleep(worker * STAGGER)
    while (cases.length > 0) await run(cases.shift())
  })
)
console.log()
for (const title of failures) console.log(`FAILED   ${title}`)
console.log(`${total - failures.length} passed, ${failures.length} failed`)
process.exitCode = failures.length > 0 ? 1 : 0

function readArguments() {
  const options = {
    short: { type: 'boolean' },
    jobs: { type: 'string', default: '4' },
    verbose: { type: 'boolean' }
  }
  try {
    return parseArgs({ options, allowPositionals: true })
  } catch {
    return stop(USAGE)
  }
}

/** The cases to run, those that may take longest first. */
function plan() {
  const files = fs.readdirSync(DIR).filter((file) => file.endsWith('.test.js'))
  const all = files.flatMap((file) => casesOf(`${DIR}/${file}`))
  const unknown = names.find((name) => !all.some(({ title }) => title.includes(name)))
  if (unknown) stop(`No case matches "${unknown}"`)
  const chosen = all
    .filter(({ title }) => names.length === 0 || names.some((name) => title.includes(name)))
    .filter(({ short }) => short || !flags.short)
  if (chosen.length === 0) stop('No case matches')
  return chosen.toSorted((a, b) => b.seconds - a.seconds)
}

function casesOf(file) {
  const env = { ...process.env, LAB_LIST: '1' }
  const lines = execFileSync(process.execPath, [file], { env, encoding: 'utf8' }).split('\n')
  const cases = lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line))
  if (cases.length === 0) stop(`${file} declares no case with labTest`)
  return cases.map((found) => ({ ...found, file, title: `${file}: ${found.name}` }))
}

function whyNoLab() {
  if (process.platform !== 'linux') return 'the lab needs Linux'
  if (process.getuid() !== 0) return 'the lab needs root'
  const missing = TOOLS.filter((tool) => spawnSync('sh', ['-c', `command -v ${tool}`]).status !== 0)
  if (missing.length > 0) {
    return `no ${missing.join(', ')} (Debian: iproute2 nftables procps vde-switch vde-wirefilter)`
  }
  const trial = spawnSync('unshare', ['--net', '--mount', '--pid', '--fork', 'true'])
  return trial.status === 0 ? null : 'this system does not let root make namespaces'
}

async function run({ file, name, title, seconds }) {
  const started = Date.now()
  const child = spawn(LAB, ['run', process.execPath, file], {
    // The case's own timeout comes first, and says more.
    env: { ...process.env, LAB_CASE: name, LAB_SECONDS: String(seconds + 15) },
    stdio: ['ignore', 'pipe', 'pipe']
  })
  running.add(child)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (output += text))
    if (flags.verbose) stream.pipe(process.stdout, { end: false })
  }
  const [code] = await once(child, 'close')
  running.delete(child)

  const lines = output.split('\n')
  const passed = code === 0 && lines.some((line) => /^ok \d/.test(line))
  if (!passed) failures.push(title)
  console.log(
    `${passed ? 'ok  ' : 'FAIL'}  ${title} (${((Date.now() - started) / 1000).toFixed(1)} s)`
  )
  if (flags.verbose) return
  const shown = passed ? lines.filter((line) => /^ +# /.test(line)) : lines.filter(Boolean)
  for (const line of shown) console.log(`  ${line}`)
}

function stop(message) {
  console.error(message)
  process.exit(2)
}
