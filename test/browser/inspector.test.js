import test from 'brittle'
import { serve } from 'cero/rpc'
import { build } from 'esbuild'
import { boardStory } from '../helpers/board.js'
import { until } from '../helpers/index.js'
import { inspectOnWeb } from '../helpers/inspect-web.js'
import { pipe } from '../helpers/rpc.js'
import { browserPath, launch } from './chromium.js'
import { click, shoot, shows } from './desktop-driver.js'

const MARKUP = '<img src=x onerror="document.title = 1"><b>bold</b>'

/** A window of an app, with a bridge like Pear's. */
const APP = `
import { mountInspector } from 'cero/inspector'
import { connect } from 'cero/rpc'
window.client = connect({
  write: (bytes) => toWorker([...bytes]),
  destroy() {},
  on(event, listener) {
    if (event === 'data') window.fromWorker = (bytes) => listener(new Uint8Array(bytes))
  }
})
document.body.style.cssText = 'margin: 0; height: 100vh'
window.inspector = mountInspector(document.body, client)
`

async function startBrowser(t) {
  const browser = await launch()
  t.teardown(() => browser.close())
  const errors = []
  async function open() {
    const page = await browser.newPage({ viewport: { width: 1200, height: 680 }, locale: 'en-GB' })
    page.setDefaultTimeout(90_000)
    page.on('pageerror', (error) => errors.push(error.message))
    page.on(
      'console',
      (line) => /Content Security|Trusted/.test(line.text()) && errors.push(line.text())
    )
    return page
  }
  return { open, errors }
}

/** One column of a table, from 1. */
const column = (page, table, at) => () =>
  page
    .getByRole('table', { name: table })
    .locator(`tbody tr:not(.detail) td:nth-child(${at})`)
    .allTextContents()
const sorted = (read) => async () => (await read()).toSorted()

const options = { skip: !browserPath, timeout: 300_000 }

test('the inspector, in an app and from the command line', options, async (t) => {
  const { net, peers, rooms, cards } = await boardStory(t, ['admin'])
  const [[alice, bob], [room]] = [peers, rooms]
  await alice.profile.set({ name: 'Alice' })
  await bob.profile.set({ name: 'Bob' })
  await (await alice.rooms.create({ name: MARKUP })).collection('columns').add({ name: MARKUP })
  await cards[0].put({ id: 'a', title: 'Write the release notes', points: 3, tags: ['docs'] })
  await cards[1].put({ id: 'b', title: 'Fix the café menu', points: 5, meta: { urgent: true } })
  await cards[1].put({ id: 'c', title: MARKUP })
  await room.invites.create({ role: 'reader', uses: 5 })
  await net.settle()

  const { open, errors } = await startBrowser(t)
  const page = await open()
  const [near, far] = pipe()
  serve(alice, far)
  await page.exposeFunction('toWorker', (bytes) => near.write(Buffer.from(bytes)))
  // The page may be gone by then.
  near.on('data', (bytes) => page.evaluate((all) => fromWorker(all), [...bytes]).catch(() => {}))
  const stdin = { contents: APP, resolveDir: '.' }
  const { outputFiles } = await build({ stdin, bundle: true, write: false })
  await page.addScriptTag({ content: outputFiles[0].text })

  await click(page, 'Board')
  await shows(t, sorted(column(page, 'Members', 1)), ['Alice', 'Bob'], 'the members')
  await shows(t, sorted(column(page, 'Devices', 1)), ['Alice this device', 'Bob '], 'their devices')
  await shoot(page, 'inspector-members')

  await click(page, 'Tables')
  await click(page, 'cards')
  const titles = column(page, 'Rows', 3)
  await shows(t, async () => (await titles()).at(-1), MARKUP, 'a row stays text')
  await page.getByRole('button', { name: 'Show all of it' }).nth(1).click()
  await page.getByText('"urgent": true').waitFor()
  await shoot(page, 'inspector-tables')
  const query = page.getByRole('searchbox', { name: 'Query' })
  await query.fill('{ where: { size: 1 } }')
  await page.getByRole('alert').getByText('size').waitFor()
  await query.fill('cafe')
  await shows(t, titles, ['Fix the café menu'], 'a search')

  await click(page, 'Log')
  await shows(t, async () => (await column(page, 'Log', 3)()).length, 3, 'the log')
  await rooms[1].dispatch('plan', { id: 'next', name: 'Next week' })
  await shows(t, async () => (await column(page, 'Log', 4)())[0], 'plan', 'the log is live')
  await shoot(page, 'inspector-log')
  t.is(await page.locator('img').count(), 0)

  await click(page, 'Sync')
  await shows(t, column(page, 'Peers', 1), ['Bob'], 'the peers')
  await shoot(page, 'inspector-peers')
  await alice.suspend()
  await page.getByRole('alert').getByText('Offline.').waitFor()
  await page.emulateMedia({ colorScheme: 'dark' })
  await shoot(page, 'inspector-problem')
  await click(page, 'Volumes')
  await shows(t, async () => (await column(page, 'Volumes', 2)())[0], 'live', 'the volumes')
  await shoot(page, 'inspector-volumes')

  await page.evaluate(() => inspector.close())
  t.is(await page.getByRole('main').count(), 0)
  await page.evaluate((id) => client.rooms.open(id).then(() => {}), room.id)
  await until(() => room.refs === 2, 'the last read to end')
  await page.evaluate(() => dispatchEvent(new PageTransitionEvent('pagehide')))
  await until(() => room.refs === 1, 'a page that is unloaded to be freed')

  const { url, stop } = await inspectOnWeb(t, [alice.dir, '--spec', 'test/helpers/board.js'])
  const web = await open()
  await web.goto(new URL('/', url).href)
  await web.getByRole('alert').getByText('the token').waitFor()
  await web.goto(url)
  await click(web, MARKUP)
  await click(web, 'Tables')
  await shows(t, column(web, 'Rows', 3), [MARKUP], 'the command shows the rows')
  t.absent(web.url().includes('#'), 'the token has left the address bar')
  await shoot(web, 'inspector-web')
  await web.reload()
  await click(web, 'Alice')
  await shows(t, column(web, 'Devices', 2), [alice.deviceId], 'after a reload too')
  await web.setViewportSize({ width: 420, height: 680 })
  await shoot(web, 'inspector-narrow')
  await stop('SIGINT')
  await web.getByRole('alert').getByText('does not answer').waitFor()
  t.alike(errors, [])
})
