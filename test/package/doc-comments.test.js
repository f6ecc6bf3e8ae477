import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { build } from 'cero/build'
import { declarations } from '../../scripts/declarations.js'
import { board } from '../helpers/board.js'
import { tmp } from '../helpers/index.js'
import { optional, required } from '../helpers/schema.js'
import { filesIn } from '../helpers/storage.js'

const COMMENT = /^ *\/\*\*[^]*?\*\/\n/gm
/** With the comment before it. tsc starts a statement on a new line, and indents its members by four. */
const STATEMENT = /^(\/\*\*(?:(?!\*\/)[^])*\*\/\n)?([a-z].*\n(?:[ }\])].*\n)*)/gm
const MEMBER =
  /^( {4}\/\*\*(?:(?!\*\/)[^])*\*\/\n)? {4}(?:(?:static|readonly|abstract|protected|get|set) )*([\w$]+|'[^']+'|\[[\w.]+\])\??[:(< ;]/gm

const published = `\n${declarations()}`
const exported = new Set(published.match(/(?<=^\/\/ {3})\w+/gm))

/** Each class, interface and export that an app can reach, and each of their members. */
function itemsIn(file) {
  const statements = [...fs.readFileSync(file, 'utf8').matchAll(STATEMENT)]
  return statements.flatMap(([, comment, text]) => {
    const plain = text
      .replace(COMMENT, '')
      .replace(/^ +#private;\n/m, '')
      .replace(/^(export )?(declare )?/, '')
    const [, kind, name] =
      /^(?:abstract )?(class|interface|type|const|function) (\w+)/.exec(plain) ?? []
    if (!name || !(kind === 'const' || published.includes(`\n${plain}`))) return []
    if (kind !== 'class' && kind !== 'interface') {
      return exported.has(name) ? { file, name, comment } : []
    }
    // What stands before the body may have fields too, as in `Emitter<Events extends { … }>`.
    const body = text.slice(
      text.lastIndexOf('\n', [...text.matchAll(/^\S.*\{$/gm)].at(-1).index) + 1
    )
    const members = [...body.matchAll(MEMBER)].map(([, comment, member]) => {
      return { file, name: `${name}.${member}`, comment }
    })
    return [{ file, name, comment }, ...members]
  })
}

const items = filesIn('dist')
  .filter((file) => file.endsWith('.d.ts'))
  // A build leaves the output of a source file that is gone.
  .filter((file) => fs.existsSync(path.relative('dist', file).replace(/\.d\.ts$/, '.ts')))
  .flatMap(itemsIn)

const examples = items.flatMap(({ name, comment = '' }) =>
  comment
    .replace(/\*\/\n$/, '')
    .replace(/^ *\* ?/gm, '')
    .split('@example\n')
    .slice(1)
    .map((code) => ({ name, code }))
)

test('every public member has a doc comment', (t) => {
  const names = new Set(items.map(({ name }) => name))
  const expected = [...exported, 'Cero.constructor', 'Emitter.on', "CeroEvents.'rooms:added'"]
  t.alike(
    expected.filter((name) => !names.has(name)),
    [],
    'the walk finds them'
  )
  const lacking = items.filter(({ comment }) => !comment)
  t.alike(
    lacking.map(({ file, name }) => `${file} ${name}`),
    [],
    `${items.length} members`
  )
})

const MAIN = `Cero Cero.pair Cero.recover Room Room.text Room.doc Rooms.create Rooms.pair Rooms.with
  Shared.collection Shared.dispatch Shared.transaction LocalCollection.list LocalCollection.subscribe
  Invites.create Members.set Files.save Presence.set Sync.flushed Subscription CeroError build
  createTestnet serve connect mountInspector useRoom useSubscription`

/** What an example may use without making it. */
const GIVEN = `
import type * as Main from 'cero'
import type * as Rpc from 'cero/rpc'
import type { spec as Spec } from './spec/index.js'
declare global {
  const { Cero, CeroError, build }: typeof Main
  const { connect, serve }: typeof Rpc
  const { useRoom, useSubscription }: typeof import('cero/react')
  const { createTestnet }: typeof import('cero/testing')
  const { mountInspector }: typeof import('cero/inspector')
  type RoomOf<S extends typeof Spec> = Rpc.RoomOf<S>
  type Client<S extends typeof Spec> = Rpc.Client<S>
  const spec: typeof Spec
  const cero: Main.Cero<typeof Spec>
  const room: Awaited<ReturnType<typeof cero.rooms.open>>
  const stream: Rpc.Duplex
  const bytes: Uint8Array
  const invite: string, phrase: string, roomId: string, memberId: string
}
`

function room({ register }) {
  board({ register })
  const fields = [required('id', 'string'), required('text', 'string'), optional('time', 'uint')]
  register.type({ name: 'message', fields })
  register.collection({ name: 'messages', schema: 'message', key: ['id'] })
  register.dispatch({ name: 'message', requestType: 'message' })
}

test(
  'the main members have an example, and every example compiles',
  { timeout: 150_000 },
  async (t) => {
    const lacking = MAIN.split(/\s+/).filter((main) => !examples.some(({ name }) => name === main))
    t.alike(lacking, [])

    const dir = await tmp(t)
    const write = (file, text) => fs.writeFileSync(path.join(dir, file), text)
    fs.mkdirSync(`${dir}/node_modules`)
    fs.symlinkSync(path.resolve('node_modules/@types'), `${dir}/node_modules/@types`)
    fs.symlinkSync(path.resolve('.'), `${dir}/node_modules/cero`)
    build(`${dir}/spec`, 'chat', { room })
    write('package.json', '{ "type": "module" }')
    write('given.ts', GIVEN)
    for (const [at, { name, code }] of examples.entries()) {
      write(`${name}-${at}.ts`, `${code}\nexport {}\n`)
    }
    const compilerOptions = {
      noEmit: true,
      strict: true,
      module: 'nodenext',
      types: ['node'],
      skipLibCheck: true
    }
    write('tsconfig.json', JSON.stringify({ compilerOptions, include: ['*.ts'] }))
    const tsc = [path.resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false']
    const { stdout, status } = spawnSync(process.execPath, tsc, { cwd: dir, encoding: 'utf8' })
    t.alike([status, stdout], [0, ''], `${examples.length} examples`)
  }
)
