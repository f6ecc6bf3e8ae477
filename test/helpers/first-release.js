// Builds the first release from this repository's history, and runs it in a process of its own.
import { execFileSync, fork, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'

const COMMIT = '0e6e8e91d7f3d993b6ab771fcb16660053466f8e'
/** Inside node_modules, so that it finds our dependencies. `fast-diff` is there for it alone. */
const BUILT = path.resolve('node_modules/.cache/cero-first-release')

/** False in a shallow clone, and in a copy of the files alone. */
export const hasFirstRelease =
  spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`]).status === 0

export const releasedFile = (file) =>
  execFileSync('git', ['show', `${COMMIT}:${file}`], { encoding: 'utf8' })

/** The folder of the built release. */
export function buildFirstRelease() {
  const done = path.join(BUILT, COMMIT)
  if (fs.existsSync(done)) return done
  fs.mkdirSync(BUILT, { recursive: true })
  const dir = fs.mkdtempSync(path.join(BUILT, 'building-'))
  try {
    const files = ['package.json', 'tsconfig.json', 'index.ts', 'lib', 'spec']
    const input = execFileSync('git', ['archive', COMMIT, ...files], { maxBuffer: 2 ** 26 })
    execFileSync('tar', ['-x', '-C', dir], { input })
    execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck', '-p', dir])
    // Another checkout that shares node_modules may have been quicker.
    if (!fs.existsSync(done)) fs.renameSync(dir, done)
  } finally {
    fs.rmSync(dir, { recursive: true, force: true })
  }
  return done
}

/**
 * Gives `run(fn, ...args)`, which calls `fn(scope, ...args)` in that process. `scope` has the
 * release's `Cero`, and keeps what a call puts there. Arguments and results are JSON.
 */
export function startFirstRelease(t) {
  const child = fork('test/helpers/first-release-process.js', [buildFirstRelease()])
  const ended = once(child, 'exit')
  const calls = []
  t.teardown(() => child.kill('SIGKILL') && ended, { order: 1 })
  child.on('message', ({ id, value, error }) => {
    if (id === undefined) t.fail(`In the first release's background: ${error.stack}`)
    else if (error) calls[id].reject(Object.assign(new Error(error.message), error))
    else calls[id].resolve(value)
  })
  child.on('exit', () => {
    for (const { reject } of calls) reject(new Error('The first release has ended'))
  })
  return (fn, ...args) =>
    new Promise((resolve, reject) => {
      child.send({ id: calls.push({ resolve, reject }) - 1, source: String(fn), args })
    })
}
