// Shows the UI in a browser, and does for it what a preload bridge does in Electron: every window
// writes to the worker's one stream, and gets all that the worker writes.
import crypto from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import path from 'node:path'
import { WebSocketServer } from 'ws'

const HOST = '127.0.0.1'

// Each room serves its files on a port of its own, which `files.url()` chooses.
const POLICY = `default-src 'self'; img-src data: http://${HOST}:*; frame-ancestors 'none'`

const ASSETS = new Map([
  ['/', ['index.html', 'text/html']],
  ['/main.js', ['main.js', 'text/javascript']],
  ['/main.css', ['main.css', 'text/css']]
])

/**
 * Serves the UI in `dir` on loopback, and resolves to its address. Any page in the browser and any
 * user of this computer can reach the port, so a socket must come from our page and know the token.
 */
export async function serveWindows(worker, dir) {
  const token = crypto.randomBytes(32).toString('hex')
  const server = http.createServer((request, response) => respond(dir, request, response))
  await once(server.listen(0, HOST), 'listening')
  const origin = `http://${HOST}:${server.address().port}`

  const verifyClient = ({ req }, done) =>
    done(req.headers.origin === origin && same(req.url, `/rpc?token=${token}`), 403)
  const windows = new WebSocketServer({ server, verifyClient })
  windows.on('connection', (socket) => {
    socket.on('message', (bytes) => worker.writable && worker.write(bytes))
    socket.on('error', () => socket.terminate())
  })
  worker.on('data', (bytes) => windows.clients.forEach((socket) => socket.send(bytes)))
  // A window may still write as the worker stops.
  worker.on('error', () => {})
  worker.on('exit', () => {
    windows.clients.forEach((socket) => socket.terminate())
    server.close().closeAllConnections()
  })

  // A fragment is never sent in a request or a Referer.
  return `${origin}/#${token}`
}

function respond(dir, request, response) {
  const [file, type] = ASSETS.get(request.url) ?? []
  if (!file) return response.writeHead(404).end()
  fs.readFile(path.join(dir, file), (error, content) => {
    if (error) return response.writeHead(404).end()
    response.writeHead(200, {
      'Content-Type': `${type}; charset=utf-8`,
      'Cache-Control': 'no-store',
      'Content-Security-Policy': POLICY
    })
    response.end(content)
  })
}

function same(given, expected) {
  const digest = (text) => crypto.createHash('sha256').update(text).digest()
  return crypto.timingSafeEqual(digest(given), digest(expected))
}
