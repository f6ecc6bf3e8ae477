// `cero create`: copies the template to a directory, with a copy of Cero for it to depend on.
import fs from '#fs'
import os from '#os'
import path from '#path'
import { CeroError } from '../base/errors.js'
import { quoted, safe } from './terminal-text.js'

/** npm leaves a .gitignore out of a package. */
const RENAMED: Record<string, string> = { gitignore: '.gitignore' }

/** Writes the app, and gives the lines that say how to start it. */
export function create(dir: string): string[] {
  const target = path.resolve(dir)
  checkTarget(dir, target)
  const firstMade = firstMissing(target)
  try {
    write(target)
  } catch (error) {
    // Half an app would make the next try refuse the directory.
    const made = firstMade ? [firstMade] : entriesOf(target)
    for (const each of made.filter((file) => fs.existsSync(file))) {
      fs.rmSync(each, { recursive: true })
    }
    throw error
  }
  const enter = target === path.resolve('.') ? '' : `cd ${shellWord(dir)} && `
  return [
    `Wrote an app to ${quoted(dir)}. To open two synced windows, run:`,
    '',
    `  ${enter}npm install && npm start`
  ]
}

function checkTarget(dir: string, target: string): void {
  const refuse = (problem: string): CeroError =>
    CeroError.INVALID_ARGUMENT(`${quoted(dir)} ${problem}`, { field: 'dir' })
  if (dir === '') throw refuse('names no directory')
  if (safe(dir) !== dir) throw refuse('has a control character')
  // Node cannot import from a path with * or \, nor pear-runtime load an addon with %, # or ?.
  const [unusable] = /[*\\%#?]/.exec(target.replaceAll(path.sep, '/')) ?? []
  if (unusable) throw refuse(`has ${unusable} in its full path, where the app could not run`)
  if (!fs.existsSync(target)) return
  if (!fs.statSync(target).isDirectory()) throw refuse('is not a directory')
  if (entriesOf(target).length > 0) throw refuse('is not empty')
}

function write(target: string): void {
  const root = fs.realpathSync(new URL('../../..', import.meta.url))
  copy(path.join(root, 'template'), target)
  for (const file of ['package.json', 'package-lock.json']) {
    const text = fs.readFileSync(path.join(target, file), 'utf8')
    const named = text.replaceAll('"name": "app"', `"name": "${packageName(target)}"`)
    fs.writeFileSync(path.join(target, file), named)
  }

  // No registry has Cero, and this copy may be one that npx is about to delete.
  const vendor = path.join(target, 'vendor', 'cero')
  const manifest = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'))
  for (const part of [...manifest.files, 'LICENSE']) {
    copy(path.join(root, part), path.join(vendor, part), {})
  }
  // npm would install and run these for a package that is a directory.
  const installed = { ...manifest, scripts: undefined, devDependencies: undefined }
  fs.writeFileSync(path.join(vendor, 'package.json'), `${JSON.stringify(installed, null, 2)}\n`)
}

function copy(from: string, to: string, renamed = RENAMED): void {
  if (!fs.statSync(from).isDirectory()) return fs.writeFileSync(to, fs.readFileSync(from))
  fs.mkdirSync(to, { recursive: true })
  for (const name of fs.readdirSync(from)) {
    copy(path.join(from, name), path.join(to, renamed[name] ?? name), renamed)
  }
}

const entriesOf = (dir: string): string[] => fs.readdirSync(dir).map((name) => path.join(dir, name))

/** The outermost directory that making `dir` adds. */
function firstMissing(dir: string): string | null {
  if (fs.existsSync(dir) || path.dirname(dir) === dir) return null
  return firstMissing(path.dirname(dir)) ?? dir
}

function packageName(target: string): string {
  const plain = path.basename(target).normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()
  const words = plain.slice(0, 100).match(/[a-z0-9]+/g)
  return words?.join('-') ?? 'app'
}

/** The path as one argument of `cd`, with nothing in it that a shell would obey. */
function shellWord(dir: string): string {
  const word = /^[-+]/.test(dir) ? `./${dir}` : dir
  if (/^[\w./-]+$/.test(word)) return word
  return os.platform() === 'win32' ? `"${word}"` : `'${word.replaceAll("'", "'\\''")}'`
}
