// Does what docs/tutorial.md says: `cero create`, the command that it prints, and then each sample.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { browserPath, launch } from '../../test/browser/chromium.js'
import { root, run } from './steps.js'

const NAME = `Bob's café: "$HOME" & 日記`
const tutorial = fs.readFileSync(path.join(root, 'docs/tutorial.md'), 'utf8')

/** A sample is an excerpt `from` a file of the app, or a whole `file` to write. */
const samples = (kind) => [
  ...tutorial.matchAll(RegExp(`\`\`\`\\w+ ${kind}=(\\S+)\n([^]*?)\`\`\``, 'g'))
]

export async function followTutorial(scratch, cero) {
  assert(browserPath, 'There is no browser: install Chromium, or set CHROMIUM to its path')
  const printed = run('cero create', scratch, [...cero, 'create', NAME])
  const dir = path.join(scratch, NAME)
  const flat = (text) => text.replace(/^ +/gm, '')
  for (const [, file, code] of samples('from')) {
    assert(flat(fs.readFileSync(path.join(dir, file), 'utf8')).includes(flat(code)), code)
  }

  await withWindows(printed.trim().split('\n').at(-1).trim(), scratch, async (alice, bob) => {
    await enter(alice, 'New to-do', '<b>Buy milk</b>')
    await bob.getByRole('checkbox', { name: '<b>Buy milk</b>' }).click()
    await alice.getByRole('checkbox', { checked: true }).waitFor()
  })
  run("the app's types", dir, ['npm', 'run', 'check'])
  run("the app's test", dir, ['npm', 'test'], { expected: /pass 1\n/ })

  for (const [, file, code] of samples('file')) fs.writeFileSync(path.join(dir, file), code)
  run("the tutorial's types", dir, ['npm', 'run', 'check'])
  await withWindows('npm start', dir, async (alice, bob) => {
    await bob.getByRole('checkbox', { checked: true }).waitFor()
    await enter(bob, 'Message', 'Got it')
    await alice.getByText('Got it').waitFor()
    if (process.env.SCREENSHOTS) {
      await alice.screenshot({ path: path.join(process.env.SCREENSHOTS, 'tutorial.png') })
    }
  })
  run("the tutorial's test", dir, ['node', '--test', 'offline.test.js'], { expected: /pass 1\n/ })
}

async function enter(page, name, text) {
  await page.getByRole('textbox', { name }).fill(text)
  await page.keyboard.press('Enter')
}

/** Runs `command` in a shell, shows in Chromium what it asks the browser to open, then presses Ctrl-C. */
async function withWindows(command, cwd, use) {
  const started = Date.now()
  const BROWSER = path.join(fs.mkdtempSync(path.join(cwd, 'browser-')), 'open')
  const opened = `${BROWSER}.txt`
  fs.writeFileSync(BROWSER, '#!/bin/sh\necho "$1" >> "$0.txt"\n', { mode: 0o755 })
  fs.writeFileSync(opened, '')
  const urls = () => fs.readFileSync(opened, 'utf8').match(/.+/g) ?? []

  const env = { ...process.env, BROWSER, npm_config_prefer_offline: 'true' }
  const app = spawn('sh', ['-c', command], { cwd, env, detached: true })
  const closed = once(app, 'close')
  let output = ''
  for (const stream of [app.stdout, app.stderr]) stream.on('data', (text) => (output += text))
  const browser = await launch()
  try {
    while (urls().length < 2) {
      assert(app.exitCode === null && Date.now() - started < 600_000, 'No two windows opened')
      await setTimeout(100)
    }
    const pages = {}
    for (const url of urls()) {
      const page = await browser.newPage()
      page.setDefaultTimeout(120_000)
      await page.goto(url)
      pages[await page.getByRole('heading', { level: 1 }).innerText()] = page
    }
    await use(pages.Alice, pages.Bob)
    console.log(`ok    ${command}: two synced windows (${(Date.now() - started) / 1000} s)`)
  } catch (error) {
    throw Object.assign(error, { stdout: output })
  } finally {
    if (app.exitCode === null) process.kill(-app.pid, 'SIGINT')
    await Promise.all([browser.close(), closed])
  }
}
