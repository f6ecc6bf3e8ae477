// Installs the package as an app would, outside this checkout, and uses it there. Then it
// follows the tutorial, in Chromium.
//   --tarball  leaves out the install from git
//   --matrix   installs the tarball with npm, pnpm and Yarn on each supported Node, and uses it on
//              the oldest supported Bare too. Node comes from conda-forge, so this needs micromamba.
import fs from 'node:fs'
import path from 'node:path'
import { parseArgs } from 'node:util'
import { install, use } from './package/app.js'
import { matrix } from './package/matrix.js'
import { root, run, tool, withScratch } from './package/steps.js'
import { followTutorial } from './package/tutorial.js'

const options = { tarball: { type: 'boolean' }, matrix: { type: 'boolean' } }
const { values: flags } = parseArgs({ options })

await withScratch(async (scratch) => {
  const packed = run('npm pack', root, ['npm', 'pack', '--silent', '--pack-destination', scratch])
  const tarball = path.join(scratch, packed.trim().split('\n').at(-1))
  if (flags.matrix) return matrix(scratch, tarball)

  run('publint', root, [tool('publint'), 'run', tarball, '--strict'])
  const attw = ['--profile', 'esm-only', '--no-definitely-typed']
  const forBare = ['--exclude-entrypoints', 'bare-webcrypto']
  run('are-the-types-wrong', root, [tool('attw'), tarball, ...attw, ...forBare])

  const sources = flags.tarball ? { tarball } : { tarball, git: `git+file://${root}` }
  for (const [name, source] of Object.entries(sources)) {
    const dir = path.join(scratch, name)
    fs.mkdirSync(dir)
    install(name, dir, ['npm', 'install', '--no-audit', '--no-fund', source])
    use(name, dir)
  }

  // npx would install the tarball once more, so --tarball takes the command from the install above.
  const installed = [path.join(scratch, 'tarball/node_modules/.bin/cero')]
  const cero = flags.tarball ? installed : ['npx', '--yes', '--package', tarball, 'cero']
  await followTutorial(scratch, cero)
})
