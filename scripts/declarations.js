// Collects every declaration that an app can reach from the package's entry points.
// `npm run declarations` writes them to the snapshot that test/package/declarations.test.js compares.
import fs from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'

export const SNAPSHOT = 'test/fixtures/declarations.txt'

const NAMED =
  /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|const|function) (\w+)/
const LINKED = /^(import|export) (?:type )?\{([^}]*)\} from '([^']+)'/

const modules = new Map()

/** Relies on how tsc prints: a top-level statement starts a line, and the rest is indented. */
function read(file) {
  if (modules.has(file)) return modules.get(file)
  const module = { own: new Map(), links: new Map(), exported: new Set() }
  modules.set(file, module)
  const text = fs.readFileSync(file, 'utf8').replace(/^ *\/\*\*[^]*?\*\/\n/gm, '')
  for (const statement of text.split(/^(?=[a-z])/m)) {
    const [, keyword, names, from] = LINKED.exec(statement) ?? []
    const name = NAMED.exec(statement)?.[1]
    if (name) module.own.set(name, (module.own.get(name) ?? '') + statement)
    if (name && statement.startsWith('export')) module.exported.add(name)
    for (const item of names?.match(/[^,\s][^,]*/g) ?? []) {
      const [original, local = original] = item
        .trim()
        .replace(/^type /, '')
        .split(' as ')
      if (from.startsWith('.')) module.links.set(local, [resolve(file, from), original])
      if (keyword === 'export') module.exported.add(local)
    }
  }
  return module
}

const resolve = (file, from) => path.join(path.dirname(file), from.replace(/\.js$/, '.d.ts'))

function collect(file, name, found) {
  const { own, links } = read(file)
  if (links.has(name)) return collect(...links.get(name), found)
  if (!own.has(name) || found.has(`${name} ${file}`)) return
  const text = own.get(name).replace(/^ +#private;\n/m, '')
  found.set(`${name} ${file}`, text.replace(/^(export )?(declare )?/gm, ''))
  for (const [, from, inner] of text.matchAll(/import\(["'](\.[^"']+)["']\)\.(\w+)/g)) {
    collect(resolve(file, from), inner, found)
  }
  // A name followed by a colon or a bracket is that of a field, a parameter or a method.
  for (const word of text.match(/\b\w+\b(?![:(?])/g)) collect(file, word, found)
}

export function declarations() {
  const found = new Map()
  const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'))
  const lists = Object.entries(exports).flatMap(([subpath, { types }]) => {
    if (!types) return []
    const names = [...read(path.normalize(types)).exported].toSorted()
    for (const name of names) collect(path.normalize(types), name, found)
    return `// ${path.posix.join('cero', subpath)} exports\n${names.map((name) => `//   ${name}\n`).join('')}`
  })
  return [...lists, ...[...found.keys()].toSorted().map((key) => found.get(key))].join('\n')
}

if (process.argv[1] === fileURLToPath(import.meta.url)) fs.writeFileSync(SNAPSHOT, declarations())
