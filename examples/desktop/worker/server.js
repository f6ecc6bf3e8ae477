import crypto from 'bare-crypto'
import fs from 'bare-fs'
import http from 'bare-http1'
import ws from 'bare-ws'

const HOST = '127.0.0.1'

// Each room serves its files on a port of its own, which `files.url()` chooses.
const POLICY = `default-src 'self'; img-src data: http://${HOST}:*; frame-ancestors 'none'`

const ASSETS = new Map([
  ['/', ['index.html', 'text/html']],
  ['/main.js', ['main.js', 'text/javascript']],
  ['/main.css', ['main.css', 'text/css']]
])

/**
 * Serves the UI on loopback and resolves to its address. Any page in the browser and any user of
 * this computer can reach the port, so a socket must come from our own page and know the token.
 */
export async function listen(onsocket) {
  const token = crypto.randomBytes(32).toString('hex')
  const server = http.createServer(respond)
  await new Promise((resolve, reject) => server.on('error', reject).listen(0, HOST, resolve))
  const origin = `http://${HOST}:${server.address().port}`

  const verifyClient = ({ headers, url }) =>
    headers.origin === origin && same(url, `/rpc?token=${token}`)
  new ws.Server({ server, verifyClient }).on('connection', onsocket)

  // A fragment is never sent in a request or a Referer.
  return `${origin}/#${token}`
}

function respond(request, response) {
  const asset = ASSETS.get(request.url)
  if (!asset) {
    response.writeHead(404)
    return response.end()
  }
  response.writeHead(200, {
    'Content-Type': `${asset[1]}; charset=utf-8`,
    'Cache-Control': 'no-store',
    'Content-Security-Policy': POLICY
  })
  response.end(fs.readFileSync(new URL(`../dist/${asset[0]}`, import.meta.url)))
}

function same(given, expected) {
  const digest = (text) => crypto.createHash('sha256').update(text).digest()
  return crypto.timingSafeEqual(digest(given), digest(expected))
}
