// The script of the page that `cero inspect --web` serves.
import type { ViewRequest } from '../rpc/views.js'
import { browser } from './dom.js'
import { Page } from './page.js'
import type { Read } from './poller.js'

/** The token leaves the address bar, and stays with this tab for a reload. */
function takeToken(): void {
  const { location, history, sessionStorage } = browser
  if (location.hash) sessionStorage.token = location.hash.slice(1)
  history.replaceState(null, '', '/')
}

let isFirst = true

async function read(request: ViewRequest): Promise<unknown> {
  const search = new URLSearchParams({ request: JSON.stringify(request) })
  if (isFirst) search.set('fresh', '')
  isFirst = false
  const headers = { Authorization: `Bearer ${browser.sessionStorage.token}` }
  const response = await fetch(`/view?${search}`, { headers }).catch((cause) => {
    throw new Error('cero inspect does not answer. Is it still running?', { cause })
  })
  if (response.ok) return response.json()
  throw new Error((await response.text()) || response.statusText)
}

takeToken()
browser.addEventListener('hashchange', takeToken)
new Page(browser.document.body, read as Read)
