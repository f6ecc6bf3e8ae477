// Serves a room's files on loopback, for <img>, <audio> and <video>. Any member may have written a
// file, so none is served in a way that lets it run script.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import http from '#http'
import { Abort, Condition, type Signal } from '../async/wait.js'
import { toId } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import { toCeroError, type ErrorCode } from '../base/errors.js'
import type { LocalFiles } from './local-files.js'
import { openFile, readRange } from './read-file.js'

const HOST = '127.0.0.1'

const HEADERS = {
  'Content-Security-Policy':
    "sandbox; default-src 'none'; img-src 'self' data:; media-src 'self'; style-src 'unsafe-inline'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  // A browser's cache would keep a file that has been deleted.
  'Cache-Control': 'no-store'
}

const STATUS: Partial<Record<ErrorCode, number>> = {
  NOT_FOUND: 404,
  PERMISSION_DENIED: 403,
  TIMEOUT: 504,
  CLOSED: 503
}

/** A type that is no single token, or that a page could load as a script or a style, becomes a harmless one. */
function contentTypeOf(mimetype: string): string {
  const [, type, charset] = /^([\w.+-]+\/[\w.+-]+)(?:;\s*charset=([\w-]+))?/.exec(mimetype) ?? []
  if (!type || /^multipart\/|wasm$/i.test(type)) return 'application/octet-stream'
  const harmless = /script|css$/i.test(type) ? 'text/plain' : type
  return /^text\//i.test(harmless) ? `${harmless}; charset=${charset ?? 'utf-8'}` : harmless
}

/** Null for the whole file, which is also the answer to several ranges or a malformed one. */
function rangeOf(header: string | undefined, size: number): { start: number; end: number } | null {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? []
  if (!first && !last) return null
  if (!first) return { start: Math.max(0, size - Number(last)), end: size - 1 }
  if (last && Number(last) < Number(first)) return null
  return { start: Number(first), end: Math.min(last ? Number(last) : Infinity, size - 1) }
}

export class FileServer {
  readonly #localFiles: LocalFiles
  readonly #server: Server = http.createServer((request, response) =>
    this.#answer(request, response)
  )
  /** Each file has a token of its own, so that one URL gives away no other. */
  readonly #tokens = new Map<string, string>()
  readonly #files = new Map<string, string>()
  #port = 0

  private constructor(localFiles: LocalFiles) {
    this.#localFiles = localFiles
  }

  static async listen(localFiles: LocalFiles): Promise<FileServer> {
    const files = new FileServer(localFiles)
    const server = files.#server
    await new Promise<void>((resolve, reject) =>
      server.on('error', reject).listen(0, HOST, resolve)
    )
    files.#port = (server.address() as AddressInfo).port
    return files
  }

  urlOf(id: string): string {
    const token = this.#tokens.get(id) ?? toId(randomBytes(20))
    this.#tokens.set(id, token)
    this.#files.set(token, id)
    return `http://${HOST}:${this.#port}/${token}`
  }

  close(): Promise<void> {
    return new Promise((resolve) => {
      this.#server.close(() => resolve())
      this.#server.closeAllConnections()
    })
  }

  #answer(request: IncomingMessage, response: ServerResponse): void {
    const gone = new Abort()
    const refuse = (status: number, headers = {}): void => {
      response.writeHead(status, { ...HEADERS, ...headers, 'Content-Length': 0 })
      response.end()
    }
    for (const event of ['close', 'error']) response.on(event, () => gone.abort())
    const id = this.#files.get(request.url?.slice(1).split('?')[0] ?? '')
    // A page whose name has been pointed at this address sends that name.
    if (!id || request.headers.host !== `${HOST}:${this.#port}`) return refuse(404)
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return refuse(405, { Allow: 'GET, HEAD' })
    this.#send(id, request, response, gone, refuse).catch((error) => {
      // The client is the one to be told, and once bytes have gone only the cut can tell it.
      if (gone.aborted || response.headersSent) response.destroy()
      else refuse(STATUS[toCeroError(error).code] ?? 500)
    })
  }

  async #send(
    id: string,
    request: IncomingMessage,
    response: ServerResponse,
    signal: Signal,
    refuse: (status: number, headers: object) => void
  ): Promise<void> {
    const opened = await openFile(this.#localFiles, id, { signal })
    const { size, mimetype } = opened.record
    const range = rangeOf(request.headers.range, size)
    if (range && range.start >= size) return refuse(416, { 'Content-Range': `bytes */${size}` })
    const writeHead = (): unknown =>
      response.writeHead(range ? 206 : 200, {
        ...HEADERS,
        'Accept-Ranges': 'bytes',
        'Content-Type': contentTypeOf(mimetype),
        'Content-Length': range ? range.end - range.start + 1 : size,
        ...(range && { 'Content-Range': `bytes ${range.start}-${range.end}/${size}` })
      })
    const drained = new Condition()
    response.on('drain', () => drained.fire())
    // The head waits for the first bytes, so that a file which nobody holds gets a status that says so.
    let hasHead = false
    for await (const part of request.method === 'GET'
      ? readRange(this.#localFiles, opened, { ...range, signal })
      : []) {
      if (!hasHead) writeHead()
      hasHead = true
      if (!response.write(part)) await drained.next(signal)
    }
    if (!hasHead) writeHead()
    response.end()
  }
}
