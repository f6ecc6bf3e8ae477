import type { Subscription } from '../async/subscription.js'
import { checkName, invalid } from '../base/args.js'
import { byteLength, fromUtf8, toUtf8 } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import { fromJson, isPlainObject, toJson, type Json } from '../base/json.js'
import { checkLimit, LIMITS } from '../base/limits.js'
import type { Scope } from '../data/scope.js'
import { PRESENCE_TOPIC, type Space } from '../space/index.js'

/** Another device that is online. */
export interface PresentDevice {
  /** Whose device it is. */
  memberId: string
  /** Which of their devices it is. */
  deviceId: string
  /** What it last gave `presence.set`, or `{}`. */
  state: { [key: string]: Json }
}

/** The topic of the app's own state. Those of documents are in lib/yjs/shared-awareness.ts. */
const APP = ''

function stateOf(bytes: Uint8Array | undefined): PresentDevice['state'] {
  try {
    const state = bytes && bytes.length <= LIMITS.presence && fromJson(toUtf8(bytes), 'state')
    return isPlainObject(state) ? state : {}
  } catch {
    // No honest device sends this, so it counts as no state.
    return {}
  }
}

/** Who is online in a room. Nothing of it is stored. */
export class Presence {
  readonly #scope: Scope<Space>
  readonly #space: () => Space

  /** @internal */
  constructor(scope: Scope<Space>, space: () => Space) {
    this.#scope = scope
    this.#space = space
  }

  /**
   * Replaces this device's state, which is a JSON object. Null empties it.
   *
   * @example
   * room.presence.set({ typing: true })
   */
  set(state: object | null): void {
    if (state !== null && !isPlainObject(state)) throw invalid('state', 'an object, or null')
    const bytes = state && fromUtf8(toJson(state, 'state'))
    checkLimit('presence', bytes?.length ?? 0, 'The state')
    this.#space().online.set(APP, bytes)
  }

  /** The other devices that are online, those of this member too. */
  async list(): Promise<PresentDevice[]> {
    const { online } = await this.#scope.open()
    return online.list().map(({ member, device, topics }) => {
      return { memberId: member, deviceId: device, state: stateOf(topics.get(APP)) }
    })
  }

  /** What `list()` gives, and again after each change. */
  subscribe(): Subscription<PresentDevice[]> {
    return this.#scope.hub.live([PRESENCE_TOPIC], () => this.list())
  }
}

export function broadcast(space: Space, name: string, data: unknown): void {
  checkName(name, 'name')
  const json = data === undefined ? null : toJson(data, 'data')
  checkLimit('broadcast', byteLength(json ?? ''), 'The data')
  if (space.access.removed)
    throw CeroError.PERMISSION_DENIED('This device was removed', { reason: 'removed' })
  space.online.broadcast(name, json)
}
