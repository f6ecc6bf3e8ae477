import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { build } from 'cero/build'
import { tmp } from '../helpers/index.js'
import { optional, required } from '../helpers/schema.js'

const pages = ['README.md', ...fs.readdirSync('docs').map((name) => `docs/${name}`)].filter(
  (name) => name.endsWith('.md')
)

/**
 * A sample that needs what a test cannot give it follows the line `<!-- not run: why -->`. Those of
 * the tutorial name a file after their language, and scripts/package/tutorial.js runs them.
 */
const samples = pages.flatMap((page) => {
  const blocks = fs
    .readFileSync(page, 'utf8')
    .matchAll(/(<!-- not run: .*-->\n+)?```(js|tsx)\n([^]*?)```/g)
  return Array.from(blocks, ([, excused, language, code], i) => {
    const name = `${path.basename(page, '.md')}-${i + 1}`
    return { name, language, code, runs: !excused }
  })
})

const GIVEN =
  'Cero spec cero room bob phrase stream serve connect build dir laptopId key storageKey messages rows render'
const GLOBALS = `type Given = Awaited<ReturnType<typeof import('./given.js').prepare>>['given']
${GIVEN.replace(/(\w+) ?/g, "declare const $1: Given['$1']\n")}
declare const Bare: { argv: string[]; IPC: Given['stream']; exit(): void }
declare const root: import('react-dom/client').Root
declare const client: import('cero/rpc').Client<Given['spec']>
declare const id: string, signal: AbortSignal
declare module 'electron'
declare module 'pear-runtime'
declare module 'react-dom/client' { interface Root { render(node: unknown): void } }
`

function room({ register }) {
  const fields = [required('id', 'string'), required('text', 'string'), optional('time', 'uint')]
  register.type({ name: 'message', fields })
  register.type({ name: 'seat', fields: [required('seat', 'uint'), optional('by', 'string')] })
  register.collection({ name: 'messages', schema: 'message', key: ['id'] })
  register.collection({ name: 'seats', schema: 'seat', key: ['seat'], write: 'handlers' })
  register.index({ name: 'messages-by-time', collection: 'messages', key: ['time'] })
  register.type({ name: 'post', fields: [...fields, required('topic', 'string')] })
  register.collection({ name: 'posts', schema: 'post', key: ['id'] })
  register.index({ name: 'posts-by-topic', collection: 'posts', key: ['topic', 'time'] })
  const card = [
    optional('points', 'uint'),
    optional('tags', 'string', { array: true }),
    optional('column', 'string', { ref: 'columns' })
  ]
  register.type({ name: 'column', fields: [fields[0], required('name', 'string')] })
  register.type({ name: 'card', fields: [fields[0], required('title', 'string'), ...card] })
  register.collection({ name: 'columns', schema: 'column', key: ['id'] })
  register.collection({ name: 'cards', schema: 'card', key: ['id'], ordered: true })
  register.dispatch({ name: 'message', requestType: 'message' })
  register.dispatch({ name: 'book', requestType: 'seat' })
}

function rpc({ register }) {
  register.method({ name: 'count', request: 'string', response: 'uint' })
}

async function project(t) {
  const dir = await tmp(t)
  const write = (file, text) => fs.writeFileSync(path.join(dir, file), text)
  fs.mkdirSync(`${dir}/node_modules`)
  for (const name of ['@types', 'react', 'yjs']) {
    fs.symlinkSync(path.resolve('node_modules', name), `${dir}/node_modules/${name}`)
  }
  fs.symlinkSync(path.resolve('.'), `${dir}/node_modules/cero`)
  build(`${dir}/given`, 'chat', { room, rpc })
  build(`${dir}/spec`, 'chat', { room, rpc })
  write('package.json', '{ "type": "module" }')
  fs.cpSync('test/package/samples', dir, { recursive: true })
  for (const { name, language, code } of samples)
    write(`${name}.${language}`, `${code}\nexport {}\n`)
  return { dir, write }
}

test('every sample compiles', { timeout: 150_000 }, async (t) => {
  const { dir, write } = await project(t)
  write('globals.d.ts', GLOBALS)
  const compilerOptions = {
    checkJs: true,
    noEmit: true,
    strict: false,
    module: 'nodenext',
    jsx: 'react-jsx',
    types: ['node'],
    skipLibCheck: true
  }
  write('tsconfig.json', JSON.stringify({ compilerOptions, include: ['*.js', '*.tsx', '*.d.ts'] }))
  const tsc = [path.resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false']
  const { stdout, status } = spawnSync(process.execPath, tsc, { cwd: dir, encoding: 'utf8' })
  t.alike([status, stdout], [0, ''], `${samples.length} samples`)
})

test('every sample runs', { timeout: 250_000 }, async (t) => {
  const { dir } = await project(t)
  const runnable = samples.filter(({ runs }) => runs)
  for (const { name, code } of runnable) {
    // The Cero that samples are given stays on loopback. One that they import has to be told to.
    const imports = /import .*\b(Cero|Identity)\b.* from/.test(code)
    const opened = code.match(/new (Cero|Identity)\(.*/g) ?? []
    if (imports && !opened.every((line) => line.includes('bootstrap: net.bootstrap'))) {
      return t.fail(`${name} would call the public DHT`)
    }
  }
  const args = ['run.js', ...runnable.map(({ name }) => name)]
  const { status, stderr } = spawnSync(process.execPath, args, {
    cwd: dir,
    encoding: 'utf8',
    timeout: 240_000
  })
  t.alike([status, stderr], [0, `${args.slice(1).join('\n')}\n`], `${runnable.length} samples`)
})

test('every link between the pages leads somewhere', (t) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-')
  const broken = pages.flatMap((page) =>
    [...fs.readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(
      ([link, file, anchor]) => {
        const target = file ? path.join(path.dirname(page), file) : page
        if (!fs.existsSync(target)) return `${page}: ${link}`
        const headings = anchor && fs.readFileSync(target, 'utf8').match(/(?<=^#+ ).*/gm)
        return !anchor || headings.map(slug).includes(anchor) ? [] : `${page}: ${link}`
      }
    )
  )
  t.alike(broken, [])
})
