// The whole page: the list of scopes, and the heading and problems of the chosen one. This folder
// imports no package, so that `cero inspect --web` can serve its files as they are.
import type { Overview, Scope } from '../rpc/views.js'
import { browser, draw, h, type Child, type Element } from './dom.js'
import { Poller, type Read } from './poller.js'
import { ScopePage } from './scope-page.js'
import { STYLE } from './style.js'
import { problemsOf, toneOf } from './sync-panel.js'
import { badge, empty, faint, notice, number, userText } from './widgets.js'

const LOCAL: Scope = { id: 'local', name: 'Local store', status: null }

const titleOf = ({ id, name }: Scope): string =>
  name || (id === 'identity' ? 'Identity' : `Room ${id.slice(0, 6)}`)

export class Page {
  readonly #read: Read
  readonly #host = h('div', { 'data-cero-inspector': '' })
  readonly #side = h('nav.side', { 'aria-label': 'Scopes' })
  readonly #header = h('header', {})
  readonly #main = h('div.chosen', {}, empty('Reading…'))
  readonly #poller = new Poller(() => this.#load())
  #overview: Overview | null = null
  #failure: string | null = null
  #scope: Scope | null = null
  #page: ScopePage | null = null

  constructor(parent: Element, read: Read) {
    this.#read = read
    // A sheet that a script has made is allowed also where inline styles are not.
    const sheet = new browser.CSSStyleSheet()
    sheet.replaceSync(STYLE)
    const root = this.#host.attachShadow({ mode: 'open' })
    root.adoptedStyleSheets = [sheet]
    root.append(h('div.page', {}, this.#side, h('main', {}, this.#header, this.#main)))
    parent.append(this.#host)
    this.#poller.restart()
  }

  close(): void {
    this.#poller.stop()
    this.#page?.stop()
    this.#host.remove()
  }

  async #load(): Promise<() => void> {
    try {
      const overview = await this.#read({ view: 'overview' })
      return () => {
        this.#overview = overview
        this.#failure = null
        const { identity, rooms } = overview
        const same = [identity, LOCAL, ...rooms].find(({ id }) => id === this.#scope?.id)
        this.#choose(same ?? rooms[0] ?? identity)
      }
    } catch (error) {
      return () => {
        this.#failure = (error as Error).message
        this.#page?.stop()
        this.#page = null
        this.#main.replaceChildren()
        this.#draw()
      }
    }
  }

  #choose(scope: Scope): void {
    const isNew = scope.id !== this.#scope?.id || !this.#page
    this.#scope = scope
    this.#draw()
    if (!isNew) return
    this.#page?.stop()
    const host = {
      read: this.#read,
      overview: () => this.#overview as Overview,
      scope: () => this.#scope as Scope
    }
    this.#page = new ScopePage(host, this.#page?.tab)
    this.#main.replaceChildren(this.#page.element)
  }

  #draw(): void {
    const [overview, scope, failure] = [this.#overview, this.#scope, this.#failure]
    draw(this.#side, [overview, scope?.id], () => [
      h('p.brand', {}, 'Cero ', faint('inspector')),
      ...(overview ? this.#scopes(overview) : [])
    ])
    draw(this.#header, [scope, overview?.copy, overview?.memberId, failure], () => {
      if (failure !== null) return [notice('bad', 'Nothing can be read.', failure)]
      return overview && scope ? heading(scope, overview) : []
    })
  }

  #scopes({ identity, rooms }: Overview): Child[] {
    const link = (scope: Scope): Child =>
      h(
        'button',
        {
          'aria-current': String(scope.id === this.#scope?.id),
          'data-key': `scope ${scope.id}`,
          click: () => this.#choose(scope)
        },
        h(`i.dot.${toneOf(scope.status)}`, { title: scope.status?.problem ?? null }),
        userText(titleOf(scope))
      )
    return [
      h('h2', {}, 'You'),
      link(identity),
      link(LOCAL),
      h('h2', {}, `Rooms ${number(rooms.length)}`),
      ...rooms.map(link)
    ]
  }
}

function heading(scope: Scope, { memberId, deviceId, copy }: Overview): Child[] {
  const { status } = scope
  const [kind, id] =
    scope.id === 'identity'
      ? ['Identity', memberId]
      : scope.id === 'local'
        ? ['Device', deviceId]
        : ['Room', scope.id]
  const state = !copy && status && badge(status.state, toneOf(status))
  const takenAt = copy && new Date(copy.takenAt).toLocaleTimeString()
  return [
    h('div.title', {}, h('h1', {}, userText(titleOf(scope))), state, badge('read-only')),
    h('p.facts', {}, `${kind} `, h('code', {}, id)),
    copy &&
      notice(
        'plain',
        `An offline copy from ${takenAt}.`,
        (copy.follows ? 'It follows the directory.' : 'Reload for a newer one.') +
          (copy.hasSpec ? '' : " Pass --spec to see the app's tables and log.")
      ),
    ...(status ? problemsOf(status) : [])
  ]
}
