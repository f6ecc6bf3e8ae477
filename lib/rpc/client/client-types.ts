import type { Emitter } from '../../async/emitter.js'
import type { Resource } from '../../async/resource.js'
import type { Subscription } from '../../async/subscription.js'
import type { Signal } from '../../async/wait.js'
import type { Cero, CeroEvents } from '../../cero/cero.js'
import type { Rooms, RoomsEvents } from '../../cero/rooms.js'
import type { Collection, LocalCollection } from '../../data/handles/collection.js'
import type { CollectionName } from '../../data/handles/records.js'
import type { Sync } from '../../data/handles/sync.js'
import type {
  BlobLike,
  FileBytes,
  FileRef,
  ReadOptions,
  RoomFile,
  SaveOptions
} from '../../files/file-types.js'
import type { RoomEvents } from '../../room/room-types.js'
import type { Room } from '../../room/room.js'
import type { AnySpec, ScopeTypes, Spec, TypesOf, Untyped } from '../../schema/spec.js'

// These are picked from the worker's own classes, so that the two cannot drift apart.

/** The same methods, for those that answer at once in the worker. */
type Later<T> = {
  [Name in keyof T]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never
}

type Counters = 'getCounter' | 'setCounter' | 'incCounter' | 'decCounter' | 'subscribeCounter'
type Shared = 'profile' | 'settings' | 'devices' | 'invites' | 'log' | 'dispatch' | 'transaction'

type RemoteCollection<C extends { explain: unknown }> = Omit<C, 'name' | 'explain'> &
  Later<Pick<C, 'explain'>>

type RemoteSync = Omit<Sync, 'status'> & Later<Pick<Sync, 'status'>>

type Upload = Uint8Array | BlobLike | AsyncIterable<Uint8Array>

export interface RemoteFiles extends Pick<
  Room['files'],
  'get' | 'url' | 'list' | 'delete' | 'clear' | 'clearAll'
> {
  save(input: Upload, options?: SaveOptions): Promise<RoomFile>
  save(
    batch: readonly (readonly [Upload, SaveOptions?])[],
    options?: SaveOptions
  ): Promise<RoomFile[]>
  createReadStream(file: FileRef, options?: ReadOptions): AsyncGenerator<FileBytes, void>
}

export interface RemoteRoom<T extends ScopeTypes = Untyped>
  extends
    Emitter<RoomEvents>,
    Pick<Room<T>, Shared | Counters | 'members' | 'leave' | 'rotate' | 'close' | 'text' | 'doc'>,
    Pick<Room<T>, 'docs' | 'compact' | 'export' | 'extend' | 'unextend' | 'parents' | 'children'>,
    Later<Pick<Room<T>, 'broadcast'>>,
    Pick<Room<T>, 'id' | 'key' | 'discoveryKey' | 'writable' | 'closed'> {
  readonly sync: RemoteSync
  readonly files: RemoteFiles
  readonly presence: Pick<Room['presence'], 'list' | 'subscribe'> &
    Later<Pick<Room['presence'], 'set'>>
  collection<Name extends CollectionName<T>>(
    name: Name
  ): RemoteCollection<Collection<T['collections'][Name]>>
}

/** These answer at once in the worker, and with a promise in a UI, so `await` suits both. */
type SoonOrLater<T> = {
  [Name in keyof T]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Result | Promise<Result>
    : never
}

/**
 * A room of an app, for code that runs in the worker and in a UI alike.
 *
 * @example
 * const newest = (room: RoomOf<typeof spec>) => room.collection('messages').list({ limit: 1 })
 */
export interface RoomOf<S extends AnySpec = Spec>
  extends
    Emitter<RoomEvents>,
    Omit<
      RemoteRoom<TypesOf<S['room']>>,
      keyof Emitter<RoomEvents> | 'sync' | 'files' | 'collection' | 'presence' | 'broadcast'
    >,
    SoonOrLater<Pick<Room, 'broadcast'>> {
  readonly presence: Pick<Room['presence'], 'list' | 'subscribe'> &
    SoonOrLater<Pick<Room['presence'], 'set'>>
  readonly sync: Omit<Sync, 'status'> & SoonOrLater<Pick<Sync, 'status'>>
  readonly files: Omit<RemoteFiles, 'createReadStream'> & {
    createReadStream(file: FileRef, options?: ReadOptions): AsyncIterable<FileBytes>
  }
  collection<Name extends CollectionName<TypesOf<S['room']>>>(
    name: Name
  ): Omit<Collection<TypesOf<S['room']>['collections'][Name]>, 'name' | 'explain'> &
    SoonOrLater<Pick<Collection<TypesOf<S['room']>['collections'][Name]>, 'explain'>>
}

/** A room that this client gave, whether it is typed as a `RemoteRoom` or as a `RoomOf`. */
type HeldRoom = Pick<RemoteRoom, 'id' | 'members' | 'close'>

export interface RemoteRooms<T extends ScopeTypes = Untyped>
  extends
    Emitter<RoomsEvents>,
    Pick<Rooms<T>, 'list' | 'get' | 'count' | 'search' | 'subscribe' | 'delete' | 'deactivate'>,
    Pick<Rooms<T>, 'pending'>,
    Later<Pick<Rooms<T>, 'isActive'>> {
  create(...args: Parameters<Rooms['create']>): Promise<RemoteRoom<T>>
  pair(...args: Parameters<Rooms['pair']>): Promise<RemoteRoom<T>>
  /** `dir` is within the `exportDir` of `serve()`, as for `room.export()`. */
  import(...args: Parameters<Rooms['import']>): Promise<RemoteRoom<T>>
  open(...args: Parameters<Rooms['open']>): Promise<RemoteRoom<T>>
  activate(id: string): Promise<RemoteRoom<T>>
  release(room: HeldRoom): void
  close(room: HeldRoom | string): Promise<void>
  with<Result>(id: string, use: (room: RemoteRoom<T>) => Result): Promise<Awaited<Result>>
  subscribeWith<Value>(
    id: string,
    subscribe: (room: RemoteRoom<T>) => Subscription<Value> | Promise<Subscription<Value>>
  ): Promise<Subscription<Value>>
}

type Methods<S extends AnySpec> = TypesOf<S['rpc']>

/** A Cero in a worker. `close()` ends this connection, and leaves the Cero open. */
export interface Client<S extends AnySpec = Spec>
  extends
    Resource<CeroEvents>,
    Pick<Cero<S>, Shared | 'pair' | 'recover' | 'suspend' | 'resume'>,
    Pick<Cero<S>, 'id' | 'publicKey' | 'deviceId'> {
  /** `get` and `clear` need `serve(cero, stream, { seed: true })`. */
  readonly seed: Later<Pick<Cero['seed'], 'get' | 'clear' | 'validate'>>
  readonly sync: RemoteSync
  readonly rooms: RemoteRooms<TypesOf<S['room']>>
  readonly identity: Pick<Cero<S>['identity'], 'settings' | 'compact' | Counters>
  readonly local: Pick<Cero<S>['local'], 'transaction'> & {
    collection<Name extends CollectionName<TypesOf<S['local']>>>(
      name: Name
    ): RemoteCollection<LocalCollection<TypesOf<S['local']>['collections'][Name]>>
  }
  collection<Name extends CollectionName<TypesOf<S['identity']>>>(
    name: Name
  ): RemoteCollection<Collection<TypesOf<S['identity']>['collections'][Name]>>
  /** One of the app's own methods, from the spec's `rpc` scope. */
  call<Name extends keyof Methods<S> & string>(
    name: Name,
    ...args: undefined extends Methods<S>[Name]['request']
      ? [request?: Methods<S>[Name]['request'], options?: { signal?: Signal }]
      : [request: Methods<S>[Name]['request'], options?: { signal?: Signal }]
  ): Promise<Methods<S>[Name]['response']>
}
