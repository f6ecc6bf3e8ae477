import http from '#http'
import b4a from 'b4a'
import test from 'brittle'
import { refuses, story } from '../../helpers/app.js'
import { failure } from '../../helpers/index.js'

function request(url, headers = {}, method = 'GET') {
  const { hostname: host, port, pathname: path } = new URL(url)
  return new Promise((resolve, reject) => {
    const options = { host, port: Number(port), path, method, headers, agent: false }
    const asked = http.request(options, (response) => {
      const parts = []
      response.on('data', (part) => parts.push(part)).on('error', reject)
      response.on('end', () =>
        resolve({ status: response.statusCode, headers: response.headers, body: b4a.concat(parts) })
      )
    })
    asked.on('error', reject).end()
  })
}

const BYTES = b4a.from(Array.from({ length: 300_000 }, (_, i) => i % 251))

test('a URL gives a file, or a range of it, fetched on demand', async (t) => {
  const { rooms } = await story(t, ['reader'])
  const file = await rooms[0].files.save(BYTES, { name: 'film.mp4' })
  const url = await rooms[1].files.url(file)
  t.ok(/^http:\/\/127\.0\.0\.1:\d+\/\w{32}$/.test(url))
  t.is(await rooms[1].files.url(file.id), url)

  const ranges = {
    '70000-70009': [70_000, 70_010],
    '-5': [299_995, 300_000],
    '299990-': [299_990, 300_000],
    '299999-999999': [299_999, 300_000]
  }
  for (const [range, [start, end]] of Object.entries(ranges)) {
    const { status, headers, body } = await request(url, { range: `bytes=${range}` })
    t.alike(
      [status, headers['content-range'], body],
      [206, `bytes ${start}-${end - 1}/300000`, BYTES.subarray(start, end)]
    )
  }
  const head = await request(url, {}, 'HEAD')
  t.alike(
    [head.status, head.headers['content-length'], head.headers['content-type']],
    [200, '300000', 'video/mp4']
  )
  t.alike(await rooms[1].files.list(), [], 'only those blocks were fetched')
  for (const range of ['bytes=300000-', 'bytes=-0'])
    t.is((await request(url, { range })).status, 416)
  for (const headers of [{}, { range: 'bytes=9-1' }, { range: 'bytes=0-1,5-6' }]) {
    const { status, body } = await request(url, headers)
    t.ok(status === 200 && b4a.equals(body, BYTES))
  }
  const empty = await request(await rooms[0].files.url(await rooms[0].files.save(b4a.alloc(0))))
  t.alike([empty.status, empty.body.length], [200, 0])
})

test('nothing is served without the token, after a deletion, or once the room is closed', async (t) => {
  const [room] = (await story(t)).rooms
  const file = await room.files.save(BYTES)
  const url = await room.files.url(file)
  const origin = url.slice(0, url.lastIndexOf('/'))
  for (const wrong of [`${origin}/`, `${origin}/${file.id}`, url.slice(0, -1)])
    t.is((await request(wrong)).status, 404)
  t.is((await request(url, { host: 'example.test' })).status, 404)
  t.is((await request(url, {}, 'DELETE')).status, 405)
  await room.files.delete(file)
  t.is((await request(url)).status, 404)
  await refuses(t, room.files.url(file), 'NOT_FOUND')
  await room.close()
  t.is((await failure(request(url))).code, 'ECONNREFUSED')
})

test('a stored page, picture or script is served so that it cannot run', async (t) => {
  const [room] = (await story(t)).rooms
  const served = {
    'text/html': 'text/html; charset=utf-8',
    'image/svg+xml': 'image/svg+xml',
    'text/javascript': 'text/plain; charset=utf-8',
    'image/png\r\nSet-Cookie: a=b': 'image/png',
    'no type': 'application/octet-stream'
  }
  for (const [mimetype, type] of Object.entries(served)) {
    const { headers } = await request(
      await room.files.url(await room.files.save(b4a.from('a'), { mimetype }))
    )
    t.alike(
      [headers['content-type'], headers['x-content-type-options'], headers['set-cookie']],
      [type, 'nosniff', undefined]
    )
    t.ok(headers['content-security-policy'].startsWith("sandbox; default-src 'none';"))
  }
})
