// Serves the inspector's page on loopback. All that it can do with the data is to call `read`.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import fs from '#fs'
import http from '#http'
import { toId } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { toCeroError } from '../base/errors.js'

const HOST = '127.0.0.1'

/** It imports only the files beside it. */
const SCRIPT = new URL('../inspector/standalone.js', import.meta.url)

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store'
}

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Cero inspector</title>
<link rel="stylesheet" href="/page.css">
<script type="module" src="/standalone.js"></script>
<body>
`

type Answer = [status: number, body: string, type?: string]

/** `isFresh` is set on the first request of a page. */
type Read = (request: unknown, isFresh: boolean) => Promise<unknown>

export interface InspectorServer {
  /** With the token. */
  url: string
  close(): Promise<void>
}

function loadFiles(): Map<string, Answer> {
  const files = new Map<string, Answer>([
    ['/', [200, PAGE, 'text/html']],
    ['/page.css', [200, 'html, body { height: 100%; margin: 0 }', 'text/css']],
    ['/favicon.ico', [204, '']]
  ])
  const dir = new URL('.', SCRIPT)
  for (const name of fs.readdirSync(dir).filter((name) => name.endsWith('.js'))) {
    files.set(`/${name}`, [200, fs.readFileSync(new URL(name, dir), 'utf8'), 'text/javascript'])
  }
  return files
}

/** Takes the same time wherever the two differ. */
function isSame(given: string, expected: string): boolean {
  let difference = given.length ^ expected.length
  for (let at = 0; at < expected.length; at++) {
    difference |= given.charCodeAt(at) ^ expected.charCodeAt(at)
  }
  return difference === 0
}

export async function startServer(read: Read, port = 0): Promise<InspectorServer> {
  const files = loadFiles()
  const token = toId(randomBytes(32))
  const portOf = (): number => (server.address() as AddressInfo).port

  const answer = async ({ method, url = '', headers }: IncomingMessage): Promise<Answer> => {
    // Another site may point a name of its own at this address, or send requests from its page.
    const hosts = [HOST, 'localhost'].map((name) => new URL(`http://${name}:${portOf()}`).host)
    if (!hosts.includes(headers.host ?? '')) return [403, 'This is not the host of the inspector']
    if (headers.origin !== undefined && headers.origin !== `http://${headers.host}`) {
      return [403, 'Only the page of the inspector may ask']
    }
    if (method !== 'GET') return [405, 'The inspector only reads']
    if (!url.startsWith('/view?')) return files.get(url) ?? [404, 'There is no such page']
    if (!isSame(headers.authorization ?? '', `Bearer ${token}`)) {
      return [401, 'Open the whole address that cero inspect printed, with the token after the #.']
    }
    const search = new URLSearchParams(url.slice(url.indexOf('?')))
    const view = await read(JSON.parse(search.get('request') ?? 'null'), search.has('fresh'))
    return [200, JSON.stringify(view), 'application/json']
  }

  const server = http.createServer(async (request: IncomingMessage, response: ServerResponse) => {
    const [status, body, type = 'text/plain'] = await answer(request).catch((error): Answer => [
      400,
      toCeroError(error).message
    ])
    response.writeHead(status, { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }).end(body)
  })
  await new Promise<void>((resolve, reject) =>
    server.on('error', reject).listen(port, HOST, resolve)
  )
  return {
    url: `http://${HOST}:${portOf()}/#${token}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve())
        server.closeAllConnections()
      })
  }
}
