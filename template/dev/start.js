// Opens a window for Alice and one for Bob. BROWSER names the program that shows them.
import { spawn } from 'node:child_process'
import { startPeers } from './peers.js'
import { serveWindows } from './windows.js'

const OPENERS = { darwin: 'open', win32: 'explorer' }
const browser = process.env.BROWSER || OPENERS[process.platform] || 'xdg-open'

const { alice, bob, stop } = await startPeers('storage')
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => stop().then(() => process.exit()))
}

for (const { name, worker } of [alice, bob]) {
  const url = await serveWindows(worker, 'dist')
  console.log(`${name}: ${url}`)
  const opener = spawn(browser, [url], { stdio: 'ignore', detached: true })
  opener.on('error', () => console.log(`Could not run ${browser}: open ${name}'s address yourself`))
}
