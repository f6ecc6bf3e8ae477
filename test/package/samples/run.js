// Runs the samples that the arguments name, each in a directory and on a testnet of its own.
import fs from 'node:fs'
import { prepare } from './given.js'

for (const name of process.argv.slice(2)) {
  console.error(name)
  process.chdir(fs.mkdtempSync(`${import.meta.dirname}/run-`))
  const { given, end } = await prepare()
  Object.assign(globalThis, given)
  // A sample that watches something never ends by itself: it is closed once it has shown a value.
  const shown = new Promise((resolve) => (console.log = resolve))
  const sample = import(`./${name}.js`)
  await Promise.race([sample, shown])
  await end()
  await sample
}
