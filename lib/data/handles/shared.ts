// The handles are the objects that an app calls, such as `room.settings`. Each checks arguments,
// and then reads rows or writes an operation. The rules decide what that does.
import type { Corestore } from '../../adapters/corestore.js'
import type { Emitter } from '../../async/emitter.js'
import { notReady, type ResourceEvents } from '../../async/resource.js'
import { checkFunction, checkOptions, invalid } from '../../base/args.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import type { Model } from '../../schema/model-types.js'
import type { ScopeTypes } from '../../schema/spec.js'
import {
  createSpace,
  type CompactOptions,
  type Reinstatement,
  type Rejection,
  type Space,
  type SpaceOptions
} from '../../space/index.js'
import { counterRules } from '../rules/counter-rules.js'
import { profileRules } from '../rules/profile-rules.js'
import type { RuleSet } from '../rules/rule.js'
import { settingRules } from '../rules/setting-rules.js'
import type { Scope } from '../scope.js'
import { Collection } from './collection.js'
import { Counting } from './counting.js'
import { Invites } from './invites.js'
import { dispatch, Log } from './log.js'
import { runTransaction, type CollectionName, type TransactionDb } from './records.js'
import { Settings } from './settings.js'
import { Sync } from './sync.js'

/** The events of both an identity and a room. */
export interface SharedEvents extends ResourceEvents {
  /** Its data has changed, here or on another device. */
  update: []
  /** This device, or its member, was removed. */
  removed: []
  /** A write of this device's was undone by a merge. It is kept until someone listens. */
  rejected: [rejection: Rejection]
  /** A write that was `rejected` is there after all, since an owner has compacted an order in which it held. */
  reinstated: [write: Reinstatement]
}

export type ActionName<T extends ScopeTypes> = keyof T['actions'] & string

export const sharedRules: RuleSet = { ...settingRules, ...counterRules, ...profileRules }

/** What an Identity and a Room have in common: each is a space with the app's data in it. */
export abstract class Shared<
  T extends ScopeTypes,
  Events extends SharedEvents & { [Name in keyof Events]: unknown[] } = SharedEvents
> extends Counting<Events> {
  /** JSON values by name, which all of its devices share. */
  readonly settings: Settings
  /** Those of a room admit a member, and those of an identity link a device. */
  readonly invites: Invites
  /** The app's operations that took effect. */
  readonly log: Log
  /** How this device stands with the others, and ways to wait for them. */
  readonly sync: Sync
  /** @internal */
  readonly scope: Scope<Space> = { hub: this.hub, open: () => this.data() }
  /** @internal */
  readonly model: Model
  /** @internal Whether someone listens for rejections by way of a parent. */
  heard: () => boolean = () => false
  #space: Space | null = null

  /** @internal */
  constructor(store: Corestore, model: Model) {
    super(store)
    this.model = model
    this.settings = new Settings(this.scope, undefined)
    this.invites = new Invites(this.scope)
    this.log = new Log(this.scope, model)
    this.sync = new Sync(this.scope, { space: () => this.#space })
  }

  /**
   * By its short or full name.
   *
   * @example
   * const messages = room.collection('messages')
   * const { id } = await messages.add({ text: 'Hello' })
   * await messages.update(id, { text: 'Hello, all' })
   */
  collection<Name extends CollectionName<T>>(name: Name): Collection<T['collections'][Name]> {
    return new Collection(this.scope, this.model.table(name))
  }

  /**
   * Writes one of the app's operations. Its handler runs here first, and a throw rejects the call.
   *
   * @example
   * await room.dispatch('message', { id: 'a', text: 'Hello' })
   */
  dispatch<Name extends ActionName<T>>(
    name: Name,
    data: T['actions'][Name]
  ): Promise<{ id: string }> {
    return dispatch(this.scope, this.model, name, data)
  }

  /**
   * Writes all that `fn` does as one operation, or nothing if it throws. If a row that it has read
   * by `get` has changed by then, the call fails with CONFLICT. If a merge changes one later, it is
   * `rejected`.
   *
   * @example
   * await room.transaction(async (db) => {
   *   const column = await db.collection('columns').add({ name: 'To do' })
   *   await db.collection('cards').add({ title: 'Buy tea', column: column.id })
   * })
   */
  transaction<Result>(fn: (db: TransactionDb<T>) => Result): Promise<Awaited<Result>> {
    return runTransaction(this.scope, this.model.table, fn)
  }

  /**
   * Replaces the history with the data as it is now, so that what was deleted or overwritten is
   * erased on every device that syncs. It takes an owner, and cannot be undone.
   */
  async compact(options?: CompactOptions): Promise<void> {
    warnOfUnknown('compact()', options, OPTIONS.compact)
    const checked = checkOptions(options)
    checkFunction(checked.onProgress, 'onProgress')
    if (checked.force !== undefined && typeof checked.force !== 'boolean')
      throw invalid('force', 'true or false')
    const space = await this.data()
    await this.storeEdits()
    await space.compact(checked)
  }

  /** @internal Stores the edits that are still in memory. */
  protected async storeEdits(): Promise<void> {}

  /** @internal */
  get space(): Space {
    return this.#space ?? notReady('This')
  }

  /** @internal */
  get hasSpace(): boolean {
    return this.#space?.opened ?? false
  }

  /** @internal */
  data(): Promise<Space> {
    return this.ready().then(() => this.space)
  }

  /** @internal */
  override listened(name: keyof Events): void {
    if (name === 'rejected' && this.hasSpace) this.space.tellRejections()
  }

  /** @internal */
  protected async openSpace(options: Omit<SpaceOptions, 'hub' | 'listening'>): Promise<Space> {
    const listening = (): boolean => this.listenerCount('rejected') > 0 || this.heard()
    const space = (this.#space = createSpace({ ...options, hub: this.hub, listening }))
    space.unheard = (error) => {
      // Files and documents close before the space does, and cut its background work short.
      if (!this.life.aborted || error.code !== 'CLOSED') this.report(error)
    }
    const self = this as Emitter<Events> & Emitter<SharedEvents>
    space.on('update', () => self.emit('update'))
    space.on('rejected', (rejection) => self.emit('rejected', rejection))
    space.on('reinstated', (write) => self.emit('reinstated', write))
    await space.ready()
    return space
  }

  /** @internal */
  protected async closeSpace(): Promise<void> {
    this.hub.end()
    await this.#space?.close()
  }
}
