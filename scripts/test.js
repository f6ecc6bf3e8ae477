// Runs each test file in a process of its own, on Node and on Bare. The folders in NODE_ONLY are
// left out on Bare, and test/net has a runner of its own.
import { spawn } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { parseArgs } from 'node:util'

const USAGE = `Usage: npm test -- [--node] [--bare] [--deadline SECONDS] [NAME...]

  NAME        runs the files whose path contains it
  --bare      runs on Bare alone, and there the long stories too
  --deadline  how long one file may take (300)
  BARE=PATH   the Bare executable, on platforms other than Linux x64`

/** One more than two cores, since peers spend a part of their time waiting. */
const PARALLEL = 3
const NODE_ONLY = /^test\/(processes|browser|package)\//
/** To keep a whole run short, these run on Bare only with `--bare` or by name. */
const LONG_STORIES = [
  'adapters/autobase-patches',
  'cero/purged-rooms',
  'cero/rooms',
  'data/collections',
  'data/limits',
  'data/listings',
  'data/profiles',
  'identity/devices',
  'identity/theft',
  'membership/guard',
  'membership/removal',
  'membership/replaced-keys',
  'membership/roles',
  'mirror/eviction',
  'network/budget',
  'network/problem',
  'room/open-invites',
  'room/teams',
  'snapshot/erasure',
  'snapshot/members',
  'space/engine',
  'space/lost-length',
  'space/standby',
  'space/sync-state',
  'volumes/catching-up',
  'volumes/guard',
  'volumes/mirrors',
  'volumes/progress',
  'volumes/removal',
  'volumes/storage',
  'volumes/takeover',
  'volumes/voters',
  'volumes/waiting',
  'yjs/documents'
].map((name) => `test/peers/${name}.test.js`)
const BUNDLED_BARE = 'node_modules/bare-runtime-linux-x64/bin/bare'
const TIMES = 'node_modules/.cache/cero-test-times.json'

const { values: flags, positionals: names } = readArguments()
const deadline = Number(flags.deadline)
if (!(deadline > 0)) stop(USAGE)

const times = readTimes()
const total = { passed: 0, failed: 0 }
const skipped = []
const failures = []
const running = new Set()

// The children lead their own process groups, so a Ctrl-C at the terminal does not reach them.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))
process.on('exit', () => running.forEach((end) => end()))

const jobs = plan()
await Promise.all(
  Array.from({ length: PARALLEL }, async () => {
    while (jobs.length > 0) report(await run(jobs.shift()))
  })
)
writeTimes()

console.log()
for (const line of skipped) console.log(`skipped  ${line}`)
for (const line of failures) console.log(`FAILED   ${line}`)
console.log(`${total.passed} passed, ${total.failed} failed`)
process.exitCode = total.failed > 0 ? 1 : 0

function readArguments() {
  const options = {
    node: { type: 'boolean' },
    bare: { type: 'boolean' },
    deadline: { type: 'string', default: '300' }
  }
  try {
    return parseArgs({ options, allowPositionals: true })
  } catch {
    return stop(USAGE)
  }
}

function plan() {
  const all = testFiles('test').filter((file) => !file.startsWith('test/net/'))
  const isAskedFor = flags.bare || names.length > 0
  const portable = all.filter(
    (file) => !NODE_ONLY.test(file) && (isAskedFor || !LONG_STORIES.includes(file))
  )
  const matches = (file, name) => file.includes(name) || path.resolve(name) === path.resolve(file)
  const unknown = names.find((name) => !all.some((file) => matches(file, name)))
  if (unknown) stop(`No test file matches "${unknown}"`)

  const list = []
  const add = (runtime, command, files) => {
    for (const file of files) {
      if (names.length > 0 && !names.some((name) => matches(file, name))) continue
      list.push({ name: `${runtime} ${file}`, command, file })
    }
  }
  if (flags.node || !flags.bare) add('node', process.execPath, all)
  if (flags.bare || !flags.node) {
    // Tests that start Bare themselves read the same variable.
    if (fs.existsSync(BUNDLED_BARE)) process.env.BARE ||= path.resolve(BUNDLED_BARE)
    if (process.env.BARE) add('bare', process.env.BARE, portable)
    else if (flags.bare || process.env.CI) stop('Bare is not installed: set BARE to its path')
    else skipped.push('every test on Bare: set BARE to its path')
  }
  if (list.length === 0) stop('No test file matches')

  // Longest first, so that no worker ends alone on a long file. With no earlier run to go by,
  // files that start processes lead, then the larger ones.
  const guess = ({ file }) => (NODE_ONLY.test(file) ? 2e6 : 1e6) + fs.statSync(file).size
  return list.toSorted((a, b) => (times[b.name] ?? guess(b)) - (times[a.name] ?? guess(a)))
}

function testFiles(dir) {
  return fs.readdirSync(dir, { withFileTypes: true }).flatMap((entry) => {
    const file = `${dir}/${entry.name}`
    if (entry.isDirectory()) return testFiles(file)
    return file.endsWith('.test.js') ? [file] : []
  })
}

async function run({ name, command, file }) {
  const started = Date.now()
  // A file that crashes never tidies up, and one storage takes some 70 MB.
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-'))
  const child = spawn(command, [file], {
    env: { ...process.env, TMPDIR: scratch },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: process.platform !== 'win32'
  })
  const end = () => {
    killGroup(child)
    fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 5 })
  }
  running.add(end)

  let output = ''
  let problem = null
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (output += text))
  }
  const timer = setTimeout(() => {
    problem = `still running after ${deadline} s`
    killGroup(child)
    // A process that left the group may hold the pipes open.
    child.stdout.destroy()
    child.stderr.destroy()
  }, deadline * 1000)
  child.on('error', (error) => (problem = error.message))
  child.on('exit', (code, signal) => {
    if (code !== 0) problem ??= signal ? `killed by ${signal}` : `exit code ${code}`
    killGroup(child)
  })
  await new Promise((resolve) => child.on('close', resolve))

  clearTimeout(timer)
  running.delete(end)
  end()
  return { name, output, problem, ms: Date.now() - started }
}

function killGroup(child) {
  try {
    process.kill(-child.pid, 'SIGKILL')
  } catch {
    // The group is empty by now, or this is Windows, which has none.
    child.kill('SIGKILL')
  }
}

function report({ name, output, problem, ms }) {
  const lines = output.split('\n')
  const skips = lines.flatMap((line) => /^ok \d+ - (.*) # (?:SKIP|TODO)$/.exec(line)?.[1] ?? [])
  const passed = lines.filter((line) => /^ok \d/.test(line)).length - skips.length
  const failed = lines.filter((line) => /^not ok \d/.test(line)).length
  if (!lines.includes('# ok')) problem ??= 'ended before its tests did'
  if (passed + skips.length === 0) problem ??= 'ran no test'

  times[name] = ms
  total.passed += passed
  skipped.push(...skips.map((title) => `${name}: ${title}`))
  const seconds = `${(ms / 1000).toFixed(1)} s`
  if (!problem) return console.log(`ok    ${name} (${passed} passed, ${seconds})`)

  total.failed += Math.max(failed, 1)
  failures.push(`${name}: ${problem}`)
  console.log(`FAIL  ${name} (${problem}, ${seconds})`)
  for (const line of lines) if (line && !/^ +ok \d/.test(line)) console.log(`      ${line}`)
}

function readTimes() {
  try {
    return JSON.parse(fs.readFileSync(TIMES, 'utf8'))
  } catch {
    return {}
  }
}

function writeTimes() {
  fs.mkdirSync(path.dirname(TIMES), { recursive: true })
  fs.writeFileSync(TIMES, JSON.stringify(times))
}

function stop(message) {
  console.error(message)
  process.exit(2)
}
