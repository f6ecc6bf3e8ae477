import crypto from 'node:crypto'
import fs from 'node:fs'
import http from 'node:http'
import test from 'brittle'
import { offlineBoard, spec } from '../helpers/board.js'
import { tmp, until } from '../helpers/index.js'
import { inspectOnWeb } from '../helpers/inspect-web.js'
import { filesIn } from '../helpers/storage.js'

test.configure({ timeout: 180_000 })

/** With it the copy closes a volume, which the page must not show. */
const SPEC = `
import { CLOSE_AT } from '${new URL('../../dist/lib/space/volumes/rules/due.js', import.meta.url)}'
export { spec } from '${new URL('../helpers/board.js', import.meta.url)}'
CLOSE_AT.first = 2
`

function get(url, path, { method, ...headers } = {}) {
  return new Promise((resolve, reject) => {
    const request = http.request(new URL(path, url), { method, headers }, async (response) => {
      const body = Buffer.concat(await response.toArray()).toString()
      resolve({ status: response.statusCode, headers: response.headers, body })
    })
    request.on('error', reject).end()
  })
}

const pathOf = (request) => `/view?request=${encodeURIComponent(JSON.stringify(request))}`
const tokenOf = (url) => ({ authorization: `Bearer ${new URL(url).hash.slice(1)}` })
const view = async (url, request) =>
  JSON.parse((await get(url, pathOf(request), tokenOf(url))).body)

const fingerprint = (dir) =>
  filesIn(dir).map((file) => {
    const digest = crypto.createHash('sha256').update(fs.readFileSync(file)).digest('hex')
    return `${file} ${fs.statSync(file).ctimeMs} ${digest}`
  })

test('the page shows the directory as it is, to its token alone, and changes nothing', async (t) => {
  const storageKey = crypto.randomBytes(32)
  const { net, cero, room, cards } = await offlineBoard(t, { storageKey })
  for (const n of [1, 2, 3, 4]) {
    await cards.put({ id: 'a', title: `Tea ${n}` })
    await room.space.drain()
  }
  await room.space.sender.stop()
  room.space.sender.drain = async () => {}
  await cards.put({ id: 'b', title: 'Pending' })
  await cero.close()
  const before = fingerprint(cero.dir)

  const file = `${await tmp(t)}/the app #1.mjs`
  fs.writeFileSync(file, SPEC)
  const env = { CERO_STORAGE_KEY: storageKey.toString('hex') }
  const { url, temporary, stop } = await inspectOnWeb(t, [cero.dir, '--spec', file], env)
  t.is(new URL(url).hostname, '127.0.0.1')
  const rows = () => view(url, { view: 'rows', scope: room.id, table: 'cards' })
  t.is((await rows()).total, 2)
  t.is((await view(url, { view: 'overview' })).rooms[0].status.pending, 1)

  const [path, token] = [pathOf({ view: 'overview' }), tokenOf(url)]
  for (const [status, target, options] of [
    [401, path, {}],
    [401, path, { authorization: `${token.authorization}y` }],
    [403, path, { ...token, host: `example.test:${new URL(url).port}` }],
    [403, '/', { host: 'example.test' }],
    [403, path, { ...token, origin: 'http://127.0.0.1:1' }],
    [403, path, { ...token, origin: 'null' }],
    [405, path, { ...token, method: 'POST' }],
    [404, '/..%2fcli/main.js', token],
    [400, '/view?request=%7B', token],
    [400, pathOf({ view: 'put', scope: room.id, table: 'cards' }), token],
    [400, pathOf({ view: 'seed.get', scope: 'identity' }), token]
  ]) {
    t.is((await get(url, target, options)).status, status)
  }
  t.ok((await get(url, '/')).headers['content-security-policy'].startsWith("default-src 'none'"))
  const format = filesIn(temporary).find((name) => name.endsWith('/CERO'))
  await until(() => fs.readFileSync(format, 'utf8').includes('format 2'), 'a closing', 90_000)
  t.alike(
    (await view(url, { view: 'volumes', scope: room.id })).map(({ number }) => number),
    [0]
  )
  t.alike(fingerprint(cero.dir), before)
  const copied = filesIn(temporary)
  t.ok(copied.length > 0 && !copied.some((file) => /CERO-(KEY|PHRASE)/.test(file)))

  const running = await net.peer(spec, { dir: cero.dir, replicate: false, storageKey })
  await (await running.rooms.open(room.id)).collection('cards').put({ id: 'c', title: 'Later' })
  await until(async () => (await rows()).total === 3, 'the page to follow a running app', 90_000)

  t.alike(await stop('SIGHUP'), { code: 0, out: `${url}\n`, err: '' })
  t.alike(fs.readdirSync(temporary), [], 'no copy is left')
})

test('with no spec there are no tables, and a wrong directory or spec is an error', async (t) => {
  const { cero, room, cards } = await offlineBoard(t)
  await cards.put({ id: 'a', title: 'Tea' })
  const { url } = await inspectOnWeb(t, [cero.dir])
  t.is((await view(url, { view: 'members', scope: room.id })).members[0].id, cero.id)
  t.alike(await view(url, { view: 'tables', scope: room.id }), [])
  const { rooms, copy } = await view(url, { view: 'overview' })
  t.alike([rooms[0].status.behind, copy.hasSpec], [false, false])

  for (const [args, message] of [
    [[await tmp(t)], 'holds no Cero storage'],
    [[cero.dir, '--spec', 'absent'], '--spec cannot be loaded']
  ]) {
    const { ended, temporary } = await inspectOnWeb(t, args)
    const { code, err } = await ended
    t.ok(code === 1 && err.includes(message), message)
    t.alike(fs.readdirSync(temporary), [])
  }
})
