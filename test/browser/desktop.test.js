import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import path from 'node:path'
import { createInterface } from 'node:readline'
import test from 'brittle'
import { Cero } from 'cero'
import { chromium } from 'playwright-core'
import { tmp, until } from '../helpers/index.js'

const EXAMPLE = 'examples/desktop'
const TITLE = 'two people work together in the desktop example'
const ATTACK = '<script>document.title = "owned"</script><img src=x onerror="document.title = 1">'

const browserPath =
  process.env.CHROMIUM || findOnPath(['chromium', 'chromium-browser', 'google-chrome'])
const missing = !browserPath
  ? 'there is no browser: install Chromium, or set CHROMIUM to its path'
  : !fs.existsSync(`${EXAMPLE}/node_modules`) && `run npm ci in ${EXAMPLE} first`

if (missing) test.skip(`${TITLE} (${missing})`, () => {})
else test(TITLE, { timeout: 240_000 }, story)

async function story(t) {
  const urls = await startApp(t, ['alice', 'bob', 'phone', 'spare'])
  const browser = await chromium.launch({
    executablePath: browserPath,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'
    ]
  })
  t.teardown(() => browser.close())
  const errors = []
  async function open(profile) {
    const page = await browser.newPage({ viewport: { width: 1280, height: 640 }, locale: 'en-GB' })
    page.on('pageerror', (error) => errors.push(error.message))
    await page.goto(urls[profile])
    return page
  }

  const { origin, hash } = new URL(urls.alice)
  t.is(await upgrade(origin, hash.slice(1), origin), 101, 'the page with its token gets a socket')
  t.is(await upgrade(origin, 'guess', origin), 403, 'a wrong token does not')
  t.is(await upgrade(origin, hash.slice(1), 'http://127.0.0.1:1'), 403, 'nor does another origin')

  const alice = await open('alice')
  const bob = await open('bob')
  const phrase = await signUp(alice, 'Alice')
  await signUp(bob, 'Bob')
  t.is(phrase.length, 12, 'the first run shows the phrase')

  await createRoom(alice, 'Launch')
  await click(alice, 'Invite')
  await click(alice, 'Create invite')
  await alice.getByRole('img', { name: 'QR code' }).waitFor()
  await shoot(alice, 'invite')
  const invite = await takeInvite(alice)
  await click(bob, 'Join a room')
  await bob.getByRole('dialog').getByRole('textbox').fill('not an invite')
  await click(bob, 'Join')
  t.ok(/invite/i.test(await bob.getByRole('alert').innerText()), 'a bad invite says why')
  await bob.getByRole('dialog').getByRole('textbox').fill(invite)
  await click(bob, 'Join')
  await bob.getByRole('heading', { name: 'Launch' }).waitFor()

  await say(alice, 'Welcome, Bob! The plan for Thursday is on the page.')
  await hears(bob, 'Welcome, Bob!')
  await say(bob, 'Thanks. Do you have the press kit?')
  await hears(alice, 'press kit?')
  t.alike(await chat(alice).locator('article > header strong').allInnerTexts(), ['Alice', 'Bob'])

  const buffer = randomBytes(2_400_000)
  const picked = { name: 'press-kit.pdf', mimeType: 'application/pdf', buffer }
  await alice.locator('input[type=file]').setInputFiles(picked)
  const [download] = await Promise.all([
    bob.waitForEvent('download'),
    click(bob, 'Download press-kit.pdf')
  ])
  t.ok(fs.readFileSync(await download.path()).equals(buffer), 'the file arrives whole')

  await editor(alice).click()
  await alice.keyboard.type('# Launch plan\nWe ship on Thursday.')
  await editor(bob).getByText('We ship on Thursday.').click()
  await bob.keyboard.press('Home')
  const [before, after] = ['The beta held up all week. ', ' Mirrors go up the night before.']
  await Promise.all([
    bob.keyboard.type(before, { delay: 20 }),
    alice.keyboard.type(after, { delay: 20 })
  ])
  const merged = `${before}We ship on Thursday.${after}`
  for (const page of [alice, bob]) await editor(page).getByText(merged, { exact: true }).waitFor()
  t.is(await editor(alice).innerHTML(), await editor(bob).innerHTML(), 'one paragraph, two typists')

  await alice.keyboard.type(
    '\n# Still to do\n- Sign the builds\nWrite the announcement\nRecord the demo'
  )
  await say(bob, 'Got it. I will take the announcement.')
  await say(bob, 'I added a line about the beta, too.')
  await hears(alice, 'about the beta')
  await say(alice, 'I saw it appear while I was typing. Looks good!')
  await hears(bob, 'Looks good!')
  await createRoom(bob, 'Reading list')
  await say(alice, 'Shall we go through the list at three?')
  t.is(await bob.getByLabel('unread').innerText(), '1', 'a room in the background gets a badge')
  await shoot(bob, 'unread')
  await bob.getByRole('button', { name: 'Launch' }).click()
  await bob.reload()
  await hears(bob, 'at three?')
  await editor(bob).getByText('Record the demo').waitFor()
  t.is(await editor(bob).getByRole('listitem').count(), 3, 'a reload keeps the chat and the page')
  await bob.getByText('In sync').waitFor()
  await shoot(bob, 'desktop')

  await say(bob, ATTACK)
  await hears(alice, ATTACK)
  t.is(await chat(alice).locator('script, img').count(), 0, 'markup shows as text')
  t.is(await alice.title(), 'Desk')

  await alice.getByRole('tab', { name: 'Members' }).click()
  await alice.getByLabel('Role of Bob').selectOption('reader')
  await bob.getByText('You can read this room only').waitFor()
  await shoot(alice, 'members')
  await click(alice, 'Remove Bob')
  await click(alice, 'Remove')
  await bob.getByText('You are no longer in this room').waitFor()
  await alice.getByText('Former member').first().waitFor()
  await shoot(bob, 'removed')
  t.is(await alice.getByRole('list', { name: 'Members' }).getByRole('listitem').count(), 1)

  await click(alice, 'Account')
  await click(alice, 'Add a device')
  const phone = await open('phone')
  await click(phone, 'Pair this device')
  await shoot(alice, 'devices')
  await phone.getByLabel('Device invite').fill(await takeInvite(alice))
  await click(phone, 'Pair')
  await hears(phone, 'at three?')

  const spare = await open('spare')
  await click(spare, 'Recover')
  await spare.getByLabel('Recovery phrase').fill(phrase.join(' '))
  await click(spare, 'Recover')
  await say(spare, 'Back from my phrase')
  await hears(phone, 'Back from my phrase')

  await bob.getByRole('button', { name: 'Reading list' }).click()
  await click(bob, 'Invite')
  await click(bob, 'Create invite')
  const carol = new Cero(await tmp(t), null, { bootstrap: [urls.dht] })
  await carol.rooms.pair(await takeInvite(bob))
  await bob.getByText('1 peer').waitFor()
  await carol.close()
  await t.execution(bob.getByText('Nobody else is online').waitFor(), 'an idle room says why')
  t.alike(errors, [], 'no page threw')
}

const chat = (page) => page.getByRole('log')
const editor = (page) => page.getByRole('textbox', { name: 'Page' })
const click = (page, name) => page.getByRole('button', { name, exact: true }).click()
const hears = (page, text) => chat(page).getByText(text).waitFor()

async function say(page, text) {
  const box = page.getByRole('textbox', { name: 'Message' })
  await box.fill(text)
  await box.press('Enter')
}

async function signUp(page, name) {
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

async function createRoom(page, name) {
  await click(page, 'New room')
  await page.getByLabel('Room name').fill(name)
  await click(page, 'Create')
  await page.getByRole('heading', { name }).waitFor()
}

async function takeInvite(page) {
  const invite = await page.getByLabel('Invite code').inputValue()
  await click(page, 'Close')
  return invite
}

/** With SCREENSHOTS set to a directory, the run leaves a picture of each screen there. */
async function shoot(page, name) {
  const dir = process.env.SCREENSHOTS
  if (dir) await page.screenshot({ path: path.join(dir, `${name}.png`) })
}

/** Starts the example as a user does, and reads the address of each profile. */
async function startApp(t, profiles) {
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
  await until(() => profiles.every((profile) => urls[profile]), 'the workers to start', 60_000)
  return urls
}

/** The status that the worker gives to a WebSocket handshake. */
function upgrade(address, token, origin) {
  const headers = {
    Connection: 'Upgrade',
    Upgrade: 'websocket',
    Origin: origin,
    'Sec-WebSocket-Version': 13,
    'Sec-WebSocket-Key': randomBytes(16).toString('base64')
  }
  return new Promise((resolve, reject) => {
    const answered = (response) => {
      resolve(response.statusCode)
      response.socket.destroy()
    }
    const request = http.get(`${address}/rpc?token=${token}`, { headers, agent: false })
    request.on('upgrade', answered).on('response', answered).on('error', reject)
  })
}

function findOnPath(names) {
  const dirs = (process.env.PATH ?? '').split(path.delimiter)
  return names.flatMap((name) => dirs.map((dir) => path.join(dir, name))).find(fs.existsSync)
}
