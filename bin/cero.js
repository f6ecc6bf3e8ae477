#!/usr/bin/env node
import { main } from '../dist/lib/cli/main.js'

// As when the output goes to `head`, which leaves early.
process.stdout.on('error', () => {})

const code = await main(process.argv.slice(2), {
  env: process.env,
  print: (line) => process.stdout.write(`${line}\n`),
  warn: (line) => process.stderr.write(`${line}\n`),
  stopped: () =>
    new Promise((resolve) => {
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, resolve)
    })
})

// A DHT node that could not bind its port cannot be closed.
if (code !== 0) process.stderr.write('', () => process.exit(code))
