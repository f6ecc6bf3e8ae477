// The few parts of the DOM that the inspector uses. Text only ever becomes a text node.
export type Child = Element | string | null | false

export interface Element {
  value: string
  append(...children: (Element | string)[]): void
  replaceChildren(...children: (Element | string)[]): void
  setAttribute(name: string, value: string): void
  getAttribute(name: string): string | null
  addEventListener(type: string, listener: () => void): void
  attachShadow(options: { mode: 'open' }): ShadowRoot
  querySelectorAll(selector: string): Iterable<Element>
  getRootNode(): { activeElement?: Element | null }
  focus(options: { preventScroll: boolean }): void
  remove(): void
}

interface ShadowRoot extends Pick<Element, 'append'> {
  adoptedStyleSheets: object[]
}

interface Document {
  readonly hidden: boolean
  readonly body: Element
  createElement(tag: string): Element
}

interface Browser {
  document: Document
  CSSStyleSheet: new () => { replaceSync(text: string): void }
  location: { hash: string }
  history: { replaceState(state: null, title: string, url: string): void }
  sessionStorage: { token?: string }
  addEventListener(type: 'hashchange', listener: () => void): void
}

export const browser = globalThis as unknown as Browser

type Attributes = Record<string, string | null | (() => void)>

const present = (children: Child[]): (Element | string)[] =>
  children.filter((child) => child !== null && child !== false)

/** `h('p.note', …)` has the class `note`. An attribute that is a function listens for that event. */
export function h(selector: string, attributes: Attributes, ...children: Child[]): Element {
  const [tag, ...classes] = selector.split('.')
  const element = browser.document.createElement(tag)
  if (classes.length > 0) element.setAttribute('class', classes.join(' '))
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name, value)
    else if (value !== null) element.setAttribute(name, value)
  }
  element.append(...present(children))
  return element
}

const drawnFrom = new WeakMap<Element, string>()

/**
 * Fills `element` anew unless `data` is as it was, which keeps a selection of text. The focus
 * returns to the control with the same `data-key`.
 */
export function draw(element: Element, data: unknown, children: () => Child[]): void {
  const text = JSON.stringify(data)
  if (drawnFrom.get(element) === text) return
  drawnFrom.set(element, text)
  const focused = element.getRootNode().activeElement?.getAttribute('data-key')
  element.replaceChildren(...present(children()))
  if (!focused) return
  for (const control of element.querySelectorAll('[data-key]')) {
    if (control.getAttribute('data-key') === focused) control.focus({ preventScroll: true })
  }
}
