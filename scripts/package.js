// Installs the package as an app would, outside this checkout, and uses it there.
// With --tarball, the install from git is left out.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'

const root = path.resolve(import.meta.dirname, '..')
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-package-'))
const tool = (name) => path.join(root, 'node_modules/.bin', name)
const bare = process.env.BARE ?? path.join(root, 'node_modules/bare-runtime-linux-x64/bin/bare')
const example = /```js\n([^]*?)```/.exec(fs.readFileSync(path.join(root, 'README.md'), 'utf8'))[1]

const BUILD = `import { build } from 'cero'
build('./spec', 'chat', ({ register }) => {
  register.type({ name: 'message', fields: [{ name: 'id', type: 'string', required: true }] })
  register.collection({ name: 'messages', schema: '@chat/message', key: ['id'] })
})
`
const CONSUMER = `import { Cero } from 'cero'
import { connect, serve } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import { extend } from 'cero/build'
import spec from './spec/index.js'
const room = await new Cero('dir', spec).rooms.create()
export const id: string | undefined = (await room.collection('messages').get('a'))?.id
export const used = [connect, serve, createTestnet, extend]
`

function run(what, cwd, command, args, expected = /^/) {
  const output = execFileSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: 300_000,
    stdio: 'pipe'
  })
  if (!expected.test(output)) throw new Error(`${what} printed:\n${output}`)
  console.log(`ok    ${what}`)
  return output
}

function use(name, source) {
  const dir = path.join(scratch, name)
  const write = (file, text) => fs.writeFileSync(path.join(dir, file), text)
  fs.mkdirSync(dir)
  write('package.json', JSON.stringify({ name: 'app', private: true, type: 'module' }))
  run(`${name}: install`, dir, 'npm', ['install', '--no-audit', '--no-fund', source])
  write('build.js', BUILD)
  write('example.js', example)
  for (const [runtime, command] of Object.entries({ Node: process.execPath, Bare: bare })) {
    run(`${name}: build() on ${runtime}`, dir, command, ['build.js'])
    run(
      `${name}: the README's example on ${runtime}`,
      dir,
      command,
      ['example.js'],
      /^Middlemarch\n$/
    )
  }
  run(`${name}: the cero command`, dir, 'node_modules/.bin/cero', ['inspect', 'alice'], /Book club/)

  const compilerOptions = {
    strict: true,
    skipLibCheck: false,
    noEmit: true,
    module: 'nodenext',
    target: 'es2022',
    types: []
  }
  write('app.ts', CONSUMER)
  write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['app.ts'] }))
  run(`${name}: a strict consumer compiles`, dir, tool('tsc'), [])
}

try {
  const packed = run('npm pack', root, 'npm', ['pack', '--silent', '--pack-destination', scratch])
  const tarball = path.join(scratch, packed.trim().split('\n').at(-1))
  run('publint', root, tool('publint'), ['run', tarball, '--strict'])
  run('are-the-types-wrong', root, tool('attw'), [
    tarball,
    '--profile',
    'esm-only',
    '--no-definitely-typed'
  ])
  use('tarball', tarball)
  if (!process.argv.includes('--tarball')) use('git', `git+file://${root}`)
} catch (error) {
  console.error(error.message, error.stdout ?? '')
  process.exitCode = 1
} finally {
  fs.rmSync(scratch, { recursive: true, force: true })
}
