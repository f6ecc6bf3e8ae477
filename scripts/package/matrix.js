// The tarball with each package manager on each supported Node, and on the oldest supported Bare.
import fs from 'node:fs'
import path from 'node:path'
import { install, use } from './app.js'
import { root, run } from './steps.js'

const NODES = [20, 22, 24]
const read = (file) => fs.readFileSync(path.join(root, file), 'utf8')
const { engines } = JSON.parse(read('package.json'))
const OLDEST_BARE = `bare-runtime-${process.platform}-${process.arch}@${engines.bare.slice(2)}`

/** What docs/storage.md tells an app to add, since only npm gives other packages Cero's copies. */
const RESOLUTIONS = JSON.parse(/```json\n([^]*?)```/.exec(read('docs/storage.md'))[1])

export function matrix(scratch, tarball) {
  const tools = path.join(scratch, 'tools')
  const packages = ['pnpm@10', 'yarn@1', OLDEST_BARE]
  run(packages.join(', '), scratch, ['npm', 'install', '--prefix', tools, ...packages])
  const bin = path.join(tools, 'node_modules/.bin')
  // Yarn does not ask npm which registry to use.
  const registry = run('the registry', scratch, ['npm', 'config', 'get', 'registry']).trim()
  const managers = {
    npm: ['npm', 'install', '--no-audit', '--no-fund', tarball],
    pnpm: ['pnpm', 'add', '--store-dir', path.join(scratch, 'pnpm'), tarball],
    Yarn: ['yarn', 'add', '--cache-folder', path.join(scratch, 'yarn'), `file:${tarball}`]
  }

  for (const version of NODES) {
    const prefix = path.join(scratch, `node-${version}`)
    const create = ['micromamba', 'create', '-qy', '-p', prefix, '-c', 'conda-forge']
    run(`Node ${version} from conda-forge`, scratch, [...create, `nodejs=${version}`])
    const PATH = [path.join(prefix, 'bin'), bin, process.env.PATH].join(path.delimiter)
    const env = { ...process.env, PATH, YARN_REGISTRY: registry }
    const expected = new RegExp(`^v${version}\\.`)
    run(`Node ${version} runs`, scratch, ['node', '--version'], { env, expected })

    for (const [manager, command] of Object.entries(managers)) {
      const name = `${manager}, Node ${version}`
      const dir = fs.mkdtempSync(path.join(scratch, 'app-'))
      // The oldest Node goes with the oldest Bare, and the others must work with nothing added.
      const isOldest = version === NODES[0]
      const manifest = isOldest && manager !== 'npm' ? RESOLUTIONS : {}
      install(name, dir, command, { env, manifest })
      use(name, dir, { env, bare: isOldest ? path.join(bin, 'bare') : undefined })
      fs.rmSync(dir, { recursive: true })
    }
  }
}
