// Builds the spec and the UI, then runs one Bare worker for each profile named on the command line.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import path from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { createTestnet } from 'cero/testing'
import { build } from 'esbuild'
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
const bare = findBare()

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
  const config = {
    dir: path.join(storage, encodeURIComponent(profile)),
    bootstrap: net?.bootstrap,
    mirrors
  }
  const worker = spawn(bare, [path.join(root, 'worker/main.js'), JSON.stringify(config)], {
    stdio: ['ignore', 'inherit', 'inherit', 'overlapped']
  })
  worker.on('error', (error) => {
    console.error(`Could not start Bare (${error.code}): install it, or set BARE to its path`)
    process.exit(1)
  })
  createInterface(worker.stdio[3]).on('line', (url) => console.log(`${profile}: ${url}`))
  return worker
})

// A worker closes its storage and exits when its pipe ends.
const stop = () => workers.forEach((worker) => worker.stdio[3].end())
process.on('SIGINT', stop).on('SIGTERM', stop)

const exits = await Promise.all(workers.map((worker) => once(worker, 'exit')))
await net?.destroy()
process.exitCode = exits.some(([code]) => code) ? 1 : 0

function findBare() {
  if (process.env.BARE) return process.env.BARE
  try {
    const { resolve } = createRequire(createRequire(import.meta.url).resolve('cero/package.json'))
    const runtime = resolve(`bare-runtime-${process.platform}-${process.arch}`)
    return path.join(path.dirname(runtime), 'bin', 'bare')
  } catch {
    return 'bare'
  }
}
