/** Both sides must speak the same one. */
export const VERSION = 1

export const Command = {
  // Requests from the UI. `hello` keeps its number and its shape in every version.
  hello: 0,
  bye: 1,
  call: 2,
  next: 3,
  // A request from the worker, for the next bytes of an upload.
  pull: 4,
  // Notices from the UI, from the worker, and from both.
  end: 5,
  claim: 6,
  state: 7,
  event: 8,
  progress: 9,
  edit: 10,
  awareness: 11
} as const

/** Stands for the facade where a room's handle could be. */
export const FACADE = 0

export interface Call {
  /** Chosen by the UI. It names the call in `progress` and `end`, and whatever the call opened. */
  id: number
  handle: number
  name: string
  collection?: string
  /** The id of the call that began the transaction which this is a part of. */
  transaction?: number
  args: unknown[]
  /** The caller has an `onProgress`. */
  progress?: boolean
  /** The caller's signal had aborted before the call. */
  aborted?: boolean
}

/** The properties of the facade or a room, which the UI reads without waiting. */
export interface State {
  handle: number
  properties: Record<string, unknown>
  sync: string
}

export interface IteratorStep {
  done?: boolean
  value?: unknown
}

/** A Yjs update. With a higher `resets` than before, it replaces the content. */
export interface Edit {
  update: Uint8Array
  resets: number
}

export interface Route {
  /** A `value` is answered once, a `subscription` is read with `next`. */
  kind: 'value' | 'subscription'
  /** Which argument may hold `signal` and `onProgress`. */
  options?: number
}

function routes(prefix: string, names: string): [string, Route][] {
  return names
    .split(' ')
    .map((name) => [
      prefix + name,
      { kind: name.startsWith('subscribe') ? 'subscription' : 'value' }
    ])
}

function waits(name: string, options: number): [string, Route] {
  return [name, { kind: 'value', options }]
}

const COUNTERS = 'getCounter setCounter incCounter decCounter subscribeCounter'
const SETTINGS = 'get set delete list subscribe'

const SHARED = [
  ...routes('', 'dispatch'),
  ...routes('profile.', 'get set subscribe'),
  ...routes('settings.', SETTINGS),
  ...routes('invites.', 'create get list delete count subscribe'),
  ...routes('devices.', 'get list count subscribe'),
  ...routes('log.', 'get list news subscribe'),
  ...routes('sync.', 'status peers subscribe'),
  waits('sync.waitFor', 1),
  waits('sync.flushed', 0)
]

// These tables, and the calls that session.ts names, are all that a UI can reach.

export const FACADE_ROUTES: ReadonlyMap<string, Route> = new Map([
  ...SHARED,
  ...routes('', 'suspend resume'),
  ...routes('seed.', 'get clear validate'),
  ...routes('devices.', 'set delete'),
  ...routes('rooms.', 'get list search count close delete isActive subscribe'),
  ...routes('identity.', COUNTERS),
  ...routes('identity.settings.', SETTINGS),
  waits('identity.compact', 0),
  waits('pair', 1),
  waits('recover', 1)
])

export const ROOM_ROUTES: ReadonlyMap<string, Route> = new Map([
  ...SHARED,
  ...routes('', `leave rotate ${COUNTERS}`),
  ...routes('members.', 'get list count set delete subscribe'),
  ...routes('files.', 'list url delete clear clearAll'),
  ...routes('docs.', 'list delete'),
  ...routes('', 'broadcast'),
  ...routes('presence.', 'set list subscribe'),
  ...routes('parents.', 'get list count subscribe'),
  ...routes('children.', 'get list count subscribe'),
  waits('compact', 0),
  waits('export', 1),
  waits('files.get', 1)
])

export const COLLECTION_ROUTES: ReadonlyMap<string, Route> = new Map(
  routes('', 'put add update move delete get list count explain history subscribeOne')
)

/** A UI puts the rows of `subscribe` and `watch` together from `patches`. One of the first release asks for them whole. */
export const SERVED_COLLECTION_ROUTES: ReadonlyMap<string, Route> = new Map([
  ...COLLECTION_ROUTES,
  ...routes('', 'subscribe'),
  ['patches', { kind: 'subscription' }]
])

export const FACADE_EVENTS = [
  'identity:updated',
  'identity:recovery-requested',
  'identity:recovered',
  'identity:removed',
  'rooms:updated',
  'rooms:added',
  'rooms:removed',
  'reinstated'
] as const

export const ROOM_EVENTS = ['update', 'removed', 'broadcast', 'reinstated', 'close'] as const

/** The worker keeps or logs these while nobody listens, so they cross only while the UI does. */
export const CLAIMED_EVENTS: readonly unknown[] = ['rejected', 'error']
