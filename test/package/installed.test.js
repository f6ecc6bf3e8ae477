// Cero among other copies of its storage packages, as package managers lay them out.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { TESTED } from '../../dist/lib/adapters/installed.js'
import { tmp } from '../helpers/index.js'

const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'))

/** An app with the real packages. Those of `TESTED` are copies, so that they resolve in the app. */
async function install(t) {
  const app = await tmp(t)
  const modules = path.join(app, 'node_modules')
  for (const part of ['dist', 'spec', 'package.json']) {
    fs.cpSync(part, path.join(modules, 'cero', part), { recursive: true })
  }
  for (const name of fs.readdirSync('node_modules').filter((each) => each !== 'cero')) {
    const [from, to] = [fs.realpathSync(path.join('node_modules', name)), path.join(modules, name)]
    if (name in TESTED) fs.cpSync(from, to, { recursive: true })
    else fs.symlinkSync(from, to)
  }
  const run = (code) =>
    spawnSync(process.execPath, ['--input-type=module', '-e', code], { cwd: app, encoding: 'utf8' })
  return { modules, run }
}

const load = (entry) => `await import('${entry}').catch((e) => console.log(e.code, e.message))`

test('the tested versions are those that package.json holds', (t) => {
  const { dependencies } = readJson('package.json')
  for (const [name, version] of Object.entries(TESTED)) t.is(dependencies[name], `~${version}`)
})

test(
  'a native module that would crash this Node is refused before it loads',
  { skip: parseInt(process.versions.node) >= 22 },
  async (t) => {
    const { modules, run } = await install(t)
    const nested = path.join(modules, 'device-file/node_modules/fs-native-extensions')
    fs.mkdirSync(nested, { recursive: true })
    fs.writeFileSync(`${nested}/package.json`, '{"name":"fs-native-extensions","version":"1.6.0"}')
    fs.writeFileSync(`${nested}/index.js`, 'process.exit(139)')
    t.is(run(load('corestore')).status, 139)
    for (const entry of ['cero', 'cero/testing']) {
      const { stdout } = run(load(entry))
      t.ok(/^UPGRADE_REQUIRED .*npm install fs-native-extensions@~1\.5/.test(stdout), stdout)
    }
  }
)

test('an untested copy of a package whose private fields we touch is noticed', async (t) => {
  const { modules, run } = await install(t)
  const clean = run(load('cero'))
  t.is(clean.stdout + clean.stderr, '')
  for (const name of ['hypercore-storage', 'device-file']) {
    const file = path.join(modules, name, 'package.json')
    const real = readJson(file)
    const [major, minor] = TESTED[name].split('.').map(Number)
    const withVersion = (version) => {
      fs.writeFileSync(file, JSON.stringify({ ...real, version }))
      return run(load('cero'))
    }
    const advice = `npm install ${name}@~${TESTED[name]}`
    t.ok(withVersion(`${major - 1}.9.0`).stdout.includes(advice), 'another major is refused')
    const newer = withVersion(`${major}.${minor + 1}.0`)
    t.ok(newer.stdout === '' && newer.stderr.includes(advice), 'a newer one is warned of')
    fs.writeFileSync(file, JSON.stringify(real))
  }
})

test("a caller's Corestore with an old Hypercore is refused with advice", async (t) => {
  const { run } = await install(t)
  const { stdout, status } = run(`
    import { Identity } from 'cero'
    import Corestore from 'corestore'
    import Hypercore from 'hypercore'
    delete Hypercore.prototype.setAlwaysLatestBlock
    const store = new Corestore('store')
    await new Identity(store, null, { replicate: false }).ready().catch((e) => console.log(e.code, e.message))
    await store.close()`)
  t.is(status, 0)
  t.ok(/^UPGRADE_REQUIRED .*npm install corestore@\S+ hypercore@/.test(stdout), stdout)
})
