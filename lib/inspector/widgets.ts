import type { Person, Shown } from '../rpc/views.js'
import { h, type Child, type Element } from './dom.js'

export type Tone = 'good' | 'busy' | 'bad' | 'plain'

/** Text that a user wrote. It cannot turn round what stands beside it. */
export const userText = (text: string): Element => h('bdi', {}, text)

export const faint = (text: string): Element => h('span.faint', {}, text)

/** The whole id is there to be copied, and the style shows its start. */
export const shortId = (id: string): Element => h('code.id', { title: id }, id)

export const badge = (text: string, tone: Tone = 'plain'): Element =>
  h(`span.badge.${tone}`, {}, text)

export const person = ({ id, name }: Person): Element =>
  name ? h('bdi', { title: id }, name) : shortId(id)

export const number = (value: number): string => value.toLocaleString()

export const plural = (count: number, word: string): string =>
  `${number(count)} ${word}${count === 1 ? '' : 's'}`

export function time(ms: number): Element {
  const date = new Date(ms)
  // A time is by its author's clock, and may be any number.
  if (!ms || Number.isNaN(date.getTime())) return faint('unknown')
  return h('time', {}, date.toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' }))
}

export const empty = (text: string): Element => h('p.empty', {}, text)

export const notice = (tone: Tone, title: string, text: string): Element =>
  h(`p.notice.${tone}`, { role: tone === 'bad' ? 'alert' : null }, h('b', {}, title), ' ', text)

export function grid(label: string, heads: string[], rows: Element[]): Element {
  const head = h('tr', {}, ...heads.map((text) => h('th', { scope: 'col' }, text)))
  const table = h('table', { 'aria-label': label }, h('thead', {}, head), h('tbody', {}, ...rows))
  return h('div.grid', {}, table)
}

export const row = (...cells: Child[]): Element =>
  h('tr', {}, ...cells.map((cell) => h('td', {}, cell)))

export function section(title: string, heads: string[], rows: Element[], none: string): Element {
  const heading = h('h2', {}, title, ' ', faint(number(rows.length)))
  return h('section', {}, heading, rows.length > 0 ? grid(title, heads, rows) : empty(none))
}

/** Which rows show their whole value. */
export interface Unfolded {
  has(key: string): boolean
  toggle(key: string): void
}

/** A row with a button that shows `full` below it. */
export function foldingRow(
  key: string,
  cells: Child[],
  full: Shown['full'],
  unfolded: Unfolded
): Element[] {
  const isOpen = unfolded.has(key)
  const button = h('button.fold', {
    'aria-label': 'Show all of it',
    'aria-expanded': String(isOpen),
    'data-key': `fold ${key}`,
    click: () => unfolded.toggle(key)
  })
  const line = row(button, ...cells)
  if (!isOpen) return [line]
  const detail = h('td', { colspan: String(cells.length + 1) }, h('pre', {}, full))
  return [line, h('tr.detail', {}, detail)]
}
