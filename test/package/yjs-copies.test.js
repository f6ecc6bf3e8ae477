// However an app loads Yjs, it and Cero end up with one copy.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { tmp } from '../helpers/index.js'

const BARE = process.env.BARE ?? path.resolve('node_modules/bare-runtime-linux-x64/bin/bare')

/** Yjs complains on stderr of a second copy, and refuses a type that comes from one. */
const use = (yjs) => `
  const cero = new Cero('./storage', null, { replicate: false })
  const { ydoc, awareness } = await (await cero.rooms.create()).doc('page')
  const Own = ${yjs}
  ydoc.getMap('notes').set('first', new Own.Text('Hello'))
  console.log(ydoc instanceof Own.Doc, awareness.doc === ydoc, ydoc.getMap('notes').toJSON().first)
  await cero.close()`
const imported = (yjs) => `import('cero').then(async ({ Cero }) => { ${use(yjs)} })`

const APPS = [
  ['CommonJS that requires Yjs first', 'app.cjs', `const Y = require('yjs')\n${imported('Y')}`],
  ['CommonJS that requires Yjs late', 'app.cjs', imported("require('yjs')")],
  ['CommonJS that imports Yjs', 'app.cjs', imported("await import('yjs')")],
  [
    'CommonJS that requires both',
    'app.cjs',
    `const { Cero } = require('cero'), Y = require('yjs')\nvoid (async () => { ${use('Y')} })()`,
    { skip: !process.features.require_module }
  ],
  ['an ES module', 'app.mjs', `import * as Y from 'yjs'\n${imported('Y')}`],
  [
    'Bare with bare-node-runtime',
    'app.mjs',
    `import * as Y from 'yjs' with { imports: 'bare-node-runtime/imports' }\n${imported('Y')}`,
    { runtime: BARE, skip: !fs.existsSync(BARE) }
  ]
]

for (const [name, file, code, { runtime = process.execPath, skip = false } = {}] of APPS) {
  test(`one Yjs for ${name}`, { skip, timeout: 120_000 }, async (t) => {
    const cwd = await tmp(t)
    fs.mkdirSync(`${cwd}/node_modules`)
    fs.symlinkSync(path.resolve('.'), `${cwd}/node_modules/cero`)
    for (const each of ['yjs', 'bare-node-runtime']) {
      fs.symlinkSync(path.resolve('node_modules', each), `${cwd}/node_modules/${each}`)
    }
    fs.writeFileSync(`${cwd}/${file}`, code)
    const { stdout, stderr } = spawnSync(runtime, [file], { cwd, encoding: 'utf8' })
    t.alike([stdout, stderr], ['true true Hello\n', ''])
  })
}

test('the adapters for Node leave out no export', async (t) => {
  const packages = { 'cero/yjs': 'yjs', '#awareness': 'y-protocols/awareness' }
  for (const [ours, theirs] of Object.entries(packages)) {
    t.alike({ ...(await import(ours)) }, { ...(await import(theirs)) })
  }
})
