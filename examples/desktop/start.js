// Builds the app, then runs its worker under pear-runtime for each profile on the command line.
import { execFileSync } from 'node:child_process'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { createTestnet } from 'cero/testing'
import { build } from 'esbuild'
import PearRuntime from 'pear-runtime'
import { serveWindows } from '../../template/dev/windows.js'
import './schema.js'

const root = path.dirname(fileURLToPath(import.meta.url))
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    public: { type: 'boolean' },
    storage: { type: 'string' },
    mirror: { type: 'string', multiple: true }
  }
})
const profiles = positionals.length > 0 ? positionals : ['alice', 'bob']
if (values.mirror && !values.public) {
  console.error('--mirror goes with --public: the DHT of this computer has a mirror of its own')
  process.exit(1)
}
const storage = path.resolve(values.storage ?? path.join(root, 'storage'))
const dist = path.join(root, 'dist')

await build({
  absWorkingDir: root,
  entryPoints: ['ui/main.tsx', 'ui/index.html'],
  outdir: 'dist',
  loader: { '.html': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  // cero is linked from this repository, where it would find second copies of these two.
  alias: { react: 'react', yjs: 'yjs', '#yjs': 'yjs' }
})
const pack = ['--offload-addons', '--out', 'dist/worker.bundle', 'worker/main.js']
execFileSync(process.execPath, ['node_modules/bare-pack/bin.js', ...pack], { cwd: root })

const net = values.public ? null : await createTestnet()
const address = net && `${net.bootstrap[0].host}:${net.bootstrap[0].port}`
console.log(
  net
    ? `On a DHT of this computer alone, at ${address}. Pass --public for the public one.`
    : 'On the public DHT.'
)

// An open invite is used through a mirror, so the local DHT gets one of its own.
const localMirror = await net?.mirror({ dir: path.join(storage, '@mirror') })
const mirrors = localMirror ? [Buffer.from(localMirror.key).toString('hex')] : (values.mirror ?? [])

const workers = profiles.map((profile) => {
  const dir = path.join(storage, encodeURIComponent(profile))
  const config = JSON.stringify({ dir, bootstrap: net?.bootstrap, mirrors })
  const worker = PearRuntime.run(path.join(dist, 'worker.bundle'), [config])
  worker.stdout.pipe(process.stdout)
  worker.stderr.pipe(process.stderr)
  serveWindows(worker, dist).then((url) => console.log(`${profile}: ${url}`))
  return worker
})

// A worker closes its storage and exits when its pipe ends, which `worker.end()` does not bring about.
const stop = () => workers.forEach((worker) => worker._ipc.end())
process.on('SIGINT', stop).on('SIGTERM', stop)

const exited = (worker) => new Promise((resolve) => worker.once('exit', resolve))
const codes = await Promise.all(workers.map(exited))
await net?.destroy()
process.exitCode = codes.some(Boolean) ? 1 : 0
