// The browser of this machine, kept from every host but loopback.
import fs from 'node:fs'
import path from 'node:path'
import { chromium } from 'playwright-core'

export const browserPath =
  process.env.CHROMIUM || findOnPath(['chromium', 'chromium-browser', 'google-chrome'])

export function launch() {
  return chromium.launch({
    executablePath: browserPath,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'
    ]
  })
}

function findOnPath(names) {
  const dirs = (process.env.PATH ?? '').split(path.delimiter)
  return names.flatMap((name) => dirs.map((dir) => path.join(dir, name))).find(fs.existsSync)
}
