// The examples as they ship: bundled by bare-pack for pear-runtime, and as one file by bare-build.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import test from 'brittle'
import { connect } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import { spec as chatSpec } from '../../examples/chat/spec/index.js'
import { tmp, until } from '../helpers/index.js'

const DESKTOP = path.resolve('examples/desktop')
const STANDALONE = path.resolve('examples/chat/standalone')
const fromExample = createRequire(`${DESKTOP}/`)

function needs(dir, tool, name, run) {
  const skip = !fs.existsSync(`${dir}/node_modules/${tool}`)
  const title = skip ? `${name}: run npm ci in ${path.relative('.', dir)} first` : name
  test(title, { skip, timeout: 250_000 }, run)
}

async function testnet(t) {
  const net = await createTestnet()
  t.teardown(() => net.destroy(), { order: 1 })
  return net
}

/** Bundles a copy of the example's worker, since another test may be building the example itself. */
async function pack(t, ...flags) {
  const cwd = await tmp(t)
  for (const part of ['package.json', 'schema.js', 'worker']) {
    fs.cpSync(`${DESKTOP}/${part}`, `${cwd}/${part}`, { recursive: true })
  }
  fs.symlinkSync(`${DESKTOP}/node_modules`, `${cwd}/node_modules`)
  await import(`${cwd}/schema.js`)
  const args = [...flags, '--out', 'dist/worker.bundle', 'worker/main.js']
  execFileSync(process.execPath, [`${DESKTOP}/node_modules/bare-pack/bin.js`, ...args], { cwd })
  return { cwd, bundle: `${cwd}/dist/worker.bundle` }
}

/** Left to itself pear-runtime makes a swarm on every interface, even with updates off. */
async function startPear(t, net) {
  const [PearRuntime, Corestore, Hyperswarm, DHT] = [
    'pear-runtime',
    'corestore',
    'hyperswarm',
    'hyperdht'
  ].map((name) => fromExample(name))
  const dir = await tmp(t)
  const pear = new PearRuntime({
    dir,
    name: 'Desk',
    updates: false,
    upgrade: `pear://${'y'.repeat(52)}`,
    bootstrap: net.bootstrap,
    store: new Corestore(`${dir}/updates`),
    swarm: new Hyperswarm({ dht: new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1' }) })
  })
  t.teardown(() => pear.close())
  await pear.ready()
  return pear
}

needs(DESKTOP, 'pear-runtime', 'the worker runs under pear-runtime', async (t) => {
  const { cwd, bundle } = await pack(t, '--offload-addons')
  const { spec } = await import(`${cwd}/spec/index.js`)
  const net = await testnet(t)
  const pear = await startPear(t, net)
  // What ships is the bundle and its addons, with no packages beside them.
  const shipped = `${await tmp(t)}/dist`
  fs.renameSync(path.dirname(bundle), shipped)

  const config = JSON.stringify({ dir: pear.storage, bootstrap: net.bootstrap })
  const worker = pear.run(`${shipped}/worker.bundle`, [config])
  worker.stderr.pipe(process.stderr)
  const exited = once(worker, 'exit')
  const [first, second] = [connect(worker, spec), connect(worker, spec)]

  const room = await first.rooms.create({ name: 'Launch' })
  await room.dispatch('post', { text: 'Hello' })
  const same = await second.rooms.open(room.id)
  t.is((await same.collection('messages').list())[0].text, 'Hello', 'two windows share the stream')

  const page = await room.text('page')
  page.applyDiff('From Bare')
  await page.flush()
  const bob = await net.peer(spec, await import(`${cwd}/worker/app.js`).then(onlyHandlers))
  const joined = await bob.rooms.pair((await room.invites.create()).invite)
  const copy = await joined.text('page')
  await until(() => copy.toString() === 'From Bare')
  t.is((await joined.collection('messages').list())[0].text, 'Hello', 'a peer on Node syncs')

  worker._ipc.end()
  t.alike(await exited, [0, null], 'the worker leaves when its pipe ends')
})

const onlyHandlers = ({ handlers }) => ({ handlers })

needs(DESKTOP, 'bare-pack', 'the worker bundles for macOS, Windows, Android and iOS', async (t) => {
  const hosts = ['darwin-arm64', 'darwin-x64', 'win32-x64', 'win32-arm64']
  const desktop = await pack(t, '--offload-addons', ...hosts.flatMap((host) => ['--host', host]))
  const files = fs.readdirSync(`${desktop.cwd}/dist`, { recursive: true })
  const addonsFor = (host) => files.filter((file) => file.includes(`/prebuilds/${host}/`))
  const names = (host) => addonsFor(host).map((file) => path.basename(file, '.bare'))
  const addons = names(hosts[0]).toSorted()
  t.ok(addons.includes('rocksdb-native') && addons.includes('sodium-native'))
  for (const host of hosts) t.alike(names(host).toSorted(), addons, host)

  // A phone's addons are linked into the app, so the bundle only names them.
  const mobile = fs.readFileSync((await pack(t, '--preset', 'mobile')).bundle, 'latin1')
  for (const [host, link] of [
    ['android-arm64', /linked:lib([\w-]+)\.[\d.]+\.so/g],
    ['ios-arm64', /linked:([\w-]+)\.[\d.]+\.framework/g]
  ]) {
    const linked = new Set(Array.from(mobile.matchAll(link), ([, name]) => name))
    t.alike([...linked].toSorted(), addons, host)
    const lacks = (name) => !fs.existsSync(`node_modules/${name}/prebuilds/${host}/${name}.bare`)
    t.alike(addons.filter(lacks), [], 'and each has a binary to link')
  }
})

needs(STANDALONE, 'bare-build', 'the chat builds as one file, which talks to Node', async (t) => {
  const cwd = await tmp(t)
  const target = ['--target', `${process.platform}-${process.arch}`, '--out', cwd]
  execFileSync('npm', ['run', 'build', '--', ...target], { cwd: STANDALONE })

  const net = await testnet(t)
  const room = await (await net.peer(chatSpec)).rooms.create({ name: 'Garden' })
  await room.dispatch('message', { id: 'a', text: 'Hello from Node' })
  const [{ host, port }] = net.bootstrap
  const chat = spawn(`${cwd}/chat`, ['--bootstrap', `${host}:${port}`], {
    cwd,
    env: { TMPDIR: cwd },
    stdio: ['pipe', 'pipe', 'inherit']
  })
  const closed = once(chat, 'close')
  t.teardown(() => chat.kill('SIGKILL') && closed, { force: true })
  let output = ''
  chat.stdout.setEncoding('utf8').on('data', (text) => (output += text))

  chat.stdin.write(`/join ${(await room.invites.create()).invite}\nHello from one file\n`)
  const texts = async () => (await room.collection('messages').list()).map(({ text }) => text)
  await until(async () => (await texts()).includes('Hello from one file'), 'the reply', 120_000)
  await until(() => output.includes('Hello from Node'))
  chat.stdin.write('/quit\n')
  t.alike(await closed, [0, null])
})
