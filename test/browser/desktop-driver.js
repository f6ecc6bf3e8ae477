// Starts the desktop example with a browser, and does in a page what a user would.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { createInterface } from 'node:readline'
import { isDeepStrictEqual } from 'node:util'
import { tmp, until } from '../helpers/index.js'
import { browserPath, launch } from './chromium.js'

const EXAMPLE = 'examples/desktop'

/** Why the example cannot be run here, if it cannot. */
export const missing = !browserPath
  ? 'there is no browser: install Chromium, or set CHROMIUM to its path'
  : !fs.existsSync(`${EXAMPLE}/node_modules`) && `run npm ci in ${EXAMPLE} first`

/** `open(profile)` gives a page, and `errors` collects what any of them throws. */
export async function startApp(t, profiles) {
  const urls = await startWorkers(t, profiles)
  const browser = await launch()
  t.teardown(() => browser.close())
  const errors = []
  async function open(profile) {
    const page = await browser.newPage({ viewport: { width: 1280, height: 640 }, locale: 'en-GB' })
    page.on('pageerror', (error) => errors.push(error.message))
    await page.goto(urls[profile])
    return page
  }
  return { urls, open, errors }
}

export const chat = (page) => page.getByRole('log')
export const editor = (page) => page.getByRole('textbox', { name: 'Page' })
export const click = (page, name) => page.getByRole('button', { name, exact: true }).click()
export const hears = (page, text) => chat(page).getByText(text).waitFor()

export async function say(page, text) {
  const box = page.getByRole('textbox', { name: 'Message' })
  await box.fill(text)
  await box.press('Enter')
}

export async function signUp(page, name) {
  await page.getByLabel('Your name').fill(name)
  await shoot(page, 'welcome')
  await click(page, 'Get started')
  await page.getByRole('checkbox').check()
  await shoot(page, 'phrase')
  const phrase = await page.getByRole('listitem').allInnerTexts()
  await click(page, 'Continue')
  await page.getByText('No rooms yet').waitFor()
  await shoot(page, 'empty')
  return phrase
}

export async function createRoom(page, name) {
  await click(page, 'New room')
  await page.getByLabel('Room name').fill(name)
  await click(page, 'Create')
  await page.getByRole('heading', { name }).waitFor()
}

export async function takeInvite(page) {
  const invite = await page.getByLabel('Invite code').inputValue()
  await click(page, 'Close')
  return invite
}

/** Asserts that `read()` comes to give `expected`. If it does not, the story ends there. */
export async function shows(t, read, expected, message) {
  let actual
  try {
    await until(async () => isDeepStrictEqual((actual = await read()), expected), message, 30_000)
  } finally {
    t.alike(actual, expected, message)
  }
}

/** With SCREENSHOTS set to a directory, the run leaves a picture of each screen there. */
export async function shoot(page, name) {
  const dir = process.env.SCREENSHOTS
  if (dir) await page.screenshot({ path: path.join(dir, `${name}.png`) })
}

/** Starts the example as a user does, and reads the address of each profile. */
async function startWorkers(t, profiles) {
  const args = [`${EXAMPLE}/start.js`, '--storage', await tmp(t), ...profiles]
  const app = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(app, 'exit')
  const stop = () => app.kill() && exited
  t.teardown(stop)
  // A step that throws ends this process with no teardown.
  process.on('exit', stop)
  const urls = {}
  createInterface(app.stdout).on('line', (line) => {
    const [, profile, url] = /^(\w+): (http\S+)$/.exec(line) ?? []
    if (url) urls[profile] = url
    urls.dht ??= / at ([\d.]+:\d+)/.exec(line)?.[1]
  })
  await until(() => profiles.every((profile) => urls[profile]), 'the workers to start', 120_000)
  return urls
}
