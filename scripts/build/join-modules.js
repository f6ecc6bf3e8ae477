// Node's loader takes over a millisecond for each ES module, so the hundreds that only `cero` itself
// needs become lib/core.js. Each leaves a file that re-exports its part, and so stays one instance.
import fs from 'node:fs'
import path from 'node:path'
import { rollup } from 'rollup'

/** What these import stays apart: they load in a browser, or before any native code may. */
const LIGHT = [
  'lib/adapters/installed.js',
  'lib/adapters/webcrypto.bare.js',
  'lib/build/index.js',
  'lib/inspector/index.js',
  'lib/inspector/standalone.js',
  'lib/react/index.js',
  'lib/rpc/index.js',
  'lib/yjs/index.js'
]
/** The dependencies that are not CommonJS. */
const ES_PACKAGES = ['fractional-indexing', 'mime']
const PACKAGES = 'packages.cjs'
/** tsc prints each import and re-export on one line. */
const IMPORT = /^(?:import|export) (?:.* from )?'(\.[^']+)'/gm
const ANY_IMPORT = /(?:^(?:import|export) (?:.* from )?|\bimport\()'(\.[^']+)'/gm

const quote = JSON.stringify

/** Changes the compiled files in `dir`. */
export async function joinModules(dir) {
  const core = path.join(dir, 'lib/core.js')
  const apart = reachedFrom(dir, LIGHT, ANY_IMPORT).add(path.join(dir, 'index.js'))
  const joined = [...reachedFrom(dir, ['index.js'], IMPORT)].filter((file) => !apart.has(file))
  /** By file. The core exports each with the file's number after it. */
  const names = new Map()
  const reexport = (file, rename, from) =>
    `export { ${names.get(file).map(rename).join(', ')} } from ${quote(from)};\n`
  const entry = {
    name: 'core',
    resolveId: (id) => (id === core ? core : null),
    async load(id) {
      if (id !== core) return null
      for (const file of joined) names.set(file, (await this.load({ id: file })).exports)
      return joined
        .map((file, i) => reexport(file, (name) => `${name} as ${name}$${i}`, file))
        .join('')
    }
  }
  const bundle = await rollup({
    input: core,
    plugins: [entry, requiring(path.join(dir, 'lib', PACKAGES))],
    external: (name, from) =>
      !!from && !isCommonJs(name) && !joined.includes(path.resolve(path.dirname(from), name)),
    makeAbsoluteExternalsRelative: true,
    treeshake: false,
    onwarn(warning) {
      throw new Error(warning.message)
    }
  })
  await bundle.write({ file: core })
  for (const [i, file] of joined.entries()) {
    const from = path.relative(path.dirname(file), core).replaceAll(path.sep, '/')
    fs.writeFileSync(
      file,
      reexport(file, (name) => `${name}$${i} as ${name}`, from)
    )
  }
}

function reachedFrom(dir, entries, pattern) {
  const files = new Set(entries.map((entry) => path.join(dir, entry)))
  for (const file of files) {
    for (const [, name] of fs.readFileSync(file, 'utf8').matchAll(pattern))
      files.add(path.resolve(path.dirname(file), name))
  }
  return files
}

const isCommonJs = (name) =>
  /^[\0@a-z]/.test(name) && !path.isAbsolute(name) && !ES_PACKAGES.includes(name)

/** Node parses a CommonJS package three times when an ES module imports it, and once when `file` requires it. */
function requiring(file) {
  const packages = new Set()
  return {
    name: 'packages',
    resolveId(name) {
      if (!isCommonJs(name)) return null
      packages.add(name)
      return { id: `\0${name}`, syntheticNamedExports: true }
    },
    load: (id) =>
      id[0] === '\0'
        ? `import packages from ${quote(file)}; export default packages[${quote(id.slice(1))}];`
        : null,
    buildEnd() {
      const lines = [...packages]
        .toSorted()
        .map((name) => `exports[${quote(name)}] = require(${quote(name)});\n`)
      fs.writeFileSync(file, lines.join(''))
    }
  }
}
