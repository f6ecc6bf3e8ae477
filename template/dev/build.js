// Writes the spec, and then the UI and the worker's bundle to ./dist.
import { execFileSync } from 'node:child_process'
import { build } from 'esbuild'
import '../schema.js'

await build({
  entryPoints: ['ui/main.tsx', 'ui/index.html', 'ui/main.css'],
  outdir: 'dist',
  loader: { '.html': 'copy' },
  bundle: true,
  format: 'esm',
  sourcemap: 'inline'
})

// esbuild only takes out the worker's types. bare-pack adds its packages, and their native addons.
await build({
  entryPoints: ['worker.ts'],
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  packages: 'external'
})
const pack = ['--offload-addons', '--out', 'dist/worker.bundle', 'dist/worker.js']
execFileSync(process.execPath, ['node_modules/bare-pack/bin.js', ...pack], { stdio: 'inherit' })
