import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { build } from 'cero/build'
import { tmp } from '../helpers/index.js'

const PROGRAMS = {
  module: "import { spec } from './spec/index.js'\nconsole.log(spec.rpc.methods[0].name)",
  commonjs: "const { spec } = require('./spec')\nconsole.log(spec.rpc.methods[0].name)"
}

for (const [runtime, command] of Object.entries({
  Node: process.execPath,
  Bare: process.env.BARE
})) {
  for (const [type, program] of Object.entries(PROGRAMS)) {
    test(
      `a ${type} app with no dependencies loads its spec on ${runtime}`,
      { skip: !command },
      async (t) => {
        const dir = await tmp(t)
        build(`${dir}/spec`, 'app', { rpc: ({ register }) => register.method({ name: 'ping' }) })
        fs.writeFileSync(`${dir}/package.json`, JSON.stringify({ type }))
        fs.writeFileSync(`${dir}/app.js`, program)
        const output = execFileSync(command, [`${dir}/app.js`], {
          encoding: 'utf8',
          timeout: 20_000
        })
        t.is(output.trim(), '@app/ping')
      }
    )
  }
}

test('the codecs import nothing that a browser lacks', (t) => {
  const files = new Set([path.resolve('dist/lib/schema/index.js')])
  const packages = new Set()
  for (const file of files) {
    for (const [, name] of fs
      .readFileSync(file, 'utf8')
      .matchAll(/^(?:import|(?:import|export) .* from) ['"](\S+)['"];$/gm)) {
      if (name.startsWith('.')) files.add(path.resolve(path.dirname(file), name))
      else if (!name.startsWith('#spec/')) packages.add(name)
    }
  }
  t.alike([...packages].toSorted(), ['b4a', 'z32'])
})
