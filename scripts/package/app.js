// An empty project that installs Cero, and then uses it from ES modules, CommonJS and TypeScript.
import fs from 'node:fs'
import path from 'node:path'
import { BARE, root, run, tool } from './steps.js'

const MAX_MEGABYTES = 250
const example = /```js\n([^]*?)```/.exec(fs.readFileSync(path.join(root, 'README.md'), 'utf8'))[1]

const BUILD = `import { build } from 'cero'
build('./spec', 'chat', ({ register }) => {
  register.type({ name: 'message', fields: [{ name: 'id', type: 'string', required: true }] })
  register.collection({ name: 'messages', schema: '@chat/message', key: ['id'] })
})
`
const OPEN_DOC = `const cero = new Cero('./documents', null, { replicate: false })
const { ydoc } = await (await cero.rooms.create()).doc('page')
console.log(ydoc instanceof Y.Doc, ydoc.clientID !== new Y.Doc().clientID)
await cero.close()
`
const CONSUMER = `import { Cero } from 'cero'
import { connect, serve } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import { extend } from 'cero/build'
import * as inspector from 'cero/inspector'
import * as Y from 'cero/yjs'
import spec from './spec/index.js'
const room = await new Cero('dir', spec).rooms.create()
export const id: string | undefined = (await room.collection('messages').get('a'))?.id
export const doc: Y.Doc = (await room.doc('page')).ydoc
export const used = [connect, serve, createTestnet, extend, inspector]
`
const compilerOptions = {
  strict: true,
  skipLibCheck: false,
  noEmit: true,
  module: 'nodenext',
  target: 'es2022',
  types: []
}
const FILES = {
  'build.js': BUILD,
  'example.js': example,
  'doc.js': `import { Cero } from 'cero'\nimport * as Y from 'cero/yjs'\n${OPEN_DOC}`,
  'doc.cjs': `const Y = require('yjs')\nimport('cero').then(async ({ Cero }) => {\n${OPEN_DOC}})`,
  'app.ts': CONSUMER,
  'tsconfig.json': JSON.stringify({ compilerOptions, files: ['app.ts'] })
}

/** Runs a package manager's `command` in a new project, and weighs what it installed. */
export function install(name, dir, command, { env, manifest } = {}) {
  const { dependencies } = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'))
  const app = { name: 'app', private: true, type: 'module', ...manifest }
  app.dependencies = { yjs: dependencies.yjs }
  fs.writeFileSync(path.join(dir, 'package.json'), JSON.stringify(app))
  run(`${name}: install`, dir, command, { env })

  const megabytes = Math.round(bytesOnDisk(path.join(dir, 'node_modules')) / 2 ** 20)
  if (megabytes >= MAX_MEGABYTES) throw new Error(`${name}: the install takes ${megabytes} MB`)
  console.log(`ok    ${name}: the install takes ${megabytes} MB`)
}

export function use(name, dir, { env, bare = BARE } = {}) {
  for (const [file, text] of Object.entries(FILES)) fs.writeFileSync(path.join(dir, file), text)
  const step = (what, command, expected) => run(`${name}: ${what}`, dir, command, { env, expected })
  for (const [runtime, command] of Object.entries({ Node: 'node', Bare: bare })) {
    step(`build() on ${runtime}`, [command, 'build.js'])
    step(`the README's example on ${runtime}`, [command, 'example.js'], /^Middlemarch\n$/)
    step(`a document on ${runtime}`, [command, 'doc.js'], /^true true\n$/)
  }
  step('a document in CommonJS', ['node', 'doc.cjs'], /^true true\n$/)
  step('the cero command', ['node_modules/.bin/cero', 'inspect', 'alice'], /Book club/)
  step('a strict consumer compiles', [tool('tsc')])
}

/** Follows no link, so that what pnpm links to is counted once. */
function bytesOnDisk(file) {
  const stat = fs.lstatSync(file)
  const names = stat.isDirectory() ? fs.readdirSync(file) : []
  return names.reduce((sum, name) => sum + bytesOnDisk(path.join(file, name)), stat.blocks * 512)
}
