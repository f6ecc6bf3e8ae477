import test from 'brittle'
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { tmp } from '../helpers/index.js'

const RUNNER = path.resolve('scripts/test.js')
const IMPORT = `import test from '${import.meta.resolve('brittle')}'\n`

/** Runs the test runner in a project that holds these test files. */
async function runWith(t, files, args = []) {
  const cwd = await tmp(t)
  fs.mkdirSync(`${cwd}/test`)
  fs.writeFileSync(`${cwd}/package.json`, '{ "type": "module" }')
  for (const [name, source] of Object.entries(files)) {
    fs.writeFileSync(`${cwd}/test/${name}.test.js`, IMPORT + source)
  }
  const result = spawnSync(process.execPath, [RUNNER, '--node', ...args], { cwd, encoding: 'utf8' })
  return { ...result, last: result.stdout.trim().split('\n').at(-1) }
}

const GOOD = `test('one', (t) => t.pass('chatter')); test('two', { skip: true }, () => {})`

test('a green run is quiet, and names what it skipped', async (t) => {
  const run = await runWith(t, { good: GOOD, other: `throw new Error()` }, ['good'])
  t.is(run.status, 0)
  t.is(run.last, '1 passed, 0 failed')
  t.ok(run.stdout.includes('skipped  node test/good.test.js: two'))
  t.absent(run.stdout.includes('chatter'))
})

test('a failed assertion, a crash, an early exit and an empty file all fail the run', async (t) => {
  const run = await runWith(t, {
    wrong: `test('sum', (t) => t.is(1, 2, 'arithmetic'))`,
    crash: `test('crash', () => { throw new Error('boom') })`,
    early: `test('one', (t) => t.pass()); test('two', () => process.exit(0))`,
    empty: ''
  })
  t.is(run.status, 1)
  t.is(run.last, '1 passed, 4 failed')
  t.ok(run.stdout.includes('arithmetic') && run.stdout.includes('boom'))
})

test('a file that does not exit is ended at its deadline', async (t) => {
  const run = await runWith(t, { leak: `${GOOD}; setInterval(() => {}, 50)` }, ['--deadline', '1'])
  t.is(run.status, 1)
  t.ok(run.stdout.includes('still running after 1 s'))
})

test('a name that matches no file is an error', async (t) => {
  const run = await runWith(t, { good: GOOD }, ['good', 'gooood'])
  t.is(run.status, 2)
  t.ok(run.stderr.includes('gooood'))
})
