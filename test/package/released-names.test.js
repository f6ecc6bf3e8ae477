// The snapshot of the declarations is written anew with each change, so this goes by the first release itself.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { buildFirstRelease, hasFirstRelease, releasedFile } from '../helpers/first-release.js'
import { tmp } from '../helpers/index.js'

/** `Lost` is the paths that Old has and New lacks, through members, results and arrays. */
const TYPES = `
type Result<T> = T extends (...args: any[]) => infer R ? Awaited<R> : T
type Item<T> = T extends readonly (infer E)[] ? E : T
type Inner<T> = NonNullable<Item<Result<T>>>
type Keys<T> = T extends Uint8Array | string | number | boolean ? never : keyof T & string
type At<T, K> = T extends unknown ? Inner<T[K & keyof T]> : never
type Lost<Old, New, Depth extends 0[] = []> = Depth['length'] extends 3 ? never : {
  [K in Keys<Old>]: K extends Keys<New> ? \`\${K}.\${Lost<At<Old, K>, At<New, K>, [...Depth, 0]>}\` : K
}[Keys<Old>]
type LostValues<Old, New> = Old extends string ? Exclude<Old, New> : never
declare function none<T extends never>(): void`

/** Lines of TypeScript that compile only if nothing of an entry point is lost. */
function checksOf({ release, declared }, entry, names, i) {
  const { exports } = JSON.parse(fs.readFileSync(path.join(release, 'package.json'), 'utf8'))
  const file = path.join(release, exports[entry.replace('cero', '.')].default)
  const [old, now] = [`old${i}`, `now${i}`]
  const ofType = (name) => {
    const pair = `${old}.${name}, ${now}.${name}`
    return `none<Lost<${pair}> | LostValues<${pair}>>()`
  }
  return [
    `import * as ${old} from ${JSON.stringify(file)}`,
    `import * as ${now} from '${entry}'`,
    `none<Lost<typeof ${old}, typeof ${now}>>()`,
    ...names.map((name) => `import type { ${name} as ${name}${i} } from '${entry}'`),
    ...names.filter((name) => isPlainType(declared, name)).map(ofType)
  ]
}

/** Whether it names a type that needs no arguments. */
function isPlainType(declared, name) {
  const start = new RegExp(`^(?:class|interface|type) ${name}\\b(<.*)?`, 'm')
  const [found, parameters] = start.exec(declared) ?? []
  return found !== undefined && (!parameters || /^<[^,]*? = [^{]*>/.test(parameters))
}

test(
  'every export, member and string of the first release is still declared',
  { skip: !hasFirstRelease, timeout: 150_000 },
  async (t) => {
    const release = buildFirstRelease()
    const declared = releasedFile('test/fixtures/declarations.txt')
    const lists = declared.matchAll(/^\/\/ (\S+) exports\n((?:\/\/ {3}\w+\n)+)/gm)
    const checks = [...lists].flatMap(([, entry, names], i) =>
      checksOf({ release, declared }, entry, names.match(/\w+/g), i)
    )
    const control = "none<Lost<old0.Cero, Omit<now0.Cero, 'rooms'> & { rooms: { list: 1 } }>>()"
    const lines = [...checks, control]
    const dir = await tmp(t)
    fs.mkdirSync(`${dir}/node_modules`)
    fs.symlinkSync(path.resolve('.'), `${dir}/node_modules/cero`, 'junction')
    fs.writeFileSync(`${dir}/app.mts`, [...lines, TYPES].join('\n'))
    const flags =
      '--noEmit --strict --skipLibCheck --module nodenext --target esnext --pretty false'
    const tsc = [path.resolve('node_modules/typescript/bin/tsc'), ...flags.split(' '), 'app.mts']
    const { stdout } = spawnSync(process.execPath, tsc, { cwd: dir, encoding: 'utf8' })
    const errors = stdout.split('\n').filter((line) => /^\S/.test(line))
    const failed = errors.map((line) => lines[/^app\.mts\((\d+),/.exec(line)?.[1] - 1] ?? line)
    t.alike(failed, [control], 'only the line that leaves members out fails')
    if (failed.length !== 1) t.comment(stdout)
  }
)
