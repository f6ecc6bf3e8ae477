// What the checks of the package share: commands that must succeed, and a directory to work in.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'

export const root = path.resolve(import.meta.dirname, '../..')
export const tool = (name) => path.join(root, 'node_modules/.bin', name)
export const BARE =
  process.env.BARE ?? path.join(root, 'node_modules/bare-runtime-linux-x64/bin/bare')

export function run(what, cwd, [command, ...args], { expected = /^/, env } = {}) {
  const started = Date.now()
  const options = { cwd, env, encoding: 'utf8', timeout: 600_000, stdio: 'pipe' }
  const output = execFileSync(command, args, options)
  if (!expected.test(output)) throw new Error(`${what} printed:\n${output}`)
  console.log(`ok    ${what} (${((Date.now() - started) / 1000).toFixed(1)} s)`)
  return output
}

export async function withScratch(work) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-package-'))
  try {
    await work(scratch)
  } catch (error) {
    console.error(error.message, error.stdout ?? '')
    process.exitCode = 1
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true })
  }
}
