// What `cero create` writes and refuses. `npm run package` runs the app that it writes.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { tmp } from '../helpers/index.js'

const CERO = path.resolve('bin/cero.js')
const opts = { timeout: 120_000 }

const create = (cwd, ...args) =>
  spawnSync(process.execPath, [CERO, 'create', ...args], { cwd, encoding: 'utf8' })
const readJson = (...parts) => JSON.parse(fs.readFileSync(path.join(...parts), 'utf8'))

test('the printed command enters the app, whatever its directory is called', opts, async (t) => {
  const cwd = fs.realpathSync(await tmp(t))
  for (const [dir, name] of [
    ["new/Bob's Café $(touch x) & `y` ", 'bob-s-cafe-touch-x-y'],
    ['+1', '1'],
    ['日記', 'app']
  ]) {
    const { status, stdout } = create(cwd, dir)
    t.is(status, 0)
    const script = `npm() { echo "$PWD|$1"; }\n${stdout.trim().split('\n').at(-1)}`
    const ran = spawnSync('bash', ['-c', script], { cwd, encoding: 'utf8' })
    t.is(ran.stdout, `${cwd}/${dir}|install\n${cwd}/${dir}|start\n`)
    t.is(readJson(cwd, dir, 'package.json').name, name)
  }
  t.is(fs.readdirSync(cwd).length, 3)
})

test('an empty directory is used, and any other is left as it is', opts, async (t) => {
  const cwd = await tmp(t)
  fs.mkdirSync(`${cwd}/empty`)
  t.ok(create(`${cwd}/empty`, '.').stdout.endsWith('\n  npm install && npm start\n'))
  t.ok(fs.existsSync(`${cwd}/empty/.gitignore`))

  fs.mkdirSync(`${cwd}/used`)
  fs.writeFileSync(`${cwd}/used/.notes`, 'mine')
  for (const [args, code, message] of [
    [['used'], 1, '"used" is not empty'],
    [['used/.notes'], 1, '"used/.notes" is not a directory'],
    [['used/.notes/app'], 1, 'not a directory'],
    [[`new/${'a'.repeat(300)}`], 1, 'name too long'],
    [['a\x1b[2J'], 1, '"a\\u001b[2J" has a control character'],
    [['a*'], 1, 'has * in its full path'],
    [['c#/app'], 1, 'has # in its full path'],
    [[], 2, '<dir> is required']
  ]) {
    const { status, stdout, stderr } = create(cwd, ...args)
    t.alike([status, stdout], [code, ''])
    t.ok(stderr.includes(message), stderr)
  }
  t.alike(fs.readdirSync(cwd).toSorted(), ['empty', 'used'])
  t.alike(fs.readdirSync(`${cwd}/used`), ['.notes'])
})

test("the template's lock file has what the app and Cero depend on", (t) => {
  const { packages } = readJson('template/package-lock.json')
  const { dependencies, devDependencies } = readJson('template/package.json')
  t.alike(packages[''], { name: 'app', dependencies, devDependencies })
  t.alike(
    packages['vendor/cero'].dependencies,
    readJson('package.json').dependencies,
    'if not, copy the lock file of a new app after `npm install`'
  )
})
