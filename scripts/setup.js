// Makes a fresh clone ready to run: installs the dependencies if there are none, then compiles.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { fileURLToPath } from 'node:url'

const TOOLS = ['typescript/bin/tsc', 'rollup']

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

if (!fs.lstatSync('node_modules', { throwIfNoEntry: false })) {
  console.log('Installing dependencies...')
  // The install ends with the `prepare` script, which compiles.
  run('npm ci --include=dev --no-audit --no-fund --loglevel=error')
  if (fs.existsSync('dist')) process.exit(0)
}
if (!TOOLS.every((tool) => fs.existsSync(`node_modules/${tool}`))) {
  console.error('node_modules lacks the build tools: run `npm ci --include=dev`')
  process.exit(1)
}
run('node scripts/build.js')

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}
