import { Cero } from 'cero'
import { createTestnet } from 'cero/testing'
import { bail, command, flag, summary } from 'paparam'
import { Chat } from './chat.js'
import { execute } from './commands.js'
import { args, path, process } from './runtime.js'
import { spec } from './spec/index.js'
import { Terminal } from './terminal.js'

const program = command(
  'chat',
  summary('An encrypted peer-to-peer chat'),
  flag('--dir|-d <path>', 'Where this device keeps its data (./chat-data)'),
  flag('--name|-n <name>', 'Your name'),
  flag('--downloads <path>', 'Where files are saved (downloads, in --dir)'),
  flag('--bootstrap|-b <host:port>', 'Use the DHT at this address').multiple(),
  flag('--public', 'Use the public DHT'),
  bail(({ flag, arg }) => {
    throw new Error(`Cannot use ${flag ? `--${flag.name}` : arg?.value} like that: see --help`)
  })
)

const terminal = new Terminal()
let net = null
let chat = null
let closing = null

try {
  if (program.parse(args)) await start(program.flags)
} catch (error) {
  terminal.error(error)
  process.exitCode = 1
  await quit()
}

async function start(flags) {
  const dir = path.resolve(flags.dir ?? 'chat-data')
  const bootstrap = await chooseNetwork(flags)
  const cero = new Cero(path.join(dir, 'storage'), spec, { bootstrap })
  chat = new Chat(cero, terminal, path.resolve(flags.downloads ?? path.join(dir, 'downloads')))
  await cero.ready()
  if (flags.name) await cero.profile.set({ name: flags.name })

  const name = (await cero.profile.get())?.name
  terminal.notice(
    `${name ? `Hello, ${name}` : 'Choose a name with /name'}. /help lists the commands.`
  )
  await chat.resume()

  // Lines run in order, so a script can be piped in.
  let queue = Promise.resolve()
  const enqueue = (task) => (queue = queue.then(task).catch((error) => terminal.error(error)))
  const end = (now) => (now ? quit() : enqueue(quit))
  terminal.listen((typed) => {
    const line = typed.trim()
    if (line === '/quit') end(terminal.interactive)
    else if (line) enqueue(() => closing ?? execute(chat, line))
  }, end)
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, quit)
}

/** The DHT's addresses. Cero takes none to mean the public DHT, so only --public gives none. */
async function chooseNetwork(flags) {
  const addresses = flags.bootstrap ?? []
  if (flags.public && addresses.length > 0) throw new Error('Use --public or --bootstrap, not both')
  if (flags.public) return undefined
  if (addresses.length > 0) return addresses.map(parseAddress)

  net = await createTestnet()
  const [{ host, port }] = net.bootstrap
  terminal.notice(`Started a DHT for this computer. Start others with --bootstrap ${host}:${port}`)
  return net.bootstrap
}

function parseAddress(address) {
  const [, host, port] = /^([^:\s]+):([1-9]\d*)$/.exec(address) ?? []
  if (!host || Number(port) > 65535) throw new Error(`--bootstrap takes host:port, not ${address}`)
  return { host, port: Number(port) }
}

function quit() {
  closing ??= Promise.resolve().then(async () => {
    terminal.close()
    await chat?.close()
    await net?.destroy()
  })
  return closing
}
