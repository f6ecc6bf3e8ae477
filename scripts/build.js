// Compiles into dist, and joins most modules into one.
//   --plain  keeps every module apart, with source maps
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { joinModules } from './build/join-modules.js'

const root = fileURLToPath(new URL('..', import.meta.url))
const dist = path.join(root, 'dist')

if (process.argv.includes('--plain')) process.exit(compile('--sourceMap'))

// Tests may be running from dist, so it never holds a mix of joined and separate modules for long.
const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'cero-build-')))
try {
  process.exitCode = compile('--outDir', scratch)
  if (process.exitCode === 0) {
    await joinModules(scratch)
    replace(dist, scratch)
  }
} finally {
  fs.rmSync(scratch, { recursive: true })
}

function compile(...flags) {
  const tsc = path.join(root, 'node_modules/typescript/bin/tsc')
  return spawnSync(process.execPath, [tsc, ...flags], { cwd: root, stdio: 'inherit' }).status ?? 1
}

/** Makes `target` equal to `source`, and touches only the files that differ. */
function replace(target, source) {
  const filesOf = (dir) =>
    fs
      .readdirSync(dir, { recursive: true })
      .filter((name) => fs.statSync(path.join(dir, name)).isFile())
  fs.mkdirSync(target, { recursive: true })
  const stale = new Set(filesOf(target))
  for (const name of filesOf(source)) {
    const [file, content] = [path.join(target, name), fs.readFileSync(path.join(source, name))]
    if (stale.delete(name) && content.equals(fs.readFileSync(file))) continue
    fs.mkdirSync(path.dirname(file), { recursive: true })
    fs.writeFileSync(file, content)
  }
  for (const name of stale) fs.rmSync(path.join(target, name))
}
