// `cero inspect --web`: a page on a copy of the directory, which is made anew when that changes.
import { pathToFileURL } from 'node:url'
import { Queue } from '../async/queue.js'
import { closedError } from '../async/resource.js'
import { CeroError, messageOf } from '../base/errors.js'
import { DirectoryCopy, type App } from './inspect-copy.js'
import { startServer, type InspectorServer } from './inspect-server.js'
import { inspect } from './inspect.js'

export interface WebOptions {
  storageKey: Uint8Array | null
  /** The path of a module that exports the app's spec. */
  spec?: string
  port?: number
}

/** A copy is kept at least this many times as long as it took to make, unless the page is reloaded. */
const KEEP = 4

async function loadApp(file: string): Promise<Omit<App, 'storageKey'>> {
  const url = pathToFileURL(file).href
  const loaded = await import(url)
    .catch((error) => {
      if (error.code === 'ERR_UNSUPPORTED_DIR_IMPORT') return import(`${url}/index.js`)
      throw error
    })
    .catch((error) => {
      throw CeroError.INVALID_ARGUMENT(`--spec cannot be loaded: ${messageOf(error)}`, {}, error)
    })
  const { spec, handlers, migrations, version } = loaded
  if (!spec) throw CeroError.INVALID_ARGUMENT('The module that --spec names must export `spec`')
  return { spec, handlers, migrations, version }
}

export async function inspectOnWeb(dir: string, options: WebOptions): Promise<InspectorServer> {
  const { storageKey, spec, port } = options
  // It refuses what is no storage or is locked, before anything is copied.
  await inspect(dir, storageKey)
  const app: App = { storageKey, ...(spec !== undefined && (await loadApp(spec))) }
  // Closing the terminal has to delete the copy too.
  process.once('SIGHUP', () => process.kill(process.pid, 'SIGTERM'))
  const turns = new Queue()
  let keepUntil = 0
  let isClosed = false

  const take = async (): Promise<DirectoryCopy> => {
    const start = Date.now()
    try {
      return await DirectoryCopy.take(dir, app)
    } finally {
      keepUntil = Date.now() + KEEP * (Date.now() - start)
    }
  }
  let copy = await take()

  const read = (request: unknown, isFresh: boolean): Promise<unknown> =>
    turns.run(async () => {
      if (isClosed) throw closedError()
      if ((isFresh || (copy.follows && Date.now() > keepUntil)) && copy.isOutdated) {
        const old = copy
        copy = await take()
        await old.close()
      }
      return copy.read(request)
    })

  const server = await startServer(read, port).catch(async (error) => {
    await copy.close()
    throw error
  })
  return {
    url: server.url,
    async close() {
      isClosed = true
      await server.close()
      await turns.run(() => copy.close())
    }
  }
}
