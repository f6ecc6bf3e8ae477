import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import http from 'node:http'
import test from 'brittle'
import { Cero } from 'cero'
import { tmp, until } from '../helpers/index.js'
import {
  chat,
  click,
  createRoom,
  editor,
  hears,
  missing,
  say,
  shoot,
  shows,
  signUp,
  startApp,
  takeInvite
} from './desktop-driver.js'

const ATTACK = '<script>document.title = "owned"</script><img src=x onerror="document.title = 1">'

const badges = (page) => () => page.getByLabel('unread').allInnerTexts()
// The name of the button ends in its badge.
const openChat = (page) => page.getByRole('button', { name: /^Chat/ }).click()
const online = (page) => () =>
  page
    .getByRole('list', { name: 'Online' })
    .getByRole('listitem')
    .evaluateAll((items) => items.map(({ title }) => title).toSorted())
/** Each cursor's name, and the text before it in its paragraph. */
const carets = (page) => () =>
  // In one step, since the editor may replace a cursor between the two of a locator.
  page.evaluate(() =>
    [...document.querySelectorAll(':is(p, h2) .caret')].map((caret) => {
      const before = new Range()
      before.setStart(caret.closest('p, h2'), 0)
      before.setEndBefore(caret)
      return [caret.dataset.name, before.toString()]
    })
  )
const column = (page, name) => page.getByRole('region', { name, exact: true })
const card = (page, title) => page.locator('[data-card]', { hasText: title })
const boardOf = (page) => () =>
  page
    .locator('.column')
    .evaluateAll((columns) =>
      columns.map((one) => [...one.querySelectorAll('li p')].map((title) => title.textContent))
    )
const [SIGN, WRITE, RECORD, BOOK] = [
  'Sign the builds',
  'Write the announcement',
  'Record the demo',
  'Book the café'
]

const EARLY = 'The café is free on Thursday.'
const HELLO = 'Good morning!'
const LATE = 'Has anyone asked the café?'

const TITLE = 'a team works together in the desktop example'

if (missing) test.skip(`${TITLE} (${missing})`, () => {})
else test(TITLE, { timeout: 280_000 }, story)

/** One story in chapters, since starting the app and meeting in a room is what takes the time. */
async function story(t) {
  const { urls, open, errors } = await startApp(t, ['alice', 'bob', 'phone', 'spare'])
  await guardTheSocket(t, urls)

  const alice = await open('alice')
  const bob = await open('bob')
  const phrase = await signUp(alice, 'Alice')
  await signUp(bob, 'Bob')
  t.is(phrase.length, 12, 'the first run shows the phrase')
  await meet(t, { alice, bob })
  await talkAndWrite(t, { alice, bob })
  await seeEachOther(t, { alice, bob })

  const carol = await startCarol(t, urls)
  const room = await joinWhileAllAreAway(t, { alice, bob, carol })
  await useTheBoard(t, { alice, bob, room })
  await workApart(t, { alice, bob, room })
  await ignoreBadCursors(t, { bob, room })
  await carol.close()
  await shows(t, online(alice), ['Bob'], 'whoever closes the app is no longer online')
  await search(t, { alice, bob })
  await showFiles(t, { alice, bob })

  await removeBob(t, { alice, bob })
  await addDevices({ alice, open, phrase })
  t.alike(errors, [], 'no page threw')
}

/** Carol runs the example's spec with no page, so that the test can look into a room through her. */
async function startCarol(t, urls) {
  const { spec } = await import('../../examples/desktop/spec/index.js')
  const { handlers } = await import('../../examples/desktop/worker/app.js')
  const carol = new Cero(await tmp(t), spec, { bootstrap: [urls.dht], handlers })
  t.teardown(() => carol.close())
  await carol.profile.set({ name: 'Carol' })
  return carol
}

async function guardTheSocket(t, urls) {
  const { origin, hash } = new URL(urls.alice)
  t.is(await upgrade(origin, hash.slice(1), origin), 101, 'the page with its token gets a socket')
  t.is(await upgrade(origin, 'guess', origin), 403, 'a wrong token does not')
  t.is(await upgrade(origin, hash.slice(1), 'http://127.0.0.1:1'), 403, 'nor does another origin')
}

async function meet(t, { alice, bob }) {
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
}

async function talkAndWrite(t, { alice, bob }) {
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
  await shows(t, carets(bob), [['Alice', 'We ship on Thursday.']], 'a cursor shows, with its name')
  await editor(bob).getByText('We ship on Thursday.').click()
  await bob.keyboard.press('Home')
  await shows(t, carets(alice), [['Bob', '']], 'on both sides')
  const [before, after] = ['The beta held up all week. ', ' Mirrors go up the night before.']
  await Promise.all([
    bob.keyboard.type(before, { delay: 20 }),
    alice.keyboard.type(after, { delay: 20 })
  ])
  const merged = `${before}We ship on Thursday.${after}`
  for (const page of [alice, bob]) await editor(page).getByText(merged, { exact: true }).waitFor()
  t.is(
    await editor(alice).textContent(),
    await editor(bob).textContent(),
    'one paragraph, two typists'
  )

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
  await shows(t, badges(bob), ['1'], 'a room in the background gets a badge')
  await shoot(bob, 'unread')
  await bob.getByRole('button', { name: 'Launch' }).click()
  await bob.reload()
  await hears(bob, 'at three?')
  await editor(bob).getByText('Record the demo').waitFor()
  t.is(await editor(bob).getByRole('listitem').count(), 3, 'a reload keeps the chat and the page')
  await bob.getByText('In sync').waitFor()
}

async function seeEachOther(t, { alice, bob }) {
  await shows(t, online(bob), ['Alice'], 'the header shows who else is online')

  await editor(alice).getByText('Sign the builds').click()
  await alice.keyboard.press('End')
  await shows(t, carets(bob), [['Alice', 'Sign the builds']], 'a cursor shows after a reload')
  await alice.keyboard.press('Shift+Home')
  const selected = () => editor(bob).locator('span[style*=background]').allTextContents()
  await shows(t, selected, ['Sign the builds'], 'and so does a selection')
  await bob.getByRole('textbox', { name: 'Message' }).focus()
  await shoot(bob, 'desktop')

  const typing = () => bob.locator('.typing').innerText()
  const draft = alice.getByRole('textbox', { name: 'Message' })
  // Alice types on, since the notice goes when she pauses.
  const typeOn = () => draft.press('m').then(typing)
  await shows(t, typeOn, 'Alice is typing…', 'the chat shows who is typing')
  await shoot(bob, 'typing')
  await shows(t, carets(bob), [], 'a cursor goes when its editor loses the focus')
  await draft.clear()
  await shows(t, typing, '', 'and the notice when the draft is gone')

  await say(bob, ATTACK)
  await hears(alice, ATTACK)
  t.is(await chat(alice).locator('script, img').count(), 0, 'markup shows as text')
  t.is(await alice.title(), 'Desk')
}

async function joinWhileAllAreAway(t, { alice, bob, carol }) {
  await click(alice, 'Invite')
  await alice.getByRole('checkbox', { name: 'works while everyone is offline' }).check()
  await shoot(alice, 'open-invite')
  await click(alice, 'Create invite')
  const invite = await takeInvite(alice)
  await alice.getByText('In sync').waitFor()
  for (const page of [bob, alice]) await goOffline(page)

  const room = await carol.rooms.pair(invite)
  const welcomes = () => room.collection('messages').count({ search: 'welcome' })
  await shows(t, welcomes, 1, 'an open invite lets Carol in and read, with every member offline')
  t.alike(
    (await room.sync.peers()).map(({ via }) => via),
    ['mirror'],
    'through the mirror that it names'
  )
  await room.dispatch('post', { text: 'I let myself in.' })
  for (const page of [alice, bob]) await click(page, 'Go online')
  for (const page of [alice, bob]) await hears(page, 'I let myself in.')
  await shows(t, online(alice), ['Bob', 'Carol'], 'whoever comes online shows')
  return room
}

async function goOffline(page) {
  await click(page, 'Work offline')
  await page.getByText('This device is offline').waitFor()
}

async function addCard(page, columnName, title) {
  const box = column(page, columnName).getByRole('textbox')
  await box.fill(title)
  await box.press('Enter')
}

async function useTheBoard(t, { alice, bob, room }) {
  for (const page of [alice, bob]) await click(page, 'Board')
  await click(alice, 'Start a board')
  for (const title of [RECORD, WRITE, SIGN]) await addCard(alice, 'To do', title)
  await shows(t, boardOf(bob), [[SIGN, WRITE, RECORD], [], []], 'a new card goes to the top')
  await addCard(bob, 'Doing', BOOK)
  await card(alice, BOOK).waitFor()

  await until(async () => (await room.collection('cards').count()) === 4)
  const seen = []
  const doing = room.collection('cards').subscribe({ where: { column: 'doing' } })
  doing.on('data', (cards) => seen.push(cards.map(({ title }) => title)))
  await until(() => seen.length === 1)
  await card(alice, WRITE).dragTo(card(alice, BOOK), { targetPosition: { x: 40, y: 4 } })
  await shows(
    t,
    boardOf(bob),
    [[SIGN, RECORD], [WRITE, BOOK], []],
    'a card is dropped above another'
  )
  await shows(t, () => seen, [[BOOK], [WRITE, BOOK]], 'with no step between the two boards')
  doing.destroy()
  const [update, move] = (await room.log.list()).slice(-2)
  t.is(move.id, `${update.id}.1`, 'its column and its place are two parts of one operation')

  await card(bob, SIGN).dragTo(column(bob, 'To do'))
  await shows(t, boardOf(alice), [[RECORD, SIGN], [WRITE, BOOK], []], 'or at the end of its column')

  await card(alice, SIGN).focus()
  for (const [key, board] of [
    ['Up', [[SIGN, RECORD], [WRITE, BOOK], []]],
    ['Right', [[RECORD], [SIGN, WRITE, BOOK], []]],
    ['Down', [[RECORD], [WRITE, SIGN, BOOK], []]],
    ['Right', [[RECORD], [WRITE, BOOK], [SIGN]]]
  ]) {
    await alice.keyboard.press(`Shift+Arrow${key}`)
    await shows(t, boardOf(alice), board, `Shift and ${key} moves the card that has the focus`)
  }
  await shoot(alice, 'board')

  await addCard(bob, 'Done', ATTACK)
  await shows(t, boardOf(alice), [[RECORD], [WRITE, BOOK], [ATTACK, SIGN]], 'markup shows as text')
  await click(alice, `Delete ${ATTACK}`)
  await shows(t, boardOf(bob), [[RECORD], [WRITE, BOOK], [SIGN]], 'a card can be deleted')
}

async function workApart(t, { alice, bob, room }) {
  await t.execution(goOffline(alice), 'an idle room says why')
  await card(alice, RECORD).dragTo(column(alice, 'Done'))
  await shows(t, boardOf(alice), [[], [WRITE, BOOK], [SIGN, RECORD]], 'the board works offline')
  await openChat(alice)
  await say(alice, EARLY)
  await hears(alice, EARLY)
  await click(alice, 'Board')

  await card(bob, RECORD).dragTo(column(bob, 'Doing'))
  for (const text of [HELLO, LATE]) await room.dispatch('post', { text })
  await shows(t, badges(bob), ['2'], 'messages are unread, and the moves of cards are not')
  await openChat(bob)
  await hears(bob, LATE)
  await click(bob, 'Board')

  await click(alice, 'Go online')
  const posts = async () =>
    (await room.log.list({ name: 'post' })).slice(-3).map(({ data }) => data.text)
  await shows(t, posts, [EARLY, HELLO, LATE], 'the merge puts a message before those that Bob read')
  await shows(t, badges(bob), ['1'], 'and it alone counts as unread')
  await shoot(bob, 'board-unread')
  for (const page of [alice, bob]) {
    await shows(
      t,
      boardOf(page),
      [[], [WRITE, BOOK, RECORD], [SIGN]],
      'the later of two moves stands'
    )
  }
}

async function ignoreBadCursors(t, { bob, room }) {
  await openChat(bob)
  const { awareness } = await room.doc('page')
  const end = { tname: 'page', assoc: -1 }
  const user = { id: 'carol', name: ATTACK }
  const names = () => bob.locator('.caret').evaluateAll((all) => all.map((one) => one.dataset.name))
  for (const bad of [
    { user, cursor: 1 },
    { user: 1, cursor: { anchor: end, head: end } }
  ]) {
    awareness.setLocalState({ user, cursor: { anchor: end, head: end } })
    await shows(t, names, [ATTACK], 'the name on a cursor is text')
    awareness.setLocalState(bad)
    await shows(t, names, [], 'a malformed cursor is left out')
  }
}

async function search(t, { alice, bob }) {
  const box = bob.getByRole('searchbox')
  const found = (name) => () =>
    bob.getByRole('list', { name }).locator('li > span, li > p').allTextContents()
  await box.fill('CAFE')
  await shows(t, found('Cards found'), [BOOK, 'Doing'], 'search finds a card, with its column')
  const newestFirst = [LATE, EARLY]
  await shows(
    t,
    found('Messages found'),
    newestFirst,
    'and messages, whatever the case and accents'
  )
  await shoot(bob, 'search')
  await box.fill('thurs caf')
  await shows(t, found('Messages found'), [EARLY], 'every word has to start one')
  await box.fill('posters')
  await bob.getByText('Nothing found').waitFor()
  await addCard(alice, 'To do', 'Print the posters')
  await shows(t, found('Cards found'), ['Print the posters', 'To do'], 'the results are live')
  await box.clear()
}

async function showFiles(t, { alice, bob }) {
  for (const page of [alice, bob]) await openChat(page)
  async function attach(name, mimeType, bytes) {
    await alice.getByRole('button', { name: 'Attach a file', disabled: false }).waitFor()
    await alice
      .locator('input[type=file]')
      .setInputFiles({ name, mimeType, buffer: Buffer.from(bytes) })
    await chat(alice).getByRole('link', { name }).waitFor()
  }
  const widthOf = (name) => () => bob.getByRole('img', { name }).evaluate((img) => img.naturalWidth)

  await attach('sketch.png', 'image/png', await alice.screenshot())
  await shows(t, widthOf('sketch.png'), 1280, 'an image shows in the chat')
  await shoot(bob, 'image')
  await attach('broken.png', 'image/png', 'not an image')
  await t.execution(bob.getByLabel('Download broken.png').waitFor(), 'a broken one is a file')

  const script = '<script>document.documentElement.setAttribute("data-ran", "yes")</script>'
  const html = `<p id="content">A page</p>${script}`
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="80" height="40"><text id="content" y="20">A drawing</text>${script}</svg>`
  for (const [name, type, text] of [
    ['page.html', 'text/html', html],
    ['drawing.svg', 'image/svg+xml', svg]
  ]) {
    await attach(name, type, text)
    const link = chat(bob).getByRole('link', { name })
    const [tab] = await Promise.all([bob.context().waitForEvent('page'), link.click()])
    const ran = () => tab.locator(':root').getAttribute('data-ran')
    await tab.waitForURL(await link.getAttribute('href'))
    await tab.locator('#content').waitFor()
    t.is(await ran(), null, `${name} opens at its URL, and its script does not run`)
    await tab.goto(`data:${type},${encodeURIComponent(text)}`)
    t.is(await ran(), 'yes', 'as it does elsewhere')
    await tab.close()
  }
  await shows(t, widthOf('drawing.svg'), 80, 'an SVG shows in the chat too')
  await bob.getByRole('tab', { name: 'Files' }).click()
  const listed = () => bob.locator('aside .attachment strong').allInnerTexts()
  await shows(
    t,
    listed,
    ['drawing.svg', 'page.html', 'broken.png', 'sketch.png', 'press-kit.pdf'],
    'all are listed'
  )
}

async function removeBob(t, { alice, bob }) {
  await alice.getByRole('tab', { name: 'Members' }).click()
  await alice.getByLabel('Role of Bob').selectOption('reader')
  await bob.getByText('You can read this room only').waitFor()
  await shoot(alice, 'members')
  await click(alice, 'Remove Bob')
  await click(alice, 'Remove')
  await bob.getByText('You are no longer in this room').waitFor()
  await alice.getByText('Former member').first().waitFor()
  await shoot(bob, 'removed')
  t.is(await alice.getByRole('list', { name: 'Members' }).getByRole('listitem').count(), 2)
}

async function addDevices({ alice, open, phrase }) {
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
