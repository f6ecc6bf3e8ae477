// Checks the installed copies of the storage packages. package.json cannot hold those that other
// packages load, so every entry point imports this file first: a wrong copy crashes as it loads.
import fs from '#fs'
import path from '#path'
import { CeroError } from '../base/errors.js'
import { warnOnce } from '../base/warn.js'

/** The oldest tested version of each package whose private fields we touch, as in package.json. */
export const TESTED: Record<string, string> = {
  corestore: '7.12.5',
  hypercore: '11.39.5',
  'hypercore-storage': '3.3.2',
  'device-file': '2.3.1'
}

const NATIVE = 'fs-native-extensions'
/** Through these we load the native module too, but touch no private field of storage. */
const OTHERS = ['autobase', 'blind-peer', 'hyperdb', 'rocksdb-native', 'fd-lock']

interface Installed {
  dir: string
  name: string
  version: string
  dependencies?: Record<string, string>
}

/** Null where there is no such package to read, as in a bundle. */
function readPackage(location: string | URL): Installed | null {
  try {
    const dir = fs.realpathSync(location)
    return { ...JSON.parse(fs.readFileSync(path.join(dir, 'package.json'), 'utf8')), dir }
  } catch {
    return null
  }
}

/** The copy of a package that code in `dir` gets. */
function resolve(dir: string, name: string): Installed | null {
  const found = readPackage(path.join(dir, 'node_modules', name))
  return found ?? (path.dirname(dir) === dir ? null : resolve(path.dirname(dir), name))
}

function loadedBy(root: Installed, names: string[]): Installed[] {
  const found = new Map([[root.dir, root]])
  for (const { dir, dependencies = {} } of found.values()) {
    for (const name of names.filter((each) => each in dependencies)) {
      const copy = resolve(dir, name)
      if (copy && !found.has(copy.dir)) found.set(copy.dir, copy)
    }
  }
  return [...found.values()]
}

const partsOf = (version: string): number[] => version.split('.').map((part) => parseInt(part))

function advice(name: string, version: string): string {
  const entry = `"${name}": "~${version}"`
  return `Run "npm install ${name}@~${version}" and "npm dedupe". With Yarn or pnpm, add ${entry} to "resolutions" in package.json`
}

function checkNative({ name, version, dir }: Installed): void {
  const node = 'Bare' in globalThis ? Infinity : parseInt(process.versions.node)
  const [major, minor] = partsOf(version)
  if (name !== NATIVE || node >= 22 || (major === 1 && minor <= 5)) return
  const message = `${name} ${version} (in ${dir}) crashes Node ${node}. ${advice(name, '1.5.1')}`
  throw CeroError.UPGRADE_REQUIRED(message, { package: name, version })
}

function checkTested({ name, version, dir }: Installed): void {
  if (!(name in TESTED)) return
  const [found, tested] = [partsOf(version), partsOf(TESTED[name])]
  if (found[0] === tested[0] && found[1] === tested[1] && found[2] >= tested[2]) return
  const message = `Cero is not tested with ${name} ${version} (in ${dir}). ${advice(name, TESTED[name])}`
  if (found[0] !== tested[0]) throw CeroError.UPGRADE_REQUIRED(message, { package: name, version })
  // Refusing another minor version would stop working apps on the day that it is published.
  warnOnce(message)
}

function checkInstalled(): void {
  // A bundle has no URL, or one that leads to no package.
  const root =
    import.meta.url?.startsWith('file:') && readPackage(new URL('../../..', import.meta.url))
  if (!root || root.name !== 'cero') return
  const touched = Object.keys(TESTED)
  for (const copy of loadedBy(root, [...touched, ...OTHERS, NATIVE])) checkNative(copy)
  for (const copy of loadedBy(root, touched)) checkTested(copy)
}

checkInstalled()
