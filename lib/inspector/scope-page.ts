// The tabs of one room, of the identity or of the local store, and the view that is chosen.
import type { Overview, Scope, TableInfo } from '../rpc/views.js'
import { draw, h, type Child, type Element } from './dom.js'
import { logPanel, membersPanel, rowsPanel, volumesPanel } from './panels.js'
import { Poller, type Read } from './poller.js'
import { syncPanel } from './sync-panel.js'
import { empty, notice, type Unfolded } from './widgets.js'

export type Tab = 'Members' | 'Devices' | 'Tables' | 'Log' | 'Volumes' | 'Sync'

/** How many rows show at first, and the most that the worker gives. */
const LIMIT = { first: 50, most: 1000 }
const TYPING_PAUSE = 250

export interface ScopeHost {
  read: Read
  /** The latest of both. */
  overview(): Overview
  scope(): Scope
}

/** What a read gave, and what draws it. */
type Loaded = [data: unknown, children: () => Child[]]

function tabsOf(scope: Scope): Tab[] {
  if (scope.id === 'local') return ['Tables']
  return [scope.id === 'identity' ? 'Devices' : 'Members', 'Tables', 'Log', 'Volumes', 'Sync']
}

export class ScopePage {
  readonly element: Element
  tab: Tab
  readonly #host: ScopeHost
  readonly #id: string
  readonly #poller = new Poller(() => this.#load())
  readonly #tabs = h('nav.tabs', { 'aria-label': 'Views' })
  readonly #tables = h('nav.chips', { 'aria-label': 'Tables' })
  readonly #toolbar = h('div.toolbar', {})
  readonly #content = h('div', {})
  readonly #query: Element
  readonly #open = new Set<string>()
  readonly #unfolded: Unfolded = {
    has: (key) => this.#open.has(key),
    toggle: (key) => {
      if (!this.#open.delete(key)) this.#open.add(key)
      this.#redraw()
    }
  }
  #redraw = (): void => {}
  #known: TableInfo[] | null = null
  #table: TableInfo | null = null
  #limit = LIMIT.first
  #typing: ReturnType<typeof setTimeout> | undefined

  /** It starts on `wanted`, if this scope has such a tab. */
  constructor(host: ScopeHost, wanted?: Tab) {
    const tabs = tabsOf(host.scope())
    this.#host = host
    this.#id = host.scope().id
    this.tab = wanted && tabs.includes(wanted) ? wanted : tabs[0]
    this.#query = h('input', {
      type: 'search',
      'aria-label': 'Query',
      spellcheck: 'false',
      autocomplete: 'off',
      input: () => {
        clearTimeout(this.#typing)
        this.#typing = setTimeout(() => this.#restart(), TYPING_PAUSE)
      }
    })
    const body = h('div.body', {}, this.#toolbar, this.#content)
    this.element = h('div.scope', {}, this.#tabs, body)
    this.#show(this.tab)
  }

  stop(): void {
    clearTimeout(this.#typing)
    this.#poller.stop()
  }

  #show(tab: Tab): void {
    this.tab = tab
    const button = (name: Tab): Child => choice(name, name === tab, () => this.#show(name))
    draw(this.#tabs, tab, () => tabsOf(this.#host.scope()).map(button))
    draw(this.#content, null, () => [empty('Reading…')])
    this.#drawToolbar()
    this.#restart()
  }

  #restart(): void {
    this.#limit = LIMIT.first
    this.#open.clear()
    this.#poller.restart()
  }

  #drawToolbar(): void {
    const current = this.#table
    const choose = (table: TableInfo): void => {
      this.#table = table
      this.#query.value = ''
      this.#drawToolbar()
      this.#restart()
    }
    const isShown = this.tab === 'Tables' && current !== null
    draw(this.#toolbar, isShown, () => (isShown ? [this.#tables, this.#query] : []))
    if (!isShown) return
    draw(this.#tables, current.name, () =>
      (this.#known ?? []).map((table) => choice(table.name, table === current, () => choose(table)))
    )
    const sample = `{ where: { ${current.key[0] ?? 'field'}: { ne: null } }, reverse: true }`
    this.#query.setAttribute('placeholder', current.hasSearch ? `Words, or ${sample}` : sample)
  }

  async #load(): Promise<() => void> {
    const [data, children] = await this.#read().catch((error: Error): Loaded => {
      return [error.message, () => [notice('bad', '', error.message)]]
    })
    return () => {
      this.#drawToolbar()
      this.#redraw = () => draw(this.#content, [this.tab, data, [...this.#open]], children)
      this.#redraw()
    }
  }

  async #read(): Promise<Loaded> {
    const { read } = this.#host
    const [scope, limit] = [this.#id, this.#limit]
    switch (this.tab) {
      case 'Members':
      case 'Devices': {
        const members = await read({ view: 'members', scope })
        return [members, () => membersPanel(members, scope !== 'identity')]
      }
      case 'Tables': {
        this.#known ??= await read({ view: 'tables', scope })
        const table = (this.#table ??= this.#known.at(0) ?? null)
        if (!table) return [[], () => [empty('The spec has no collection here.')]]
        const query = this.#query.value
        const rows = await read({ view: 'rows', scope, table: table.name, query, limit })
        const more = rows.total > limit
        return [[table, rows], () => [...rowsPanel(table, rows, this.#unfolded), this.#more(more)]]
      }
      case 'Log': {
        const lines = await read({ view: 'log', scope, limit })
        const more = lines.length === limit
        return [[lines, more], () => [...logPanel(lines, this.#unfolded), this.#more(more)]]
      }
      case 'Volumes': {
        const volumes = await read({ view: 'volumes', scope })
        return [volumes, () => volumesPanel(volumes)]
      }
      case 'Sync': {
        const peers = await read({ view: 'peers', scope })
        const [current, overview] = [this.#host.scope(), this.#host.overview()]
        return [[current, peers, overview.joins], () => syncPanel(current, peers, overview)]
      }
    }
  }

  #more(isWanted: boolean): Child {
    if (!isWanted || this.#limit >= LIMIT.most) return null
    const click = (): void => {
      this.#limit = Math.min(2 * this.#limit, LIMIT.most)
      this.#poller.restart()
    }
    return h('button.more', { click, 'data-key': 'more' }, 'Show more')
  }
}

function choice(name: string, isCurrent: boolean, click: () => void): Element {
  return h('button', { 'aria-current': String(isCurrent), 'data-key': `tab ${name}`, click }, name)
}
