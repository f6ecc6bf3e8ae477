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

/** A room's files, as a UI reaches them. */
export interface RemoteFiles extends Pick<
  Room['files'],
  'get' | 'url' | 'list' | 'delete' | 'clear' | 'clearAll'
> {
  /** Sends a file to the worker, which stores it. A UI cannot name a path. */
  save(input: Upload, options?: SaveOptions): Promise<RoomFile>
  /** Saves several files, one by one. */
  save(
    batch: readonly (readonly [Upload, SaveOptions?])[],
    options?: SaveOptions
  ): Promise<RoomFile[]>
  /** The bytes of a file, or of a range of it, chunk by chunk. */
  createReadStream(file: FileRef, options?: ReadOptions): AsyncGenerator<FileBytes, void>
}

/** A room of the worker, as a UI holds it. */
export interface RemoteRoom<T extends ScopeTypes = Untyped>
  extends
    Emitter<RoomEvents>,
    Pick<Room<T>, Shared | Counters | 'members' | 'leave' | 'rotate' | 'close' | 'text' | 'doc'>,
    Pick<Room<T>, 'docs' | 'compact' | 'export' | 'extend' | 'unextend' | 'parents' | 'children'>,
    Later<Pick<Room<T>, 'broadcast'>>,
    Pick<Room<T>, 'id' | 'key' | 'discoveryKey' | 'writable' | 'closed'> {
  /** As in the worker, but `status()` gives a promise. */
  readonly sync: RemoteSync
  /** Files, whose bytes are fetched on demand. */
  readonly files: RemoteFiles
  /** As in the worker, but `set()` gives a promise. */
  readonly presence: Pick<Room['presence'], 'list' | 'subscribe'> &
    Later<Pick<Room['presence'], 'set'>>
  /** By its short or full name. An unknown one fails at its first call. */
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
  /** Who is online. Await `set()`. */
  readonly presence: Pick<Room['presence'], 'list' | 'subscribe'> &
    SoonOrLater<Pick<Room['presence'], 'set'>>
  /** How this device stands with the others. Await `status()`. */
  readonly sync: Omit<Sync, 'status'> & SoonOrLater<Pick<Sync, 'status'>>
  /** Files, with the inputs and streams that both sides have. */
  readonly files: Omit<RemoteFiles, 'createReadStream'> & {
    createReadStream(file: FileRef, options?: ReadOptions): AsyncIterable<FileBytes>
  }
  /** By its short or full name. Await its `explain()`. */
  collection<Name extends CollectionName<TypesOf<S['room']>>>(
    name: Name
  ): Omit<Collection<TypesOf<S['room']>['collections'][Name]>, 'name' | 'explain'> &
    SoonOrLater<Pick<Collection<TypesOf<S['room']>['collections'][Name]>, 'explain'>>
}

/** A room that this client gave, whether it is typed as a `RemoteRoom` or as a `RoomOf`. */
type HeldRoom = Pick<RemoteRoom, 'id' | 'members' | 'close'>

/** The worker's rooms, as a UI reaches them. What a UI holds is released when it goes away. */
export interface RemoteRooms<T extends ScopeTypes = Untyped>
  extends
    Emitter<RoomsEvents>,
    Pick<Rooms<T>, 'list' | 'get' | 'count' | 'search' | 'subscribe' | 'delete' | 'deactivate'>,
    Pick<Rooms<T>, 'pending'>,
    Later<Pick<Rooms<T>, 'isActive'>> {
  /** Makes a room, with this person as its owner. */
  create(...args: Parameters<Rooms['create']>): Promise<RemoteRoom<T>>
  /** Joins the room of an invite. */
  pair(...args: Parameters<Rooms['pair']>): Promise<RemoteRoom<T>>
  /** `dir` is within the `exportDir` of `serve()`, as for `room.export()`. */
  import(...args: Parameters<Rooms['import']>): Promise<RemoteRoom<T>>
  /** Gives the one object that this client has for the room. */
  open(...args: Parameters<Rooms['open']>): Promise<RemoteRoom<T>>
  /**
   * Opens the room as the one that the user is looking at, until every window has deactivated it.
   */
  activate(id: string): Promise<RemoteRoom<T>>
  /** Gives back one of the references that this client took. */
  release(room: HeldRoom): void
  /** Closes the room in the worker, whoever holds it. */
  close(room: HeldRoom | string): Promise<void>
  /** Opens the room, gives what `use` returns, and releases the room. */
  with<Result>(id: string, use: (room: RemoteRoom<T>) => Result): Promise<Awaited<Result>>
  /** Holds the room until the subscription has closed. */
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
  /** As in the worker, but `status()` gives a promise. */
  readonly sync: RemoteSync
  /** Makes, joins, opens and lists rooms. */
  readonly rooms: RemoteRooms<TypesOf<S['room']>>
  /** The settings and counters that all of this person's devices share, and their compaction. */
  readonly identity: Pick<Cero<S>['identity'], 'settings' | 'compact' | Counters>
  /** The data that never leaves this device. */
  readonly local: Pick<Cero<S>['local'], 'transaction'> & {
    collection<Name extends CollectionName<TypesOf<S['local']>>>(
      name: Name
    ): RemoteCollection<LocalCollection<TypesOf<S['local']>['collections'][Name]>>
  }
  /** A collection that the devices of this identity share. */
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
